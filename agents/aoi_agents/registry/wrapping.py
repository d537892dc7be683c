"""The ``wrappers`` argument: each way of saying what stood between the env and an agent."""

import os
import re
from pathlib import Path
from typing import Any

import gymnasium as gym

from aoi_agents.registry.sources import IMPORT_PATH, imported, require_trust
from aoi_agents.scoring.gym_wrappers import gym_pipeline
from aoi_agents.scoring.predictor import name_of
from aoi_agents.scoring.wrapped import Pipeline
from aoi_gym import InputError, Scenario
from aoi_gym.support.errors import whole_number

_NO_BUFFER = "no-buffer"
_FRAME_STACK = re.compile(r"frame[-_]stack[:=](\d+)")
_MOST_FRAMES = 10_000


def _is_gyms(env: Any) -> bool:
    return isinstance(env, gym.Env | gym.vector.VectorEnv)


def _is_env(value: Any) -> bool:
    return _is_gyms(value) or any(base.__name__ == "VecEnv" for base in type(value).__mro__)


def _is_statistics(value: Any) -> bool:
    return any(base.__name__ == "VecNormalize" for base in type(value).__mro__)


def given_pipeline(
    wrappers: Any, scenario: Scenario, access: str, buffer: bool, allow_pickle: bool
) -> Pipeline:
    """``wrappers`` is a wrapped env, or the steps that wrap one, innermost first."""
    env = wrappers
    if not _is_env(wrappers) or getattr(wrappers, "venv", True) is None:
        steps = list(wrappers) if isinstance(wrappers, list | tuple) else [wrappers]
        wrapping = [step for step in steps if not (isinstance(step, str) and step == _NO_BUFFER)]
        buffer = buffer and len(wrapping) == len(steps)
        env = gym.make("AoI-MAC-v0", scenario=scenario, access=access, buffer=buffer)
        for step in wrapping:
            env = _wrap(env, step, allow_pickle)
    if _is_gyms(env):
        return gym_pipeline(env)
    from aoi_agents.learning.vec_wrappers import vec_pipeline

    return vec_pipeline(env)


def _wrap(env: Any, step: Any, allow_pickle: bool) -> Any:
    if isinstance(step, str) and (match := IMPORT_PATH.fullmatch(step)) and not Path(step).exists():
        step = imported(*match.groups())
    if callable(step):
        return _call(step, env)
    from aoi_agents.learning import archives, vec_wrappers

    if isinstance(step, str) and (match := _FRAME_STACK.fullmatch(step)):
        frames = whole_number("frame-stack", int(match[1]), 1, _MOST_FRAMES)
        return vec_wrappers.with_frame_stack(env, frames)
    if isinstance(step, str | os.PathLike) and Path(step).is_file():
        require_trust(Path(step), allow_pickle)
        step = archives.load_statistics(Path(step))
    if _is_statistics(step):
        return vec_wrappers.with_saved_statistics(env, step)
    raise InputError(
        f"The wrapper {step!r:.120} is unknown, or no such file exists. Give the file from "
        f"VecNormalize.save, 'frame-stack:4', {_NO_BUFFER!r}, or a function (module:function) "
        "that takes an env and returns it wrapped."
    )


def _call(wrap: Any, env: Any) -> Any:
    try:
        wrapped = wrap(env)
    except (AttributeError, AssertionError, TypeError):  # It may want Stable-Baselines3's VecEnv.
        from aoi_agents.learning.vec_wrappers import as_vec_env

        wrapped = wrap(as_vec_env(env))
    if not _is_env(wrapped):
        raise InputError(
            f"{name_of(wrap)} returned {wrapped!r:.80}. Let it return the wrapped env."
        )
    return wrapped
