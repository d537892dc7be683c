"""Max-weight scheduling."""

import numpy as np

from aoi_agents.scoring.ranking import RankingAgent, highest
from aoi_gym import Scenario
from aoi_gym.support.compiler import kernel


@kernel
def _weighted_gain(factor: np.ndarray, n: int, a: float, d: float) -> float:
    return factor[n] * d


class MaxWeight(RankingAgent):
    """Serves the largest ``sqrt(weight * success_prob) * d``."""

    decide = staticmethod(highest(_weighted_gain))

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario, np.sqrt(np.multiply(scenario.weight, scenario.success_prob)))
