"""Serving the terminal with the highest score. This is the one place that breaks ties."""

from collections.abc import Callable
from typing import Any

import numpy as np

from aoi_agents.scoring.agent import PolicyState, RuleAgent
from aoi_gym import Scenario
from aoi_gym.support.compiler import kernel

_ROUNDING = 1e-11
_BELOW_EVERY_SCORE = -1e307  # finite, so that its margin is too


@kernel
def outranks(score: float, a: float, best_score: float, best_a: float) -> bool:
    """Ties, to within rounding, go to the fresher packet, and then to whoever came first."""
    margin = _ROUNDING * abs(best_score)
    return (score > best_score + margin) | ((score >= best_score - margin) & (a < best_a))


def highest(score: Callable[[Any, int, float, float], float]) -> Any:
    """The rule that serves the highest ``score(constants, terminal, a, d)``."""

    @kernel
    def decide(
        constants: Any, a: np.ndarray, d: np.ndarray, state: PolicyState, out: np.ndarray
    ) -> None:
        best_score, best_a, chosen = state.memory[0], state.memory[1], out[0]
        for i in range(len(chosen)):
            best_score[i], best_a[i] = _BELOW_EVERY_SCORE, np.inf
        for n in range(len(a)):
            ages, gains = a[n], d[n]
            for i in range(len(chosen)):
                # Reading all before writing any keeps the loop free of branches.
                held = best_score[i], best_a[i], chosen[i]
                rival = score(constants, n, ages[i], gains[i]), ages[i], n
                wins = outranks(rival[0], rival[1], held[0], held[1])
                best_score[i], best_a[i], chosen[i] = rival if wins else held

    return decide


class RankingAgent(RuleAgent):
    """An agent whose ``decide`` comes from ``highest``."""

    def __init__(self, scenario: Scenario, constants: Any) -> None:
        super().__init__(scenario)
        self.constants = constants
        self.initial_memory = np.zeros(2)
