"""Stationary age-based thinning, for random access.

Chen, Gatsis, Hassani and Bidokhti, IEEE Transactions on Information Theory 68(10), 2022,
Algorithm 2. A terminal with ``d >= floor(e N - 1/r + 1)`` transmits with probability
``min(1, 1/n)``, where n is its estimate of how many do so. With ``x = min(N r, 1/e)``:

    n' = n + x + 1/(e - 2)   after a collision
    n' = max(x, n + x - 1)   after any other outcome

Where rates differ, we take each terminal's own for r, and their sum for N r.

For K channels we extend it by the same reasoning. Let J be a Poisson number of transmitters, and G
the mean at which most get through. Then G takes the place of 1, that throughput the place of 1/e,
and E[J - G | J > K] the place of 1/(e - 2).
"""

import math

import numpy as np

from aoi_agents.agent.base import PolicyState
from aoi_agents.baselines.contention.protocol import WITH_RECEPTION, Listener, heard, is_ready
from aoi_agents.mdp.view import View
from aoi_gym import MISSED, Scenario
from aoi_gym.jit.compiler import kernel
from aoi_gym.stages.slot import COLLISION
from aoi_gym.support.rng import uniform


@kernel
def _thin(
    constants: tuple[np.ndarray, float, float, float],
    view: View,
    state: PolicyState,
    out: np.ndarray,
) -> None:
    thresholds, x, offered, excess = constants
    for n in range(len(view.a)):
        estimate = state.memory[n]
        for i in range(len(estimate)):
            outcome, before = heard(view, state, n, i)[0], estimate[i]
            after = before + x + excess if outcome == COLLISION else max(x, before + x - offered)
            estimate[i] = before if outcome == MISSED else after
            is_active = is_ready(view, n, i) & (view.d[n, i] >= thresholds[n])
            out[n, i] = is_active & (uniform(state.stream[i], n) * estimate[i] < offered)


def _best_load(channels: int) -> tuple[float, float, float]:
    """Return G, the slots for a delivery at that load, and E[J - G | J > K]."""
    if channels == 1:
        return 1.0, math.e, 1 / (math.e - 2)
    from scipy.optimize import minimize_scalar
    from scipy.special import pdtr, pdtrc

    best = minimize_scalar(lambda load: -load * pdtr(channels - 1, load), bounds=(1, channels))
    return (
        best.x,
        -1 / best.fun,
        best.x * (pdtrc(channels - 1, best.x) / pdtrc(channels, best.x) - 1),
    )


class AgeThinning(Listener):
    """It has nothing to tune."""

    access, handles = "random", WITH_RECEPTION
    assumes = ("feedback",)
    decide = staticmethod(_thin)

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        rates, terminals = np.array(scenario.arrival_rate), scenario.n_terminals
        offered, spacing, excess = _best_load(scenario.channels)
        thresholds = np.floor(spacing * terminals - 1 / rates + 1)
        self.constants = thresholds, min(rates.sum(), 1 / spacing), offered, excess
        self.initial_memory = np.zeros(terminals)
