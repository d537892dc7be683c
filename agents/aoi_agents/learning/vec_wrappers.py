"""Stable-Baselines3's vector wrappers, and users' own, as frozen layers."""

import copy
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecNormalize,
)
from stable_baselines3.common.vec_env.stacked_observations import StackedObservations

from aoi_agents.scoring.gym_wrappers import (
    gym_pipeline,
    is_bystander,
    leave_out,
    require_statistics,
)
from aoi_agents.scoring.wrapped import Layer, Pipeline, Slot
from aoi_gym import InputError, Scenario


class _Feed:
    """Stands where the inner env stood, and repeats a slot that has been played."""

    slot: Slot

    def reset(self) -> Any:
        return self.slot.observations

    def step_async(self, actions: Any) -> None:
        pass

    def step_wait(self) -> tuple[Any, ...]:
        infos = [self.slot.info(lane) for lane in range(len(self.slot.starting))]
        return self.slot.observations, self.slot.rewards.copy(), self.slot.starting, infos


def _detached(wrapper: Any) -> Any:
    """A copy without its env. Wrappers forward unknown attributes, which defeats ``copy``."""
    twin = object.__new__(type(wrapper))
    own = {k: v for k, v in vars(wrapper).items() if k not in ("venv", "class_attributes")}
    vars(twin).update(copy.deepcopy(own), venv=_Feed(), class_attributes={}, training=False)
    return twin


def _normalizing(wrapper: VecNormalize) -> Layer:
    running_means: Any = wrapper.obs_rms
    for each in running_means.values() if isinstance(running_means, dict) else [running_means]:
        require_statistics(wrapper, each)
    frozen = _detached(wrapper)
    return lambda slot, _: (slot._replace(observations=frozen.normalize_obs(slot.observations)), 0)


def _stacking(wrapper: VecFrameStack) -> Layer:
    stack = wrapper.stacked_obs
    space: Any = wrapper.venv.observation_space
    order = "first" if getattr(stack, "channels_first", False) else "last"

    def layer(slot: Slot, frames: Any) -> tuple[Slot, Any]:
        if frames is None:
            frames = StackedObservations(len(slot.starting), stack.n_stack, space, order)
        seen = slot.observations
        # It wants each ended episode's last observation, only to hand it back.
        infos = [{"terminal_observation": _row(seen, i)} for i in range(len(slot.starting))]
        seen = frames.update(seen, slot.starting, infos)[0]
        return slot._replace(observations=copy.deepcopy(seen)), frames

    return layer


def _row(batch: Any, lane: int) -> Any:
    return {k: rows[lane] for k, rows in batch.items()} if isinstance(batch, dict) else batch[lane]


def _replaying(wrapper: VecEnvWrapper) -> Layer:
    frozen = _detached(wrapper)

    def layer(slot: Slot, twin: Any) -> tuple[Slot, Any]:
        is_new = twin is None
        twin = _detached(frozen) if is_new else twin
        twin.num_envs, twin.venv.slot = len(slot.starting), slot
        seen = twin.reset() if is_new else twin.step(np.asarray(slot.actions))[0]
        return slot._replace(observations=seen), twin

    return layer


def _bare_pipeline(env: VecEnv) -> Pipeline:
    if isinstance(env, DummyVecEnv):
        return gym_pipeline(env.envs[0])
    if not isinstance(env, SubprocVecEnv):
        return Pipeline(getattr(env, "env", None))
    if env.closed:
        return Pipeline()
    for kind in (gym.ObservationWrapper, gym.ActionWrapper, gym.wrappers.FrameStackObservation):
        if env.env_is_wrapped(kind, 0)[0]:
            raise InputError(
                f"Its SubprocVecEnv has a {kind.__name__} in other processes, out of reach. Pass "
                "wrappers=[a function that wraps one env likewise, then any vector wrappers]."
            )
    names = [name for name in ("scenario", "access", "buffer") if env.has_attr(name)]
    return Pipeline(type("Bare", (), {name: env.get_attr(name, 0)[0] for name in names}))


def vec_pipeline(env: VecEnv) -> Pipeline:
    if not isinstance(env, VecEnvWrapper):
        return _bare_pipeline(env)
    pipeline = vec_pipeline(env.venv)
    if isinstance(env, VecNormalize):
        pipeline.layers += [_normalizing(env)] if env.norm_obs else []
    elif isinstance(env, VecFrameStack):
        pipeline.layers.append(_stacking(env))
    elif not is_bystander(env):
        try:
            layers = [*pipeline.layers, _replaying(env)]
            Pipeline(pipeline.env, layers).sample(Scenario.load(pipeline.env.scenario))
            pipeline.layers = layers
        except Exception as error:  # A user's wrapper can raise anything.
            leave_out(env, error, env.observation_space != env.venv.observation_space)
    return pipeline


def as_vec_env(env: Any) -> VecEnv:
    return env if isinstance(env, VecEnv) else DummyVecEnv([lambda: env])


def with_frame_stack(env: Any, frames: int) -> VecEnv:
    return VecFrameStack(as_vec_env(env), frames)


def with_saved_statistics(env: Any, saved: Any) -> VecEnv:
    """``saved`` is a ``VecNormalize``, unpickled or in use. It stays as it is."""
    env, twin = as_vec_env(env), _detached(saved)
    if saved.observation_space.shape != env.observation_space.shape:
        raise InputError(
            f"The statistics are for observations of shape {saved.observation_space.shape}, and "
            f"these have shape {env.observation_space.shape}. Check the scenario, and give the "
            "wrappers innermost first."
        )
    twin.venv = None
    twin.set_venv(env)
    return twin
