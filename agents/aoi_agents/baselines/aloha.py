"""Slotted ALOHA, and threshold ALOHA (Yavascan and Uysal, arXiv 2007.09197)."""

import numpy as np

from aoi_agents.agent import Mind, RuleAgent
from aoi_agents.tuning import Knob, settle_parameters
from aoi_gym import Scenario
from aoi_gym.compiler import kernel
from aoi_gym.errors import probability, real_number
from aoi_gym.rng import uniform


@kernel
def _transmit_when_stale(
    constants: tuple[float, float], a: np.ndarray, d: np.ndarray, mind: Mind, out: np.ndarray
) -> None:
    p, threshold = constants
    for n in range(len(a)):
        for i in range(a.shape[1]):
            active = (d[n, i] > 0) & (a[n, i] + d[n, i] >= threshold)
            out[n, i] = active & (uniform(mind.stream[i], n) < p)


def _chance(scenario: Scenario) -> Knob:
    return Knob(np.array([0.7, 1, 1.5, 2.2, 3.3]) / scenario.n_terminals, probability, high=1.0)


class ThresholdAloha(RuleAgent):
    """A terminal with something new and an AoI of at least ``threshold`` transmits with chance
    ``p``. What is left out is tuned."""

    access = "random"
    decentralized = True
    decide = staticmethod(_transmit_when_stale)

    def __init__(
        self, scenario: Scenario, p: float | None = None, threshold: float | None = None
    ) -> None:
        super().__init__(scenario)
        ages = scenario.n_terminals * np.array([0.5, 1, 1.5, 2, 2.5, 3.5])
        knobs = {
            "p": _chance(scenario),
            "threshold": Knob(ages, lambda name, value: real_number(name, value, 0)),
        }
        self.parameters = settle_parameters(
            ThresholdAloha, scenario, knobs, p=p, threshold=threshold
        )
        self.constants = tuple(self.parameters.values())


class Aloha(ThresholdAloha):
    """Every terminal with something new transmits with chance ``p``."""

    def __init__(self, scenario: Scenario, p: float | None = None) -> None:
        chosen = settle_parameters(Aloha, scenario, {"p": _chance(scenario)}, p=p)
        super().__init__(scenario, chosen["p"], threshold=0)
        self.parameters = chosen
