"""Your own agent on the leaderboard. From the repository's folder:

aoi-gym evaluate --scenario cell-10 --agents whittle max-weight examples.own_agent:FreshFirst
"""

import numpy as np

from aoi_gym import Scenario


class FreshFirst:
    """Serves the largest gain, less a penalty for an old packet."""

    access = "scheduled"  # the env that it needs; these two are the defaults
    buffer = True

    def __init__(self, scenario: Scenario) -> None:
        self.penalty = scenario.n_terminals * np.mean(scenario.arrival_rate) / 2

    def predict(self, observation: np.ndarray, **unused: object) -> tuple[np.ndarray, None]:
        a, d = observation[..., 0::2], observation[..., 1::2]  # one observation, or a batch
        return np.where(d > 0, d - self.penalty * a, -np.inf).argmax(axis=-1), None
