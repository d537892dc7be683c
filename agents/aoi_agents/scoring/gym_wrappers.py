"""Gymnasium's wrappers, and users' own, as frozen layers."""

import copy
import warnings
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import SyncVectorEnv, VectorEnv, VectorRewardWrapper, VectorWrapper
from gymnasium.wrappers import vector

from aoi_agents.scoring.wrapped import Layer, Pipeline, Slot
from aoi_gym import InputError
from aoi_gym.support.fingerprint import is_library, package_of

# Libraries' wrappers that change neither what the agent sees nor what it does.
_BYSTANDERS = {
    *("Autoreset", "Monitor", "NormalizeReward", "OrderEnforcing", "PassiveEnvChecker"),
    *("RecordEpisodeStatistics", "RecordVideo", "RenderCollection", "TimeLimit"),
    *("DictInfoToList", "ShapedReward", "VecCheckNan", "VecMonitor", "VecVideoRecorder"),
}


def is_bystander(wrapper: Any) -> bool:
    kind = type(wrapper)
    is_known = kind.__name__ in _BYSTANDERS and is_library(package_of(kind))
    return is_known or isinstance(wrapper, gym.RewardWrapper | VectorRewardWrapper)


def require_statistics(wrapper: Any, running_mean: Any) -> None:
    if running_mean.count < 2:
        raise InputError(
            f"{type(wrapper).__name__} has seen no observations, so it has none of the training's "
            "statistics. Give the wrapped env that the agent trained on, or its saved statistics."
        )


def leave_out(wrapper: Any, error: Exception, is_needed: bool) -> None:
    """A wrapper that cannot be replayed may still be one that only logs."""
    cause = f"The wrapper {type(wrapper).__name__} cannot be copied and replayed: {error}."
    if is_needed:
        raise InputError(f"{cause} Do its work in a function, and pass that as the agent.")
    warnings.warn(
        f"{cause} The agent is scored without it, which is wrong if it changes observations or "
        "what the actions mean.",
        stacklevel=2,
    )


class _Feed(gym.Env):
    """Stands where the env stood, and repeats one lane of a slot that has been played."""

    slot: Slot
    lane = 0

    def __init__(self, env: Any) -> None:
        for name in ("observation_space", "action_space", "scenario", "access", "buffer", "spec"):
            if hasattr(env, name):
                setattr(self, name, getattr(env, name))
        self.asked: list[Any] = []

    def __deepcopy__(self, memo: dict[int, Any]) -> "_Feed":
        return _Feed(self)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        return self.slot.observations[self.lane], self.slot.info(self.lane)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self.asked = [*self.asked[-20:], action]
        observation, info = self.reset()
        return observation, float(self.slot.rewards[self.lane]), False, False, info

    def action_masks(self) -> Any:
        return None if self.slot.masks is None else self.slot.masks[self.lane]


def _chain(env: Any) -> list[Any]:
    """The wrappers of an env, innermost first."""
    return [*_chain(env.env), env] if isinstance(env, gym.Wrapper | VectorWrapper) else []


def _lane_by_lane(frozen: gym.Env) -> Layer:
    has_masks = any(hasattr(type(each), "action_masks") for each in _chain(frozen))

    def layer(slot: Slot, copies: Any) -> tuple[Slot, Any]:
        if copies is None:
            envs = [copy.deepcopy(frozen) for _ in slot.starting]
            copies = [(env, env.unwrapped, _clocks(env)) for env in envs]
        seen = []
        for lane, (env, feed, clocks) in enumerate(copies):
            feed.slot, feed.lane = slot, lane
            for clock in clocks:  # A replication outlasts the episodes that the agent knew.
                clock.timesteps = (clock.timesteps + 1) % clock.max_timesteps - 1
            seen.append((env.reset() if slot.starting[lane] else env.step(slot.actions[lane]))[0])
        if has_masks:
            masks = [env.get_wrapper_attr("action_masks")() for env, _, _ in copies]
            slot = slot._replace(masks=None if masks[0] is None else np.array(masks))
        if isinstance(seen[0], dict):
            stacked = {key: np.array([each[key] for each in seen]) for key in seen[0]}
            return slot._replace(observations=stacked), copies
        return slot._replace(observations=np.array(seen)), copies

    return layer


