"""Max-age scheduling, which needs no knowledge of packets, channels or batteries."""

import numpy as np

from aoi_agents.agent.ranking import RankingAgent, highest
from aoi_agents.mdp.view import Inference, View, entry
from aoi_gym import Scenario
from aoi_gym.jit.compiler import inlined


@inlined
def _weighted_aoi(weight: np.ndarray, view: View, n: int, i: int) -> float:
    return weight[n] * entry(view.aoi, n, i, view.a[n, i] + view.d[n, i])


class MaxAge(RankingAgent):
    """Serves the largest ``weight * AoI``. Ties go to the lowest terminal."""

    decide = staticmethod(highest(_weighted_aoi, prefers_fresh=False))
    assumes = ("scheduler",)
    reads_traffic = False
    inference = Inference(None, None)

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario, np.array(scenario.weight))
