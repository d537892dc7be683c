"""Turning a user's plain function into a kernel, with all that it reads as it is now.

Numba reads only numbers, arrays, tuples and other kernels from outside a function. So the function
is copied, and the copy gets those in place of lists, dicts, objects and helper functions.
"""

import numbers
from collections import namedtuple
from collections.abc import Mapping
from types import CellType, FunctionType, ModuleType
from typing import Any

import numpy as np

from aoi_agents.theory.closed_forms import index_kernel, whittle_index
from aoi_gym.support.compiler import kernel
from aoi_gym.support.fingerprint import globals_read, is_library, names_used, package_of


def frozen_kernel(function: Any) -> Any:
    """It checks its indices, because reading past a table would give a silent wrong number."""
    names = names_used(function)
    outside = {name: _frozen(value, names) for name, value in globals_read(function).items()}
    twin = FunctionType(
        function.__code__,
        outside | {"__name__": __name__, "__builtins__": __builtins__},
        function.__name__,
        _frozen(function.__defaults__, names),
        tuple(CellType(_frozen(cell.cell_contents, names)) for cell in function.__closure__ or ()),
    )
    return kernel(twin, boundscheck=True, forceinline=True)


def _frozen(value: Any, names: frozenset[str]) -> Any:
    """``names`` are the attributes that the function may read."""
    if value is whittle_index:
        return index_kernel
    if value is None or isinstance(value, numbers.Number | np.generic | str):
        return value
    if isinstance(value, np.ndarray | list):
        return np.array(value)
    if type(value) is tuple:
        return tuple(_frozen(item, names) for item in value)
    if isinstance(value, Mapping):  # a record is indexed by name, as the dict was
        plain = {k: x for k, x in value.items() if isinstance(x, numbers.Real | np.bool_)}
        fields = [(key, np.asarray(item).dtype) for key, item in plain.items()]
        return np.array(tuple(plain.values()), np.dtype(fields, align=True))[()]
    if isinstance(function := getattr(value, "py_func", value), FunctionType):
        is_numbas_job = function is value and is_library(package_of(value))
        return value if is_numbas_job else frozen_kernel(function)
    package = package_of(value)
    is_code = isinstance(value, ModuleType) or callable(value)
    if is_code and is_library(package) and package != "aoi_agents":
        return value
    known = sorted(name for name in names & set(dir(value)) if not name.startswith("_"))
    parts = {name: _frozen(getattr(value, name), names) for name in known}
    if isinstance(value, ModuleType):
        module = ModuleType(value.__name__)
        vars(module).update(parts)
        return module
    return namedtuple("Constants", parts)(**parts)
