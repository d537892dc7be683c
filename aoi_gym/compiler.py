"""``@kernel``: Numba compilation, cached on disk by all the source that a kernel depends on.

Numba's own cache misses a change to a function that is called from another file, and cannot
keep a closure over another kernel.
"""

import functools
import hashlib
import inspect
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import caching, serialize
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher

from aoi_gym import cache

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile ``function``. It releases the GIL, and must not allocate arrays."""
    closed_over = [cell.cell_contents for cell in function.__closure__ or ()]
    if closed_over:
        # Closures from one factory would otherwise share a symbol in the compiled code.
        names = [f"{inner.__module__}.{inner.__qualname__}" for inner in closed_over]
        function.__qualname__ += "_" + hashlib.sha256(repr(names).encode()).hexdigest()[:12]
    # Division checks would stop loops from vectorizing, and reference counts cost more than
    # a small slot does.
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
    compiled: Any = numba.njit(**options)(function)
    if compiled is not function:  # as it is with NUMBA_DISABLE_JIT
        compiled._cache = _KernelCache(function)
    return compiled


def specialized(compiled: Any, *arguments: Any) -> Callable[..., Any]:
    """A kernel's machine code for arguments of exactly these types, which it does not check.

    Finding the types of named tuples takes Numba longer than a small slot takes.
    """
    if not isinstance(compiled, Dispatcher):
        return compiled
    return compiled.compile(tuple(numba.typeof(argument) for argument in arguments))


def source_digest(*functions: Any) -> str:
    """A hash of the files of ``functions``, and of every kernel that they call."""
    pending = list(functions)
    seen = set()
    while pending:
        function = pending.pop()
        function = getattr(function, "py_func", function)
        if function not in seen:
            seen.add(function)
            used = inspect.getclosurevars(function)
            values = [*used.globals.values(), *used.nonlocals.values()]
            pending += [value for value in values if isinstance(value, Dispatcher)]
    files = sorted({_file_digest(function.__code__.co_filename) for function in seen})
    return hashlib.sha256("".join(files).encode()).hexdigest()


@functools.cache
def _file_digest(name: str) -> str:
    return hashlib.sha256(Path(name).read_bytes()).hexdigest()


class _KernelCache(caching.NullCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _key(self, signature: Any, codegen: Any) -> str:
        # A named tuple prints without its fields, whose order the compiled code depends on.
        fields = [getattr(argument, "fields", None) for argument in signature]
        name = (self._function.__module__, self._function.__qualname__, signature, fields)
        platform = (sys.version, numba.__version__, codegen.magic_tuple())
        return repr((name, platform, source_digest(self._function, kernel)))

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        try:
            stored = cache.load("kernels", self._key(signature, context.codegen()))
            return stored and CompileResult._rebuild(context, *pickle.loads(stored))
        except Exception:  # Whatever is wrong with the entry, compiling again mends it.
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            key, content = self._key(signature, result.codegen), serialize.dumps(result._reduce())
        except OSError:  # A kernel typed at a prompt has no file to hash.
            return
        cache.store("kernels", key, content)
