"""Help that shows what leaving a flag out really means, in place of "(default: None)"."""

import dataclasses
import functools
import typing
from typing import Annotated, Any

import tyro

from aoi_agents.learning.settings import Hyperparameters, resolve
from aoi_gym import Scenario
from aoi_gym.scenario import FEATURE_DEFAULTS
from aoi_gym.traces.options import LogOptions


def _shown(value: Any) -> str:
    if isinstance(value, tuple):
        return " ".join(map(_shown, value))
    return "none" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


def _real_defaults(flags: type) -> dict[str, str]:
    """Of flags that are left out as ``None`` or ``()``. The help of the others says it in words."""
    usual = Scenario.load()
    if flags is Hyperparameters:
        both = {algo: resolve(algo, "terminal", "scheduled", usual, {}) for algo in ("ppo", "dqn")}
        found = {}
        for name in (each.name for each in dataclasses.fields(flags)):
            own = {algo: _shown(each[name]) for algo, each in both.items() if name in each}
            is_shared = len(set(own.values())) == 1
            found[name] = (
                own.popitem()[1] if is_shared else ", ".join(f"{x} for {k}" for k, x in own.items())
            )
        return found
    of_logs = {each.name: each.default for each in dataclasses.fields(LogOptions)[1:]}
    values = (
        FEATURE_DEFAULTS | usual.to_dict() | {k: x for k, x in of_logs.items() if x is not None}
    )
    return {name: _shown(value) for name, value in values.items()}


@functools.cache
def with_real_defaults(flags: Any) -> Any:
    """The dataclass of a command, with a hint on each such flag of it and of its groups."""
    defaults = _real_defaults(flags)
    for each in dataclasses.fields(flags):
        kind: Any = typing.get_type_hints(flags, include_extras=True)[each.name]
        if dataclasses.is_dataclass(kind):
            with_real_defaults(kind)  # type: ignore[arg-type]
        elif each.default in (None, (), dataclasses.MISSING):
            hint = f"(default: {defaults[each.name]})" if each.name in defaults else ""
            marked = Annotated[kind, tyro.conf.arg(help_behavior_hint=hint)]
            flags.__annotations__[each.name] = each.type = marked
    return flags
