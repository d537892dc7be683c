"""Finding a terminal's state in its MDP from a ``View``, for policies that read a table."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aoi_agents.theory.beliefs import View, entry
from aoi_agents.theory.mdp import TerminalMDP
from aoi_gym.support.compiler import inlined

# Columns of ``Atlas.sizes``.
_ROWS, _COLUMNS, _BELIEFS, _LEVELS, _OLDEST, _DEADLINE, _FIRST_STATE, _FIRST_AGE = range(8)


class Atlas(NamedTuple):
    """Several MDPs, whose states are numbered one MDP after another."""

    kind: np.ndarray  # [terminal] its MDP
    sizes: np.ndarray  # [kind, 8]
    places: np.ndarray  # where each age, from 0, falls among its MDP's columns
    borders: np.ndarray  # [kind, belief] halfway to the next one


def atlas_of(mdps: Sequence[TerminalMDP], kinds: np.ndarray) -> Atlas:
    places = [
        np.interp(np.arange(m.columns[-1] + 1), m.columns, np.arange(len(m.columns))) for m in mdps
    ]
    first_states = np.cumsum([0, *(len(m.aoi) * len(m.chance) for m in mdps)])
    first_ages = np.cumsum([0, *map(len, places)])
    sizes, borders = [], np.full((len(mdps), max(len(m.beliefs) for m in mdps)), np.inf)
    for k, m in enumerate(mdps):
        shape = (m.rows, len(m.columns), len(m.beliefs), m.terminal.battery + 1)
        sizes.append((*shape, m.columns[-1], m.terminal.deadline, first_states[k], first_ages[k]))
        borders[k, : len(m.beliefs) - 1] = (m.beliefs[1:] + m.beliefs[:-1]) / 2
    return Atlas(
        np.asarray(kinds, np.int64), np.array(sizes, np.int64), np.concatenate(places), borders
    )


@inlined
def locate(atlas: Atlas, view: View, n: int, i: int) -> tuple[int, int, float, float]:
    """The state, the state in the next column, how far between them it is, and the overrun.

    The overrun is how many times older the terminal is than its table reaches, and at least 1.
    """
    kind = atlas.kind[n]
    sizes = atlas.sizes[kind]
    since = entry(view.since_delivery, n, i, -1.0)
    if since < 0:
        row, age = view.a[n, i] - 1, view.d[n, i]
        if sizes[_DEADLINE]:
            age = min(age, max(sizes[_DEADLINE] - row, 0.0))
        overrun = age / sizes[_OLDEST]
        # The last row takes a packet to be due, which in a log it need not be.
        row = row if row < sizes[_ROWS] else float(sizes[_ROWS] // 2)
    else:
        row, age = since, entry(view.aoi, n, i, 0.0) - since
        overrun = max(row / (sizes[_ROWS] - 1), age / sizes[_OLDEST])
    place = atlas.places[sizes[_FIRST_AGE] + int(min(max(age, 0.0), sizes[_OLDEST]))]
    low, high, belief = 0, sizes[_BELIEFS] - 1, entry(view.belief, n, i, 0.0)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if belief > atlas.borders[kind, middle] else (low, middle)
    level = int(min(entry(view.battery, n, i, 0.0), sizes[_LEVELS] - 1))
    sides = sizes[_LEVELS] * sizes[_BELIEFS]
    node = int(min(row, sizes[_ROWS] - 1)) * sizes[_COLUMNS] + int(place)
    state = sizes[_FIRST_STATE] + node * sides + level * sizes[_BELIEFS] + low
    between = place - int(place)
    return (
        state,
        state + sides * (between > 0),
        between,
        1.0 if sizes[_DEADLINE] else max(overrun, 1.0),
    )
