"""The native Stable-Baselines3 ``VecEnv``."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from aoi_gym import InputError, MultiAccessAoIVectorEnv, Outcome
from aoi_gym.simulator import split_info
from aoi_gym.stages.cost import AOI
from aoi_gym.stages.slot import OUTCOME, SENDER, WAIT

_TRUNCATED = "TimeLimit.truncated"
_MOST_TEMPLATES = 1000  # terminals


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
        network = self.env.scenario
        has_usual_info = self.env._simulator.has_usual_info
        has_few_infos = has_usual_info and network.n_terminals <= _MOST_TEMPLATES
        self._templates = _templates(network.n_terminals) if has_few_infos else None
        super().__init__(
            self.env.num_envs, self.env.single_observation_space, self.env.single_action_space
        )

    def reset(self) -> np.ndarray:
        first = self._options[0]
        if all(options is first or not (options or first) for options in self._options):
            observations, info = self.env.reset(seed=self._seeds, options=first)
        else:
            self.env.reset(seed=self._seeds)
            for env_index, options in enumerate(self._options):
                only = {"reset_mask": np.arange(self.num_envs) == env_index}
                observations, info = self.env.reset(seed=self._seeds, options=options | only)
        self.reset_infos = _each_info(info)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, truncated, info = self.env._play(self._actions)
        if not info:
            infos = self._infos()
        else:  # The sub-envs start together, so they end together.
            infos = _each_info(info["final_info"])
            for each, last in zip(infos, info["final_obs"], strict=True):
                each.update({"terminal_observation": last, _TRUNCATED: True})
        return observations, rewards.astype(np.float32), truncated, infos

    def _infos(self) -> list[dict[str, Any]]:
        """Infos take most of a small step, and copying a dict beats building one."""
        simulator = self.env._simulator
        if self._templates is None:
            return _each_info(simulator.info())
        heard, charged = simulator.model.slot.feedback[0], simulator.model.charges.charged
        infos = list(map(dict.copy, self._templates[heard[OUTCOME], heard[SENDER]].tolist()))
        for each, aoi in zip(infos, charged[AOI].tolist(), strict=False):
            each["aoi"] = aoi
        if self.env.access == "backoff":
            for each, wait in zip(infos, heard[WAIT].tolist(), strict=False):
                each["wait"] = wait
        return infos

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
        return [
            None if answers is None else answers[env_index]
            for env_index in self._get_indices(indices)
        ]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


def _each_info(info: dict[str, Any]) -> list[dict[str, Any]]:
    plain = {key: values for key, values in info.items() if not key.startswith("_")}
    return [each | {_TRUNCATED: False} for each in split_info(plain)]


class _Info:
    """The attribute dicts of one class share their keys, which makes them faster to copy."""

    def __init__(self, outcome: int, terminal: int) -> None:
        self.outcome, self.terminal, self.wait, self.aoi = outcome, terminal, 0, 0.0
        setattr(self, _TRUNCATED, False)


def _templates(terminals: int) -> np.ndarray:
    """Make an info for each outcome and lone transmitter, of which the last is nobody."""
    templates = np.empty((len(Outcome), terminals + 1), object)
    for outcome, terminal in itertools.product(range(len(Outcome)), range(-1, terminals)):
        templates[outcome, terminal] = vars(_Info(outcome, terminal))
    return templates
