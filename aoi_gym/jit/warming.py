"""Kernels run as plain Python until that has taken a moment, and only then are compiled.

Compiling a slot takes seconds, in which Python plays thousands of slots of a small network. So a
first look at the env needs no compiling, and a long run pays for it once. The results are the same.
"""

import functools
import os
import shutil
import sys
import time
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numpy as np

from aoi_gym.jit.compiler import is_at_hand, specialized
from aoi_gym.support.introspection import globals_read

_seconds_left = 0.5  # of Python, for the whole process


@functools.cache
def in_python(compiled: Any) -> Callable[..., Any]:
    """A kernel's own code, calling that of other kernels."""
    function = compiled.py_func
    outside = {
        name: in_python(value) if hasattr(value, "py_func") else value
        for name, value in globals_read(function).items()
    }
    return FunctionType(function.__code__, outside | {"__builtins__": __builtins__})


def warming_up(
    compiled: Any, arguments: tuple, replace: Callable[[Any], None]
) -> Callable[..., Any]:
    """Like ``specialized``. Once it has compiled, it hands the machine code to ``replace``."""
    if _seconds_left <= 0 or is_at_hand(compiled, *arguments):
        return specialized(compiled, *arguments)

    def run(*given: Any) -> Any:
        global _seconds_left
        if _seconds_left <= 0:
            if sys.stderr and sys.stderr.isatty() and os.environ.get("AOI_GYM_PROGRESS") != "0":
                _announce()
            replace(fast := specialized(compiled, *arguments))
            return fast(*given)
        began = time.perf_counter()
        with np.errstate(over="ignore"):  # random streams wrap around
            found = in_python(compiled)(*given)
        _seconds_left -= time.perf_counter() - began
        return found and tuple(np.asarray(each).item() for each in found)

    return run


@functools.cache
def _announce() -> None:
    notice = "aoi-gym is compiling its simulator, which takes a few seconds, once."
    over_any_progress = "\r" + notice.ljust(shutil.get_terminal_size().columns - 1)
    print(over_any_progress, file=sys.stderr)
