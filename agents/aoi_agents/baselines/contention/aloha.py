"""Slotted ALOHA, and threshold ALOHA (Yavascan and Uysal, arXiv 2007.09197)."""

import numpy as np

from aoi_agents.agent.base import PolicyState
from aoi_agents.baselines.contention.protocol import WITH_RECEPTION, Protocol, is_ready
from aoi_agents.mdp.view import View
from aoi_agents.tuning.knob import Knob
from aoi_gym import Scenario
from aoi_gym.jit.compiler import kernel
from aoi_gym.support.errors import probability, real_number
from aoi_gym.support.rng import uniform


@kernel
def _transmit_when_stale(
    constants: tuple[float, float],
    view: View,
    state: PolicyState,
    out: np.ndarray,
) -> None:
    p, threshold = constants
    for n in range(len(view.a)):
        for i in range(view.a.shape[1]):
            active = is_ready(view, n, i) & (view.a[n, i] + view.d[n, i] >= threshold)
            out[n, i] = active & (uniform(state.stream[i], n) < p)


class ThresholdAloha(Protocol):
    """A terminal with something new and an AoI of at least ``threshold`` transmits with probability
    ``p``."""

    access, handles = "random", WITH_RECEPTION
    decide = staticmethod(_transmit_when_stale)

    def __init__(self, scenario: Scenario, p: float, threshold: float) -> None:
        super().__init__(scenario)
        p, threshold = probability("p", p), real_number("threshold", threshold, 0)
        self.parameters = {"p": p, "threshold": threshold}
        self.constants = (p, threshold)

    @staticmethod
    def knobs(scenario: Scenario) -> dict[str, Knob]:
        a_round = scenario.n_terminals / scenario.channels
        return {
            "p": Knob(np.array([0.7, 1, 1.5, 2.2, 3.3]) / a_round, high=1.0),
            "threshold": Knob(np.array([0.5, 1, 1.5, 2, 2.5, 3.5]) * a_round),
        }


class Aloha(ThresholdAloha):
    """Every terminal with something new transmits with probability ``p``."""

    def __init__(self, scenario: Scenario, p: float) -> None:
        super().__init__(scenario, p, threshold=0)
        del self.parameters["threshold"]
