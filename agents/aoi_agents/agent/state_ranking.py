"""``StateRanking``: a scheduler of terminal models that has a score for each state."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aoi_agents.agent.ranking import RankingAgent, highest
from aoi_agents.mdp.terminal import OF_MODELS
from aoi_agents.mdp.view import View
from aoi_gym import Scenario
from aoi_gym.jit.compiler import inlined

_LARGEST = 1e300  # where infinite scores are put, so that they can tie


class StateScores(NamedTuple):
    scores: np.ndarray  # all tables, end to end
    firsts: np.ndarray  # [terminal] where its table begins
    factors: np.ndarray  # [terminal]


def state_scores(
    tables: Sequence[np.ndarray], table_of: np.ndarray, factors: Sequence[float]
) -> StateScores:
    firsts = np.cumsum([0, *map(len, tables)]).astype(np.uint64)
    return StateScores(np.concatenate(tables, dtype=float), firsts[table_of], np.array(factors))


def if_positive(scores: np.ndarray) -> np.ndarray:
    """Leave a channel unused rather than give it to a state that gains nothing."""
    return np.where(scores > 0, scores, -np.inf)


@inlined
def _score_of_state(tables: StateScores, view: View, n: int, i: int) -> float:
    score = tables.factors[n] * tables.scores[tables.firsts[n] + view.coordinates[0][n, i]]
    return min(max(score, -_LARGEST), _LARGEST)


@inlined
def _is_allowed(score: float, view: View, n: int, i: int) -> bool:
    return score > -_LARGEST


serve_best_states = highest(_score_of_state, prefers_fresh=False, deserves_a_channel=_is_allowed)


class StateRanking(RankingAgent):
    """Serves the highest weight times score, and never one of minus infinity.

    Ties go to the lowest terminal.

    Args:
        tables: A score for each state, for each of the scenario's models.
        table_of: Each terminal's table, if that is not its model's.
    """

    handles = OF_MODELS
    decide = staticmethod(serve_best_states)

    def __init__(
        self, scenario: Scenario, tables: Sequence[np.ndarray], table_of: np.ndarray | None = None
    ) -> None:
        table_of = scenario.model_stack.class_of if table_of is None else table_of
        super().__init__(scenario, state_scores(tables, table_of, scenario.weight))
