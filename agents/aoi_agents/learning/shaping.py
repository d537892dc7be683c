"""The reward that training uses. Scores never do."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from aoi_agents.learning.features import age_scale
from aoi_gym import Scenario

_MEMORY = 200  # slots over which the centre is averaged


class ShapedReward(VecEnvWrapper):
    """Keeps the part of the cost that actions change, centred and scaled.

    With a buffer no action changes ``a``, so its share of the cost is only noise. Taking away a
    running mean spares the critic a large constant. Neither changes which policy is best.
    """

    def __init__(self, venv: VecEnv, scenario: Any = None) -> None:
        super().__init__(venv)
        scenario = Scenario.load(venv.get_attr("scenario", 0)[0] if scenario is None else scenario)
        buffer = venv.get_attr("buffer", 0)[0]
        weight = np.array(scenario.weight, np.float32)
        self._age_cost = weight * buffer / len(weight)
        # The critic's terms then come to about 1 for each terminal.
        self._scale = np.sqrt(len(weight)) / (weight.mean() * age_scale(scenario) ** 2)
        self._centre, self._slots = 0.0, 0
        self._observations: Any = None

    def reset(self) -> Any:
        self._observations = self.venv.reset()
        return self._observations

    def step_wait(self) -> VecEnvStepReturn:
        ages = self._observations[:, 0::2]
        self._observations, rewards, dones, infos = self.venv.step_wait()
        rewards = rewards + ages @ self._age_cost
        self._slots += 1
        self._centre += (float(rewards.mean()) - self._centre) / min(self._slots, _MEMORY)
        return self._observations, (rewards - self._centre) * np.float32(self._scale), dones, infos
