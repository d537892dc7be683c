"""A Stable-Baselines3 ``VecEnv`` over PettingZoo envs, for one policy that all terminals share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from aoi_gym import InputError
from aoi_gym.support.introspection import has_base


class TerminalVecEnv(VecEnv):
    """Each terminal of each env is a sub-env, so ``num_envs`` is their number times N.

    Args:
        envs: One from ``parallel_env``, or a list of such. They may be wrapped. Env i is seeded
            ``seed + i``.
    """

    def __init__(self, envs: Any) -> None:
        self.envs = list(envs) if isinstance(envs, list | tuple) else [envs]
        is_parallel = [has_base(env, "pettingzoo", "ParallelEnv") for env in self.envs]
        if not (is_parallel and all(is_parallel)) or len({*map(id, self.envs)}) < len(self.envs):
            raise InputError(
                f"TerminalVecEnv got {envs!r:.80}. Give a PettingZoo env from parallel_env, or a "
                "list of separate ones."
            )
        self.agents = list(self.envs[0].possible_agents)
        own = [(x.observation_space(n), x.action_space(n)) for x in self.envs for n in self.agents]
        is_alike = all(x.possible_agents == self.agents for x in self.envs)
        if not (is_alike and all(x == own[0] for x in own) and isinstance(own[0][0], spaces.Box)):
            raise InputError(
                f"The terminals differ in their spaces, or observe no Box: the first has {own[0]}. "
                "Give all the same Box."
            )
        self._actions: Any = None
        super().__init__(len(own), *own[0])

    def _rows(self, by_env: Sequence[dict[str, Any]]) -> list[Any]:
        return [each[agent] for each in by_env for agent in self.agents]

    def reset(self) -> np.ndarray:
        starts = zip(self.envs, self._seeds, self._options, strict=False)
        views, infos = zip(
            *(x.reset(seed=seed, options=more) for x, seed, more in starts), strict=True
        )
        self.reset_infos = self._rows(infos)
        self._reset_seeds()
        self._reset_options()
        return np.array(self._rows(views))

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = np.reshape(actions, (len(self.envs), len(self.agents), *actions.shape[1:]))

    def step_wait(self) -> VecEnvStepReturn:
        results = zip(*map(self._step, self.envs, self._actions), strict=True)
        views, rewards, dones, infos = map(self._rows, results)
        return np.array(views), np.array(rewards, np.float32), np.array(dones), infos

    def _step(self, env: Any, actions: np.ndarray) -> tuple[dict[str, Any], ...]:
        views, rewards, ended, cut, infos = env.step(dict(zip(self.agents, actions, strict=True)))
        is_over = any(ended.values()) or any(cut.values())
        if is_over:
            for agent, info in infos.items():
                info["terminal_observation"] = views[agent]
                info["TimeLimit.truncated"] = not ended[agent]
            views = env.reset()[0]
        return views, rewards, dict.fromkeys(self.agents, is_over), infos

    def close(self) -> None:
        for env in self.envs:
            env.close()

    def _envs_of(self, indices: VecEnvIndices) -> list[Any]:
        return [self.envs[index // len(self.agents)] for index in self._get_indices(indices)]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        envs = self._envs_of(indices)
        return [getattr(x if hasattr(x, attr_name) else x.unwrapped, attr_name) for x in envs]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        for env in self._envs_of(indices):
            setattr(env, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        return [method(*args, **kwargs) for method in self.get_attr(method_name, indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [isinstance(env, wrapper_class) for env in self._envs_of(indices)]
