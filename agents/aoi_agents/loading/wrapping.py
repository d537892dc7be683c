"""The ``wrappers`` argument: each way of saying what stood between the env and an agent."""

import functools
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium as gym

from aoi_agents.agent.predictor import name_of
from aoi_agents.loading.sources import IMPORT_PATH, imported, require_trust
from aoi_agents.wrappers.parts import has_terminals_as_agents, is_env, is_vec_env
from aoi_agents.wrappers.stacks import Stack, stack_of
from aoi_gym import InputError, Scenario
from aoi_gym.support.errors import whole_number
from aoi_gym.support.introspection import has_base

_NO_BUFFER, _NONE = "no-buffer", "none"
_FRAME_STACK = re.compile(r"frame[-_]stack[:=](\d+)")
_MOST_FRAMES = 10_000


def _is_statistics(value: Any) -> bool:
    return has_base(value, "stable_baselines3", "VecNormalize")


def is_wrapped_env(wrappers: Any) -> bool:
    """Statistics that were loaded from a file are an env by their class, but hold none."""
    return is_env(wrappers) and vars(wrappers).get("venv", True) is not None


def given_stack(
    wrappers: Any,
    scenario: Scenario,
    access: str,
    buffer: bool,
    allow_pickle: bool,
    make_env: Callable[..., Any] = functools.partial(gym.make, "AoI-MAC-v0"),  # noqa: B008
) -> Stack:
    """``wrappers`` is a wrapped env, or the steps that wrap one, innermost first."""
    if is_wrapped_env(wrappers):
        return _stack_of(wrappers, None)
    steps = list(wrappers) if isinstance(wrappers, list | tuple) else [wrappers]
    words = [step for step in steps if isinstance(step, str) and step in (_NO_BUFFER, _NONE)]
    mode: dict[str, Any] = {"access": access, "buffer": buffer and _NO_BUFFER not in words}
    steps = [step for step in steps if not any(step is word for word in words)]

    def build() -> Any:
        env = make_env(scenario=scenario, **mode)
        for step in steps:
            env = _wrap(env, step, allow_pickle)
        return env

    return _stack_of(build(), build)


def _stack_of(env: Any, rebuild: Callable[[], Any] | None) -> Stack:
    if has_terminals_as_agents(env):
        from aoi_agents.learning.users_models.multi_agent import terminal_stack

        return terminal_stack(env, rebuild)
    if not is_vec_env(env):
        return stack_of(env, rebuild)
    from aoi_agents.learning.users_models.vec_wrappers import vec_stack

    return vec_stack(env, rebuild)


def _wrap(env: Any, step: Any, allow_pickle: bool) -> Any:
    if isinstance(step, str) and (match := IMPORT_PATH.fullmatch(step)) and not Path(step).exists():
        step = imported(*match.groups())
    if callable(step):
        return _call(step, env)
    from aoi_agents.learning.users_models import archives, vec_wrappers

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
        f"VecNormalize.save, 'frame-stack:4', {_NO_BUFFER!r}, {_NONE!r}, or a function "
        "(module:function) that takes an env and returns it wrapped."
    )


def _call(wrap: Any, env: Any) -> Any:
    try:
        wrapped = wrap(env)
    except (AttributeError, AssertionError, TypeError):  # It may want Stable-Baselines3's VecEnv.
        from aoi_agents.learning.users_models.vec_wrappers import as_vec_env

        wrapped = wrap(as_vec_env(env))
    if not is_env(wrapped):
        raise InputError(
            f"{name_of(wrap)} returned {wrapped!r:.80}. Let it return the wrapped env."
        )
    return wrapped
