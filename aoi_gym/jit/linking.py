"""``Call``: a kernel with its arguments, which another kernel can run without knowing either.

Numba compiles a callee again into each of its callers. Through a ``Call``, the slot of each kind of
model and the loop of each agent are compiled once, and not once for every pair of them.

That takes private parts of Numba. Where they are not as expected, the calling kernel runs as plain
Python instead, which is slower and gives the same results.
"""

import contextlib
import functools
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba import void
from numba.extending import intrinsic

from aoi_gym.jit.compiler import is_offered, kernel, specialized, type_of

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
        from llvmlite import ir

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


@kernel
def run(handle: Any) -> None:
    """Make a ``Call``, from a kernel that its ``caller`` has prepared."""
    _jump(handle[0], handle[1])  # type: ignore[call-arg]


class Call:
    """Its ``handle`` is valid while it lives. The kernel takes one tuple, and must not raise."""

    def __init__(self, compiled: Callable[..., None], *arguments: Any) -> None:
        self._compiled, self._arguments = compiled, arguments
        self._stored = np.zeros(_BYTES, np.uint8)
        self.handle: tuple[int, int] | None = None
        if not is_offered("_nrt"):  # Counted references would free the stored arguments' arrays.
            return
        with contextlib.suppress(Exception):  # A fault of the kernel itself shows again in Python.
            self.handle = self._address_of_code(), self._address_of_arguments()

    def _address_of_code(self) -> int:
        entry, types = _entry(self._compiled), (numba.types.CPointer(type_of(self._arguments)),)
        entry.compile(types)
        code = entry.overloads[types]
        if address := code.library.get_pointer_to_function(code.fndesc.llvm_cfunc_wrapper_name):
            return address
        raise LookupError("Numba has made no entry with C's calling convention.")

    def _address_of_arguments(self) -> int:
        where = self._stored.ctypes.data
        specialized(_store_arguments, where, self._arguments)(where, self._arguments)
        return where

    def caller(self, compiled: Any, *arguments: Any) -> Callable[..., Any]:
        """Like ``specialized``, for a kernel that is given ``handle`` and passes it to ``run``."""
        if self.handle is not None:
            with contextlib.suppress(Exception):
                return specialized(compiled, *arguments)
        callee = specialized(self._compiled, self._arguments)
        function = getattr(compiled, "py_func", compiled)
        names = function.__globals__ | {"run": lambda _: callee(self._arguments)}
        return FunctionType(function.__code__, names, closure=function.__closure__)
