"""Stationary age-based thinning, for random access.

Chen, Gatsis, Hassani and Bidokhti, IEEE Transactions on Information Theory 68(10), 2022,
Algorithm 2. A terminal with ``d >= floor(e N - 1/r + 1)`` transmits with probability
``min(1, 1/n)``, where n is its estimate of how many do so. With ``x = min(N r, 1/e)``:

    n' = n + x + 1/(e - 2)   after a collision
    n' = max(x, n + x - 1)   after any other outcome

Where rates differ, we take each terminal's own for r, and their sum for N r.
"""

import math

import numpy as np

from aoi_agents.agent.base import PolicyState
from aoi_agents.baselines.contention.protocol import Listener, heard, is_ready
from aoi_agents.mdp.view import View
from aoi_gym import MISSED, Scenario
from aoi_gym.jit.compiler import kernel
from aoi_gym.stages.slot import COLLISION
from aoi_gym.support.rng import uniform


@kernel
def _thin(
    constants: tuple[np.ndarray, float], view: View, state: PolicyState, out: np.ndarray
) -> None:
    thresholds, x = constants
    for n in range(len(view.a)):
        estimate = state.memory[n]
        for i in range(len(estimate)):
            outcome, before = heard(view, state, n, i)[0], estimate[i]
            after = (
                before + x + 1 / (math.e - 2) if outcome == COLLISION else max(x, before + x - 1)
            )
            estimate[i] = before if outcome == MISSED else after
            is_active = is_ready(view, n, i) & (view.d[n, i] >= thresholds[n])
            out[n, i] = is_active & (uniform(state.stream[i], n) * estimate[i] < 1)


class AgeThinning(Listener):
    """It has nothing to tune."""

    access = "random"
    assumes = ("feedback",)
    decide = staticmethod(_thin)

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        rates, terminals = np.array(scenario.arrival_rate), scenario.n_terminals
        self.constants = np.floor(math.e * terminals - 1 / rates + 1), min(rates.sum(), 1 / math.e)
        self.initial_memory = np.zeros(terminals)
