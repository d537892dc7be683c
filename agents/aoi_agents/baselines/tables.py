"""Scores looked up by a terminal's state in its MDP, with one table for each kind of terminal."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from aoi_agents.baselines.plain_tables import serve_by_plain_tables
from aoi_agents.scoring.ranking import RankingAgent, highest
from aoi_agents.support.progress import task
from aoi_agents.theory.beliefs import View
from aoi_agents.theory.locating import Atlas, atlas_of, locate
from aoi_agents.theory.mdp import TerminalMDP
from aoi_agents.theory.priced import size_for
from aoi_agents.theory.terminal import terminals_of
from aoi_gym import Scenario
from aoi_gym.support.compiler import inlined
from aoi_gym.support.errors import UnsupportedError
from aoi_gym.support.threads import map_threads

_MAX_ENTRIES = 2**28


class StateTables(NamedTuple):
    atlas: Atlas
    scores: np.ndarray  # [state]
    weight: np.ndarray  # [terminal]


def tabulate_states(
    scenario: Scenario,
    kinds: Sequence[Hashable],
    fill: Callable[[Any, float], tuple[TerminalMDP, np.ndarray]],
) -> StateTables:
    """Call ``fill(kind, states to aim for)`` once for each of the terminals' distinct ``kinds``."""
    numbers = {kind: number for number, kind in enumerate(dict.fromkeys(kinds))}

    def table(kind: Hashable) -> tuple[TerminalMDP, np.ndarray]:
        mdp, scores = fill(kind, size_for(len(numbers)))
        if scores.size * len(numbers) > _MAX_ENTRIES:
            raise UnsupportedError(
                f"Tables of {scores.size:,} states for {len(numbers):,} kinds of terminal are too "
                "large. Round the terminals' values into fewer kinds, or use whittle."
            )
        progress.advance()
        return mdp, scores.ravel()

    with task(f"Tables for {scenario.name}", len(numbers)) as progress:
        mdps, scores = zip(*map_threads(table, numbers), strict=True)
    atlas = atlas_of(mdps, np.array([numbers[kind] for kind in kinds]))
    return StateTables(atlas, np.concatenate(scores), np.array(scenario.weight))


@inlined
def _look_up(tables: StateTables, view: View, n: int, i: int) -> float:
    """Linear between columns. Past the table it grows with the age, so that nobody starves."""
    state, neighbour, between, overrun = locate(tables.atlas, view, n, i)
    score = tables.scores[state] + between * (tables.scores[neighbour] - tables.scores[state])
    return tables.weight[n] * score * overrun * overrun


_serve_by_state = highest(_look_up)


def are_all_plain(scenario: Scenario) -> bool:
    return all(terminal.is_plain for terminal in terminals_of(scenario)[0])


class TableAgent(RankingAgent):
    """Serves the highest weight times the table's score."""

    @property
    def decide(self) -> Callable[..., None]:  # type: ignore[override]
        return _serve_by_state if isinstance(self.constants, StateTables) else serve_by_plain_tables
