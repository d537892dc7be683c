"""``Call``: a kernel with its arguments, which another kernel can run without knowing either.

Numba compiles a callee again into each of its callers. Through a ``Call``, the slot of each kind of
model and the loop of each agent are compiled once, and not once for every pair of them.
"""

import functools
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import void
from numba.extending import intrinsic, is_jitted

from aoi_gym.support.compiler import kernel, specialized, type_of

_BYTES = 1 << 14  # for the arguments, in which an array takes under 100


@intrinsic
def _store(context: Any, address: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        stored_type = context.get_data_type(value)
        assert context.get_abi_sizeof(stored_type) <= _BYTES
        pointer = builder.inttoptr(given[0], stored_type.as_pointer())
        context.pack_value(builder, value, given[1], pointer)

    return void(address, value), generate


@intrinsic
def _load(context: Any, pointer: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return context.unpack_value(builder, pointer.dtype, given[0])

    return pointer.dtype(pointer), generate


@intrinsic
def _jump(context: Any, code: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        function = ir.FunctionType(ir.VoidType(), [given[1].type]).as_pointer()
        builder.call(builder.inttoptr(given[0], function), [given[1]])

    return void(code, arguments), generate


@kernel
def _store_arguments(address: int, arguments: tuple) -> None:
    _store(address, arguments)  # type: ignore[call-arg]


@functools.cache
def _entry(compiled: Any) -> Any:
    # As a callee it would be compiled to machine code twice: by itself, and again in the entry.
    body = kernel(compiled.py_func, inline="always")

    def enter(stored: Any) -> None:
        body(_load(stored))  # type: ignore[call-arg]

    return kernel(enter, no_cfunc_wrapper=False, no_cpython_wrapper=True)


class Call:
    """Its ``handle`` is valid while it lives. The kernel takes one tuple, and must not raise."""

    def __init__(self, compiled: Callable[..., None], *arguments: Any) -> None:
        self._arguments, self._stored = arguments, np.zeros(_BYTES, np.uint8)
        self.handle: Any = functools.partial(compiled, arguments)
        if is_jitted(compiled):  # as it is not with NUMBA_DISABLE_JIT
            where = self._stored.ctypes.data
            specialized(_store_arguments, where, arguments)(where, arguments)
            entry, types = _entry(compiled), (numba.types.CPointer(type_of(arguments)),)
            entry.compile(types)
            code = entry.overloads[types]
            address = code.library.get_pointer_to_function(code.fndesc.llvm_cfunc_wrapper_name)
            self.handle = (address, where)


@kernel
def _run(handle: tuple[int, int]) -> None:
    _jump(handle[0], handle[1])  # type: ignore[call-arg]


run: Callable[[Any], None] = _run if is_jitted(_run) else lambda handle: handle()
