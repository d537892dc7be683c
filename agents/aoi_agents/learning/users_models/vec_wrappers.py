"""Stable-Baselines3's vector envs as stacks, with a fast path for its two usual wrappers."""

import copy
import re
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecNormalize,
)
from stable_baselines3.common.vec_env.stacked_observations import StackedObservations

from aoi_agents.learning.terminal_vec_env import TerminalVecEnv
from aoi_agents.wrappers.copies import Transform
from aoi_agents.wrappers.parts import HOW_TO_GIVE, PASSIVE, is_exactly, is_pettingzoo_env
from aoi_agents.wrappers.stacks import NewTransform, Stack, stack_of
from aoi_gym import InputError, MultiAccessAoIEnv


def vec_stack(env: VecEnv, rebuild: Callable[[], Any] | None = None) -> Stack:
    inner = env
    while isinstance(inner, VecEnvWrapper):
        inner = inner.venv
    stand_ins = {id(inner): _in_this_process(inner)} if isinstance(inner, SubprocVecEnv) else {}
    return stack_of(env, rebuild, stand_ins, known_transform)


def _in_this_process(env: SubprocVecEnv) -> DummyVecEnv:
    """Rebuild it here, if the names of its wrappers show that none of them changes the play."""
    if env.closed:
        raise InputError(
            f"The agent's SubprocVecEnv is closed, so its wrappers are unknown. {HOW_TO_GIVE}"
        )
    descriptions = env.env_method("__str__")  # such as <Monitor<TimeLimit<MultiAccessAoIEnv...
    for names in (re.findall(r"<(\w+)(?=[< ])", each) for each in descriptions):
        others = [name for name in names if name not in PASSIVE]
        if others or names[-1:] != [MultiAccessAoIEnv.__name__]:
            raise InputError(
                f"The agent's SubprocVecEnv has {', '.join(others) or descriptions[0]} in other "
                f"processes, where wrappers are out of reach. {HOW_TO_GIVE}"
            )
    settings = zip(*map(env.get_attr, ("scenario", "access", "buffer")), strict=True)
    envs: list[gym.Env] = [MultiAccessAoIEnv(*each) for each in settings]
    if env.has_attr("_max_episode_steps"):
        envs = list(map(gym.wrappers.TimeLimit, envs, env.get_attr("_max_episode_steps")))
    if "<Monitor<" in descriptions[0]:
        envs = list(map(Monitor, envs))
    return DummyVecEnv([lambda each=each: each for each in envs])  # type: ignore[misc]


def _without_env(wrapper: VecNormalize) -> VecNormalize:
    """Copy it without its env. Wrappers forward unknown attributes, which defeats ``copy``."""
    twin = object.__new__(type(wrapper))
    own = {k: x for k, x in vars(wrapper).items() if k not in ("venv", "class_attributes")}
    vars(twin).update(copy.deepcopy(own), venv=None, class_attributes={})
    return twin


def known_transform(wrapper: Any) -> NewTransform | None:
    if is_exactly(wrapper, "VecNormalize"):
        frozen = _without_env(wrapper)
        return lambda num_envs: lambda observations, _: frozen.normalize_obs(observations)
    return _stacking(wrapper) if is_exactly(wrapper, "VecFrameStack") else None


def _stacking(wrapper: VecFrameStack) -> NewTransform:
    count, space = wrapper.stacked_obs.n_stack, wrapper.venv.observation_space
    order = "first" if wrapper.stacked_obs.channels_first else "last"

    def new_transform(num_envs: int) -> Transform:
        frames: Any = StackedObservations(num_envs, count, space, order)  # type: ignore[arg-type]

        def stacked(observations: np.ndarray, starting: np.ndarray) -> np.ndarray:
            # It wants each ended episode's last observation, only to hand it back.
            infos = {i: {"terminal_observation": observations[i]} for i in np.flatnonzero(starting)}
            return frames.update(observations, starting, infos)[0]

        return stacked

    return new_transform


def as_vec_env(env: Any) -> VecEnv:
    if is_pettingzoo_env(env):
        return TerminalVecEnv(env)
    return env if isinstance(env, VecEnv) else DummyVecEnv([lambda: env])


def with_frame_stack(env: Any, frames: int) -> VecEnv:
    return VecFrameStack(as_vec_env(env), frames)


def with_saved_statistics(env: Any, saved: VecNormalize) -> VecEnv:
    """``saved`` is unpickled or in use, and stays as it is."""
    env, twin = as_vec_env(env), _without_env(saved)
    if saved.observation_space.shape != env.observation_space.shape:
        raise InputError(
            f"The statistics are for observations of shape {saved.observation_space.shape}, and "
            f"these have shape {env.observation_space.shape}. Check the scenario, and give the "
            "wrappers innermost first."
        )
    twin.set_venv(env)
    return twin
