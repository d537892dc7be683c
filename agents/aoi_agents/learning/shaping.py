"""The reward that training uses. Scores never do."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from aoi_agents.learning.features import age_scale
from aoi_agents.learning.settings import REWARD_SCALE

_MEMORY = 200  # slots over which the centre is averaged


class ShapedReward(VecEnvWrapper):
    """Keeps the part of the cost that actions change, centred and scaled.

    With a buffer no action changes ``a``, so its share of the cost is only noise. Taking away a
    running mean spares the critic a large constant. Neither changes which policy is best.
    """

    def __init__(self, venv: VecEnv, scale: float = REWARD_SCALE) -> None:
        super().__init__(venv)
        scenario = venv.get_attr("scenario", 0)[0]
        buffer = venv.get_attr("buffer", 0)[0]
        weight = np.array(scenario.weight, np.float32)
        self._age_cost = weight * buffer / len(weight)
        # A terminal's part in a value then comes to about ``scale``, in any scenario.
        self._scale = scale * np.sqrt(len(weight)) / (weight.mean() * age_scale(scenario) ** 2)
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
