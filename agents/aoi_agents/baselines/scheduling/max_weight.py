"""Max-weight scheduling."""

import numpy as np

from aoi_agents.agent.ranking import RankingAgent, highest
from aoi_agents.mdp.view import View, delivery_probability
from aoi_gym import Scenario
from aoi_gym.jit.compiler import inlined


@inlined
def _weighted_gain(factor: np.ndarray, view: View, n: int, i: int) -> float:
    return factor[n] * delivery_probability(view, n, i) * view.d[n, i]


class MaxWeight(RankingAgent):
    """Serves the largest ``sqrt(weight / success_prob) * P * d``, with P as for whittle."""

    decide = staticmethod(highest(_weighted_gain))

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario, np.sqrt(np.divide(scenario.weight, scenario.success_prob)))
        self.reads_traffic = not scenario.sees_packets
