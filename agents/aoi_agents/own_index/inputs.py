"""What a user's index is given: one ``Terminal`` in a kernel, or a table of them for Python."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from aoi_agents.mdp.view import View, delivery_probability, entry
from aoi_gym import Scenario
from aoi_gym.jit.compiler import inlined, kernel
from aoi_gym.stages.cost import penalties_of


class Terminal(NamedTuple):
    """What an index is given. All are NumPy floats but ``number`` and ``n_terminals``.

    Where packets are hidden, ``a`` and ``d`` are their expected values.
    """

    a: float  # the age of its newest packet
    d: float  # what delivering that packet would lower its AoI by
    aoi: float  # a + d
    arrival_rate: float
    success_prob: float
    weight: float
    burst_length: float  # the mean run of slots with arrivals, for any traffic
    number: int
    n_terminals: int
    chance: float  # the probability that a transmission would be delivered now, given what is seen
    battery: float  # its level; 1 without one
    age_power: float
    deadline: float  # 0 without one


# Columns of a table of states, which has a row for each ``Terminal``.
A, D, AOI, NUMBER, COUNT = map(Terminal._fields.index, ("a", "d", "aoi", "number", "n_terminals"))


def traits_of(scenario: Scenario) -> np.ndarray:
    """``[trait, terminal]``: the fields that never change."""
    with np.errstate(divide="ignore"):
        bursts = 1 / (1 - np.array([table[0] for table in scenario.arrival_tables()]))
    return np.array([scenario.arrival_rate, scenario.weight, bursts, *penalties_of(scenario)])


@inlined
def terminal_at(traits: np.ndarray, view: View, n: int, i: int) -> Terminal:
    a, d, count = view.a[n, i], view.d[n, i], traits.shape[1]
    rate, weight, burst = traits[0, n], traits[1, n], traits[2, n]
    probability, battery = delivery_probability(view, n, i), entry(view.battery, n, i, 1.0)
    now = (a, d, a + d, rate, view.success[n], weight, burst, n, count, probability, battery)
    return Terminal(*now, traits[3, n], traits[4, n])


@inlined
def terminal_in(row: np.ndarray) -> Terminal:
    ages, rest = (row[0], row[1], row[2]), (row[9], row[10], row[11], row[12])
    return Terminal(*ages, row[3], row[4], row[5], row[6], int(row[7]), int(row[8]), *rest)


@kernel
def _fill_states(traits: np.ndarray, view: View, states: np.ndarray) -> None:
    for n in range(len(view.a)):
        for i in range(view.a.shape[1]):
            terminal, row = terminal_at(traits, view, n, i), states[n, i]
            for column, value in enumerate(terminal[:7]):
                row[column] = value
            row[NUMBER], row[COUNT] = terminal.number, terminal.n_terminals
            for column, value in enumerate(terminal[9:]):
                row[COUNT + 1 + column] = value


def states_in(traits: np.ndarray, view: View) -> np.ndarray:
    """A row for each env of the first terminal, then for each of the second, and so on."""
    states = np.empty((*view.a.shape, len(Terminal._fields)))
    _fill_states(traits, view, states)
    return states.reshape(-1, states.shape[-1])


def terminals_in(states: np.ndarray) -> Iterator[Terminal]:
    columns = list(states.T)
    for whole in (NUMBER, COUNT):
        columns[whole] = columns[whole].astype(np.int64).tolist()
    return map(Terminal._make, zip(*columns, strict=True))
