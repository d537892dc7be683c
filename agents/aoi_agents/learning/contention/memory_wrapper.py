"""A training env whose observations include what terminals remember of the episode."""

from abc import abstractmethod
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn


class WithMemory(VecEnvWrapper):
    """All its sub-envs end their episodes together."""

    @abstractmethod
    def _restart(self) -> None:
        """Forget the episode."""

    @abstractmethod
    def _described(self, observations: Any) -> np.ndarray:
        """The env's observations, as the policy gets them."""

    def reset(self) -> np.ndarray:
        self._restart()
        return self._described(self.venv.reset())

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        if dones[0]:
            last = self._described([info["terminal_observation"] for info in infos])
            for info, row in zip(infos, last, strict=True):
                info["terminal_observation"] = row
            self._restart()
        return self._described(observations), rewards, dones, infos
