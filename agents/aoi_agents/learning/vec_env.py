"""The native Stable-Baselines3 ``VecEnv``."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from aoi_gym import InputError, MultiAccessAoIVectorEnv, Outcome
from aoi_gym.catalog import MAX_TERMINALS

_TRUNCATED = "TimeLimit.truncated"
_TERMINAL_PLACE = len(Outcome)  # in one number that codes a slot's feedback
_WAIT_PLACE = _TERMINAL_PLACE * (MAX_TERMINALS + 1)


class AoIVecEnv(VecEnv):
    """``num_envs`` envs in one kernel call, with the trajectories of a ``DummyVecEnv``.

    It takes the arguments of ``MultiAccessAoIVectorEnv``. As everywhere in Stable-Baselines3,
    sub-env i is seeded ``seed + i``: space the seeds of separate runs ``num_envs`` apart, or they
    will share traffic.
    """

    def __init__(self, num_envs: int = 1, scenario: Any = None, **arguments: Any) -> None:
        self.env = MultiAccessAoIVectorEnv(
            num_envs, scenario, autoreset_mode="SameStep", **arguments
        )
        self._actions: Any = None
        self._infos = _Infos()
        super().__init__(
            self.env.num_envs, self.env.single_observation_space, self.env.single_action_space
        )

    def reset(self) -> np.ndarray:
        first = self._options[0]
        if all(options is first or not (options or first) for options in self._options):
            observations, info = self.env.reset(seed=self._seeds, options=first)
        else:
            self.env.reset(seed=self._seeds)
            for lane, options in enumerate(self._options):
                only = {"reset_mask": np.arange(self.num_envs) == lane}
                observations, info = self.env.reset(seed=self._seeds, options=options | only)
        self.reset_infos = self._infos.split(info)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, _, truncated, info = self.env.step(self._actions)
        ended = "final_obs" in info  # The sub-envs start together, so they end together.
        infos = self._infos.split(info["final_info"] if ended else info)
        if ended:
            for each, last in zip(infos, info["final_obs"], strict=True):
                each.update({"terminal_observation": last, _TRUNCATED: True})
        return observations, rewards.astype(np.float32), truncated, infos

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        return self.env.render() if self.render_mode == "rgb_array" else [None] * self.num_envs

    def render(self, mode: str | None = None) -> Any:
        """The sub-envs' pictures as tiles, or their texts one below the other."""
        if self.render_mode == "ansi" and mode in (None, "ansi"):
            return "\n".join(self.env.render())
        return super().render(mode)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if attr_name in ("observation_space", "action_space"):
            attr_name = f"single_{attr_name}"
        return [getattr(self.env, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise InputError(
            f"{attr_name} cannot be set: the sub-envs share one frozen scenario. "
            "Make a new AoIVecEnv."
        )

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name not in ("action_masks", "render"):
            raise AttributeError(
                f"The sub-envs offer only action_masks and render, not {method_name!r}."
            )
        answers = getattr(self.env, method_name)()
        return [None if answers is None else answers[lane] for lane in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


class _Infos(dict[int, dict[str, Any]]):
    """Each distinct feedback's info. Infos take most of a step, and copying beats building."""

    def __missing__(self, code: int) -> dict[str, Any]:
        rest, outcome = divmod(code + _TERMINAL_PLACE, _TERMINAL_PLACE)
        wait, terminal = divmod(rest, MAX_TERMINALS + 1)
        self[code] = {"outcome": outcome, "terminal": terminal - 1, "wait": wait, _TRUNCATED: False}
        return self[code]

    def split(self, info: dict[str, Any]) -> list[dict[str, Any]]:
        """A dict for each sub-env."""
        codes = info["outcome"] + _TERMINAL_PLACE * info["terminal"] + _WAIT_PLACE * info["wait"]
        return list(map(dict.copy, map(self.__getitem__, codes.tolist())))
