"""Turning a user's plain function into a kernel, with all that it reads as it is now.

Numba reads only numbers, arrays, tuples and other kernels from outside a function. So the function
is copied, and the copy gets those in place of lists, dicts, objects and helper functions. That is
a translation, and Numba's arithmetic is not Python's, so the kernel must be checked before its use.
"""

import enum
import numbers
from collections import namedtuple
from collections.abc import Callable, Mapping
from types import CellType, FunctionType, ModuleType
from typing import Any

import numpy as np

from aoi_agents.agent.randomness import generators_among
from aoi_agents.mdp.closed_forms import index_kernel, whittle_index
from aoi_agents.support.references import is_users_code, reachable
from aoi_gym.jit.compiler import kernel
from aoi_gym.support.introspection import globals_read, is_library, names_used, package_of


def _with_values(function: Any, changed: Callable[[Any], Any], module: dict[str, Any]) -> Any:
    """A copy in which each value that it reads from outside is ``changed``."""
    twin = FunctionType(
        function.__code__,
        module | {name: changed(value) for name, value in globals_read(function).items()},
        function.__name__,
        changed(function.__defaults__),
        tuple(CellType(changed(cell.cell_contents)) for cell in function.__closure__ or ()),
    )
    twin.__kwdefaults__ = function.__kwdefaults__
    return twin


def plain_python(value: Any) -> Any:
    """A function as it is, or a copy of it that calls the Python of any helpers that Numba has.

    Those would keep the constants of their first call, and draw from a generator of their own.
    """
    function = getattr(value, "py_func", value) if package_of(type(value)) == "numba" else value
    if not (isinstance(function, FunctionType) and is_users_code(function)):
        return function
    if any(package_of(type(each)) == "numba" for each in reachable(function).values()):
        return _with_values(function, plain_python, function.__globals__)
    return function


def draws_random_numbers(function: Any) -> bool:
    found = reachable(function).values()
    names = {
        name
        for each in found
        if isinstance(each, FunctionType) and is_users_code(each)
        for name in names_used(each)
    }
    modules = (each.__name__.rpartition(".")[2] for each in found if isinstance(each, ModuleType))
    return "random" in (*names, *modules) or bool(generators_among(found))


def frozen_kernel(function: Any) -> Any:
    """It checks its indices, because reading past a table would give a silent wrong number."""
    names, module = names_used(function), {"__name__": __name__, "__builtins__": __builtins__}
    twin = _with_values(function, lambda value: _frozen(value, names), module)
    return kernel(twin, boundscheck=True, forceinline=True)


def _frozen(value: Any, names: frozenset[str]) -> Any:
    """``names`` are the attributes that the function may read."""
    if value is whittle_index:
        return index_kernel
    if value is None or isinstance(value, numbers.Number | np.generic | str | enum.Enum | type):
        return value if _is_native(value) else _attributes(value, names)
    if type(value) in (np.ndarray, list):
        return np.array(value)
    if type(value) is tuple:
        return tuple(_frozen(item, names) for item in value)
    if isinstance(value, Mapping):  # a record is indexed by name, as the dict was
        plain = {k: x for k, x in value.items() if isinstance(x, numbers.Real | np.bool_)}
        fields = [(key, np.asarray(item).dtype) for key, item in plain.items()]
        return np.array(tuple(plain.values()), np.dtype(fields, align=True))[()]
    if isinstance(value, FunctionType) and is_users_code(value):
        return frozen_kernel(value)
    package = package_of(value)
    is_code = isinstance(value, ModuleType) or callable(value)
    if is_code and is_library(package) and package != "aoi_agents":
        return value
    return _attributes(value, names)


def _is_native(value: Any) -> bool:
    """Numba knows enumerations and the libraries' classes. Any other class holds constants."""
    return not (isinstance(value, type) and is_users_code(value)) or issubclass(value, enum.Enum)


def _attributes(value: Any, names: frozenset[str]) -> Any:
    known = sorted(name for name in names & set(dir(value)) if not name.startswith("_"))
    if not known:
        raise TypeError(f"it uses a {type(value).__name__} as a whole")
    parts = {name: _frozen(plain_python(getattr(value, name)), names) for name in known}
    if isinstance(value, ModuleType):
        module = ModuleType(value.__name__)
        vars(module).update(parts)
        return module
    return namedtuple("Constants", parts)(**parts)
