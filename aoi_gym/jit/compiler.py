"""``@kernel``: Numba compilation, cached on disk by all the code and constants that it reads."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# Division checks would stop loops from vectorizing.
_PUBLIC_OPTIONS = {"nogil": True, "error_model": "numpy"}
# Reference counts cost more than a small slot does, and unused wrappers take time to compile.
_PRIVATE_OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True, "no_cpython_wrapper": False}


def is_offered(option: str) -> bool:
    """Numba's private options only save time, so one that it has dropped is left out."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return False
    return hasattr(CPUTargetOptions, option)


def _jit(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    wanted = _PUBLIC_OPTIONS | _PRIVATE_OPTIONS | options
    known: dict[str, Any] = {
        k: x for k, x in wanted.items() if k not in _PRIVATE_OPTIONS or is_offered(k)
    }
    return numba.njit(**known)(function)


def kernel(function: Function, **options: Any) -> Function:
    """Compile ``function``. It releases the GIL, and must not allocate arrays."""
    compiled = _jit(function, options)
    if compiled is not function:  # as it is with NUMBA_DISABLE_JIT
        with contextlib.suppress(ImportError, AttributeError, TypeError):  # Numba's private parts
            from aoi_gym.jit.kernel_cache import KernelCache

            compiled._cache = KernelCache(compiled)
            callee = _jit(function, options | {"no_cpython_wrapper": True})
            callee._cache = KernelCache(callee, beside=compiled._cache)
            _serve_other_kernels(compiled, callee)
    return compiled


def _serve_other_kernels(compiled: Any, callee: Any) -> None:
    """Kernels call ``callee`` in place of ``compiled``, which saves much of the compiling.

    It has no code to unpack Python's objects, and is not compiled again for each constant.
    """
    template_for, overload_for = callee.get_call_template, callee.get_overload
    compiled.get_call_template = lambda given, *others, **named: template_for(
        tuple(map(numba.types.unliteral, given)), *others, **named
    )
    compiled.get_overload = overload_for


def inlined(function: Function) -> Function:
    """A kernel for the body of a loop, which vectorizes only if no call is left in it."""
    return kernel(function, forceinline=True)


def _shape_of(value: Any) -> Any:
    """All that Numba's type depends on, of the values that recur; else that type itself."""
    if type(value) is np.ndarray:
        return value.dtype, value.ndim, value.flags.num
    if isinstance(value, tuple):
        return type(value), *map(_shape_of, value)
    return type(value) if value is None or type(value) in (bool, float) else numba.typeof(value)


_TYPES: dict[Any, Any] = {}


def type_of(value: Any) -> Any:
    """``numba.typeof``, which for a model's nested tuples takes as long as a thousand slots."""
    if (shape := _shape_of(value)) not in _TYPES:
        _TYPES[shape] = numba.typeof(value)
    return _TYPES[shape]


@functools.cache  # Asking takes milliseconds, and every new env and evaluation asks.
def _was_on_disk(compiled: Any, types: tuple) -> bool:
    return compiled._cache.has(types)


def is_at_hand(compiled: Any, *arguments: Any) -> bool:
    """Whether ``specialized`` would need no compiling, as far as that can be told."""
    if not hasattr(getattr(compiled, "_cache", None), "has"):
        return True
    types = tuple(map(type_of, arguments))
    return types in compiled.signatures or _was_on_disk(compiled, types)


def specialized(compiled: Any, *arguments: Any) -> Callable[..., Any]:
    """A kernel's machine code for arguments of exactly these types, which it does not check.

    Finding the types of named tuples takes Numba longer than a small slot takes.
    """
    if not hasattr(compiled, "compile"):
        return compiled
    entry = compiled.compile(tuple(map(type_of, arguments)))  # What this returns is private.
    return entry if callable(entry) else compiled
