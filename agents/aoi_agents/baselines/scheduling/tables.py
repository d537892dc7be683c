"""Schedulers that look each terminal's score up in a table, with one table for each class."""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from aoi_agents.agent.budgets import less_charge
from aoi_agents.agent.ranking import RankingAgent, highest
from aoi_agents.mdp.arm import states_for_each
from aoi_agents.mdp.components.component import thinning_ages
from aoi_agents.mdp.state_index import Axes, StateIndex, grid_of, locate, state_index
from aoi_agents.mdp.terminal import TerminalClass, terminal_classes
from aoi_agents.mdp.truncation import age_cap, longest_gap
from aoi_agents.mdp.view import View, coordinate_names
from aoi_agents.support.progress import task
from aoi_gym import Scenario
from aoi_gym.jit.compiler import inlined
from aoi_gym.support.errors import UnsupportedError
from aoi_gym.support.threads import map_threads
from aoi_gym.terminals import TabularArm

_MAX_ENTRIES = 2**28  # over all tables: 2 GB
# A base terminal's table has every age up to 128, and then ages 2% apart.
_EVERY_AGE_UP_TO, _GROWTH, _MAX_AGE = 128, 1.02, 10**7
_TAIL_PROBABILITY = math.exp(-10)  # Rarer states than this need only a sensible order.


class ScoreTable(NamedTuple):
    terminal: TerminalClass
    axes: Axes
    scores: np.ndarray  # with those axes

    @classmethod
    def of_arm(cls, terminal: TerminalClass, arm: TabularArm, scores: np.ndarray) -> "ScoreTable":
        """Lay out a score for each of the arm's states."""
        axes, states = grid_of(arm)
        return cls(terminal, axes, scores[states])


def base_axes(terminal: TerminalClass, inter_delivery_time: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the values of a and of d for a base terminal's table, which needs no arm."""
    cap = age_cap(terminal, inter_delivery_time, _TAIL_PROBABILITY)
    if cap > _MAX_AGE:
        raise UnsupportedError(
            f"A table with ages up to {cap:,} is too large. Use whittle, which needs none."
        )
    gains = thinning_ages(0, _EVERY_AGE_UP_TO, cap, _GROWTH).astype(np.int64)
    oldest = max(longest_gap(terminal, _TAIL_PROBABILITY), 64)
    return thinning_ages(1, min(oldest, _EVERY_AGE_UP_TO), oldest, _GROWTH).astype(np.int64), gains


def are_all_base(scenario: Scenario) -> bool:
    return all(terminal.is_base for terminal in terminal_classes(scenario)[0])


class _Constants(NamedTuple):
    state_index: StateIndex
    scores: np.ndarray  # [cell]
    weight: np.ndarray  # [terminal]


@inlined
def _look_up(tables: _Constants, view: View, n: int, i: int) -> float:
    """Past its table a score grows as the age squared, as an index does. So nobody starves."""
    cell, neighbour, between, overrun = locate(tables.state_index, view, n, i)
    score = tables.scores[cell] + between * (tables.scores[neighbour] - tables.scores[cell])
    worth = tables.weight[n] * score * overrun * overrun
    # A charge can fall to a rounding below 0, which must not make a useless transmission pay.
    return less_charge(worth, 1.0 * (worth > 0), view, n, i)


class TableAgent(RankingAgent):
    """Serves the highest weight times the table's score.

    Args:
        keys: For each terminal, all that its table depends on.
        make_table: Makes the table of a key, in about so many states.
    """

    decide = staticmethod(highest(_look_up))

    def __init__(
        self,
        scenario: Scenario,
        keys: Sequence[Hashable],
        make_table: Callable[[Any, float], ScoreTable],
    ) -> None:
        self.require_support(scenario)
        numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}

        def table_for(key: Hashable) -> ScoreTable:
            table = make_table(key, states_for_each(len(numbers)))
            if table.scores.size * len(numbers) > _MAX_ENTRIES:
                raise UnsupportedError(
                    f"Tables of {table.scores.size:,} states for {len(numbers):,} classes of "
                    "terminal are too large. Round the terminals' values into fewer classes, or "
                    "use whittle."
                )
            progress.advance()
            return table

        with task(f"Tables for {scenario.name}", len(numbers)) as progress:
            tables = map_threads(table_for, numbers)
        table_of, names = (
            np.array([numbers[key] for key in keys]),
            coordinate_names(scenario.columns()),
        )
        index = state_index([(each.terminal, each.axes) for each in tables], table_of, names)
        scores = np.concatenate([each.scores.ravel() for each in tables])
        super().__init__(scenario, _Constants(index, scores, np.array(scenario.weight)))
