"""``StateRanking``: a scheduler of terminal models that has a score for each state and action."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from aoi_agents.agent.base import PolicyState
from aoi_agents.agent.budgets import less_charge
from aoi_agents.agent.ranking import LARGEST_SCORE, RankingAgent, highest
from aoi_agents.mdp.terminal import OF_MODELS
from aoi_agents.mdp.view import View
from aoi_gym import Scenario
from aoi_gym.jit.compiler import inlined, kernel
from aoi_gym.stages.spending import energy_terms
from aoi_gym.stages.tabular import choice_kernel


class _Actions(NamedTuple):
    """What a ranking needs where energy is counted."""

    charged_use: np.ndarray  # [terminal, action] the energy whose charge comes off a score
    least: float  # A lower score, after that, gets no channel.


class StateScores(NamedTuple):
    scores: np.ndarray  # [action - 1, state] with all tables end to end
    firsts: np.ndarray  # [terminal] where its table begins
    factors: np.ndarray  # [terminal]
    actions: _Actions | None = None


def state_scores(
    tables: Sequence[np.ndarray], table_of: np.ndarray, factors: Sequence[float]
) -> StateScores:
    """Join tables of ``[action - 1, state]``, or of ``[state]`` where there is one such action."""
    tables = [np.atleast_2d(each) for each in tables]
    firsts = np.cumsum([0, *(each.shape[1] for each in tables)])
    scores = np.full((max(map(len, tables)), firsts[-1]), -np.inf)
    for table, first in zip(tables, firsts, strict=False):
        scores[: len(table), first : first + table.shape[1]] = table
    return StateScores(scores, firsts.astype(np.uint64)[table_of], np.array(factors))


def if_positive(scores: np.ndarray) -> np.ndarray:
    """Leave a channel unused rather than give it to a state that gains nothing."""
    return np.where(scores > 0, scores, -np.inf)


@inlined
def _best_action(
    actions: _Actions | None, tables: StateScores, view: View, n: int, i: int
) -> tuple[float, int]:
    """Return a terminal's highest score, and the lowest action that has it."""
    state, factor = tables.firsts[n] + view.coordinates[0][n, i], tables.factors[n]
    if actions is None:
        return factor * tables.scores[0, state], 1
    best, chosen = -np.inf, 1
    for action in range(1, len(tables.scores) + 1):
        worth = factor * tables.scores[action - 1, state]
        score = less_charge(worth, actions.charged_use[n, action], view, n, i)
        if score > best and score >= actions.least:
            best, chosen = score, action
    return best, chosen


@inlined
def _score_of_state(tables: StateScores, view: View, n: int, i: int) -> float:
    score = _best_action(tables.actions, tables, view, n, i)[0]
    return min(max(score, -LARGEST_SCORE), LARGEST_SCORE)


@inlined
def _is_allowed(score: float, view: View, n: int, i: int) -> bool:
    return score > -LARGEST_SCORE


_serve_terminals = highest(_score_of_state, prefers_fresh=False, deserves_a_channel=_is_allowed)


@kernel
def serve_best_states(tables: StateScores, view: View, state: PolicyState, out: Any) -> None:
    _serve_terminals(tables, view, state, out)
    for k in range(len(out) if len(tables.scores) > 1 else 0):
        for i in range(out.shape[1]):
            n = out[k, i]
            if n != view.nobody:
                action = _best_action(tables.actions, tables, view, n, i)[1]
                out[k, i] = choice_kernel(n, action, len(view.a))


class StateRanking(RankingAgent):
    """Serves the highest weight times score, and never one of minus infinity.

    Ties go to the lowest terminal, and then to the lowest action.

    Args:
        tables: The scores for each of the scenario's models, as ``state_scores`` takes them.
        table_of: Each terminal's table, if that is not its model's.
        are_savings: Whether scores are costs that a transmission saves. The charge for its energy
            then comes off, and what is left must be at least 0.
    """

    handles: tuple[str, ...] = OF_MODELS
    decide: Callable[..., None] = staticmethod(serve_best_states)

    def __init__(
        self,
        scenario: Scenario,
        tables: Sequence[np.ndarray],
        table_of: np.ndarray | None = None,
        are_savings: bool = False,
    ) -> None:
        table_of = scenario.model_stack.class_of if table_of is None else table_of
        scores = state_scores(tables, table_of, scenario.weight)
        if scenario.counts_energy:
            charged_use = energy_terms(scenario).extra_use * are_savings
            scores = scores._replace(actions=_Actions(charged_use, 0.0 if are_savings else -np.inf))
        super().__init__(scenario, scores)
