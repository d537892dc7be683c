"""Finding all that a user's object refers to, through its attributes and through its code."""

import gc
import io
import logging
from collections.abc import Iterable
from types import CodeType, FrameType, FunctionType, ModuleType
from typing import Any

from aoi_gym import Scenario
from aoi_gym.support.introspection import globals_read, has_base, is_library, package_of

# These hold no state of an episode, and some of them lead on to the whole process.
_DEAD_ENDS = (
    *(type(None), str, bytes, int, float, Scenario),
    *(CodeType, FrameType, logging.Logger, io.IOBase),
)


def is_model(value: Any) -> bool:
    """Whether it is a Stable-Baselines3 model or policy."""
    return has_base(value, "stable_baselines3", "BaseAlgorithm", "BasePolicy")


def is_users_code(value: Any) -> bool:
    return isinstance(value, type | FunctionType | ModuleType) and not is_library(package_of(value))


def _referents(value: Any, through_globals: bool) -> Iterable[Any]:
    if isinstance(value, FunctionType):
        own = [value.__closure__, value.__defaults__, value.__kwdefaults__, vars(value)]
        reads_globals = through_globals and is_users_code(value)
        return [*own, *(globals_read(value).values() if reads_globals else ())]
    if isinstance(value, type | ModuleType):
        if not (through_globals and is_users_code(value)):
            return ()
        members = [x for name, x in vars(value).items() if callable(x) or name[:2] != "__"]
        return [*members, *getattr(value, "__bases__", ())]
    if is_model(value) or package_of(type(value)) == "numba":
        return ()
    return gc.get_referents(value)


def reachable(
    *roots: Any, through_globals: bool = True, without: Iterable[Any] = ()
) -> dict[int, Any]:
    """The roots and all that they lead to, by ``id``. Libraries' code and models are not entered.

    Without ``through_globals``, it finds only what they hold in attributes and closures, and not
    what their classes hold or their functions read from a module.
    """
    found: dict[int, Any] = {}
    waiting, left_out = list(roots), set(map(id, without))
    while waiting:
        value = waiting.pop()
        is_new = id(value) not in found and id(value) not in left_out
        if is_new and not issubclass(type(value), _DEAD_ENDS):
            found[id(value)] = value
            waiting += _referents(value, through_globals)
    return found