def _clocks(env: gym.Env) -> list[Any]:
    return [each for each in _chain(env) if isinstance(each, gym.wrappers.TimeAwareObservation)]


def _require_replay(frozen: Any, bare: Any) -> None:
    """Play a few slots, in each of which the wrappers must pass the action on as it is."""
    env, actions = copy.deepcopy(frozen), copy.deepcopy(bare.action_space)
    actions.seed(0)
    observations = np.ones((1, *bare.observation_space.shape), np.float32)
    feedback = {key: np.zeros(1, int) for key in ("outcome", "terminal", "wait", "aoi")}
    env.unwrapped.slot = Slot(observations, np.ones(1, bool), None, np.zeros(1), feedback, None)
    env.reset()
    taken = [actions.sample() for _ in range(20)]
    for action in taken:
        env.step(action)
    if not np.array_equal(env.unwrapped.asked, taken):
        raise ValueError("it changes or repeats actions, and is no gymnasium.ActionWrapper")


def _single_pipeline(env: gym.Env) -> Pipeline:
    bare = env.unwrapped
    frozen: Any = _Feed(bare)
    pipeline, replaced = Pipeline(frozen), {id(bare): frozen}
    for wrapper in _chain(env):
        if isinstance(wrapper, gym.ActionWrapper):
            pipeline.action_maps.append(wrapper.action)
        elif not is_bystander(wrapper):
            try:
                twin = copy.deepcopy(wrapper, dict(replaced))
                if hasattr(twin, "update_running_mean") and hasattr(twin, "obs_rms"):
                    require_statistics(twin, twin.obs_rms)
                    twin.update_running_mean = False
                _require_replay(twin, bare)
                frozen = twin
            except InputError:
                raise
            except Exception as error:  # A user's wrapper can raise anything.
                changes_space = wrapper.observation_space != wrapper.env.observation_space
                leave_out(wrapper, error, changes_space or hasattr(wrapper, "observation"))
        replaced[id(wrapper)] = frozen
    if frozen is not pipeline.env:
        pipeline.layers.append(_lane_by_lane(frozen))
    return pipeline


def _vector_layer(wrapper: Any) -> Layer:
    if isinstance(wrapper, vector.NormalizeObservation):
        require_statistics(wrapper, wrapper.obs_rms)
        wrapper = copy.copy(wrapper)
        wrapper.obs_rms, wrapper.update_running_mean = copy.deepcopy(wrapper.obs_rms), False

    def layer(slot: Slot, memory: Any) -> tuple[Slot, Any]:
        if isinstance(wrapper, vector.VectorizeTransformObservation):  # its buffer has a fixed size
            seen = np.array([wrapper.wrapper.observation(row) for row in slot.observations])
        else:
            seen = wrapper.observations(slot.observations)
        return slot._replace(observations=seen), None

    return layer


def gym_pipeline(env: gym.Env | VectorEnv) -> Pipeline:
    """Of a vector env whose sub-envs have wrappers, those of the first are taken."""
    if not isinstance(env, VectorEnv):
        return _single_pipeline(env)
    bare = env.unwrapped
    if isinstance(bare, gym.vector.AsyncVectorEnv):
        raise InputError(
            "An AsyncVectorEnv's wrappers are in other processes. Give one env, wrapped like them."
        )
    pipeline = _single_pipeline(bare.envs[0]) if isinstance(bare, SyncVectorEnv) else Pipeline(bare)
    for wrapper in _chain(env):
        if isinstance(wrapper, gym.vector.VectorObservationWrapper):
            pipeline.layers.append(_vector_layer(wrapper))
        elif not is_bystander(wrapper):
            leave_out(wrapper, ValueError("it is no VectorObservationWrapper"), is_needed=False)
    return pipeline
