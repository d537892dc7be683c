"""Serving the terminal with the highest score. This is the one place that breaks ties."""

from collections.abc import Callable
from typing import Any

import numpy as np

from aoi_agents.agent.base import PolicyState, RuleAgent
from aoi_agents.agent.budgets import is_silenced
from aoi_agents.mdp.terminal import DESCRIBED
from aoi_agents.mdp.view import View
from aoi_gym import Scenario
from aoi_gym.jit.compiler import inlined, kernel

Score = Callable[[Any, View, int, int], float]
_ROUNDING = 1e-11
LARGEST_SCORE = 1e300  # where infinite scores are put, so that they can tie
_BELOW_EVERY_SCORE = -1e307  # finite, so that its margin is too


@kernel
def outranks(score: float, a: float, best_score: float, best_a: float) -> bool:
    """Ties, to within rounding, go to the fresher packet, and then to whoever came first."""
    margin = _ROUNDING * abs(best_score)
    return (score > best_score + margin) | ((score >= best_score - margin) & (a < best_a))


@inlined
def _is_positive(score: float, view: View, n: int, i: int) -> bool:
    return score > 0


def highest(
    score: Score, *, prefers_fresh: bool = True, deserves_a_channel: Any = _is_positive
) -> Any:
    """Make the rule that gives the channels to the highest ``score(constants, view, n, env)``.

    Where a channel may stay unused, only a score that ``deserves_a_channel`` gets it. A terminal
    that its budget silences has the lowest score there is.
    """

    @inlined
    def offered(constants: Any, view: View, n: int, i: int) -> float:
        return -LARGEST_SCORE if is_silenced(view, n, i) else score(constants, view, n, i)

    @kernel
    def decide(constants: Any, view: View, state: PolicyState, out: np.ndarray) -> None:
        (channels, num_envs), terminals, memory = out.shape, len(view.a), state.memory
        if channels == 1:
            _begin(memory, out, 0)
            for n in range(terminals):
                for i in range(num_envs):
                    age = view.a[n, i] * prefers_fresh
                    _offer(memory, out, 0, i, offered(constants, view, n, i), age, n)
        else:
            for n in range(terminals):
                for i in range(num_envs):
                    memory[2 * channels + n, i] = offered(constants, view, n, i)
            _fill_channels(memory, view.a, prefers_fresh, out)
        for k in range(channels if view.nobody >= 0 else 0):
            for i in range(num_envs):
                is_served = deserves_a_channel(memory[2 * k, i], view, out[k, i], i)
                out[k, i] = out[k, i] if is_served else view.nobody

    return decide


@inlined
def _begin(memory: np.ndarray, out: np.ndarray, k: int) -> None:
    for i in range(out.shape[1]):
        memory[2 * k, i], memory[2 * k + 1, i] = _BELOW_EVERY_SCORE, np.inf


@inlined
def _offer(
    memory: np.ndarray, out: np.ndarray, k: int, i: int, score: float, a: float, n: int
) -> None:
    best_score, best_a, chosen = memory[2 * k], memory[2 * k + 1], out[k]
    # Reading all before writing any keeps the loop free of branches.
    held = best_score[i], best_a[i], chosen[i]
    wins = outranks(score, a, held[0], held[1])
    best_score[i], best_a[i], chosen[i] = (score, a, n) if wins else held


@kernel
def _fill_channels(memory: np.ndarray, a: np.ndarray, prefers_fresh: bool, out: np.ndarray) -> None:
    """Each channel in turn gets the best of those that are left."""
    scores = memory[2 * len(out) :]
    for k in range(len(out)):
        _begin(memory, out, k)
        for n in range(len(a)):
            for i in range(out.shape[1]):
                _offer(memory, out, k, i, scores[n, i], a[n, i] * prefers_fresh, n)
        for i in range(out.shape[1]):
            scores[out[k, i], i] = -np.inf


def ranking_memory(scenario: Scenario) -> np.ndarray:
    """The best score and its packet's age for each channel, and with several, every score."""
    return np.zeros(2 * scenario.channels + scenario.n_terminals * (scenario.channels > 1))


class RankingAgent(RuleAgent):
    """An agent whose ``decide`` comes from ``highest``."""

    handles: tuple[str, ...] = DESCRIBED

    def __init__(self, scenario: Scenario, constants: Any) -> None:
        super().__init__(scenario)
        self.constants = constants
        self.initial_memory = ranking_memory(scenario)
