"""A hash of what code does: its bytecode, and every value that it reads, wherever that is defined.

It looks at the objects in memory and never at files, so it describes the code that will run, in a
notebook too. Comments and line numbers take no part. An installed library counts by its version.
"""

import dis
import enum
import functools
import hashlib
import numbers
import sys
from argparse import Namespace
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

_OUR_PACKAGES = ("aoi_gym", "aoi_agents")
_PLAIN = (type(None), str, bytes, range, numbers.Number, PurePath, np.generic, np.dtype)
_MAX_DEPTH = 100


def _with_inner_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner_code(constant)


@functools.lru_cache(maxsize=4096)
def _global_names(code: CodeType) -> list[str]:
    steps = (step for each in _with_inner_code(code) for step in dis.get_instructions(each))
    return sorted({step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")})


def globals_read(function: FunctionType) -> dict[str, Any]:
    known = function.__globals__
    return {name: known[name] for name in _global_names(function.__code__) if name in known}


def names_used(function: FunctionType) -> frozenset[str]:
    """Every name in the code, which includes each attribute that it reads."""
    return frozenset(name for each in _with_inner_code(function.__code__) for name in each.co_names)


def package_of(value: Any) -> str:
    name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
    return str(name or type(value).__module__).partition(".")[0]


def is_library(package: str) -> bool:
    """Whether a package is installed code, which changes only with its version."""
    file = getattr(sys.modules.get(package), "__file__", None) or ""
    is_standard = package in sys.stdlib_module_names and package != "__main__"
    installed = not {"site-packages", "dist-packages"}.isdisjoint(PurePath(file).parts)
    return is_standard or installed or package in _OUR_PACKAGES


class Fingerprint:
    """``digest`` is the hash. ``reached`` has the functions and other objects that went into it."""

    def __init__(self, *values: Any) -> None:
        self.reached: list[Any] = []
        self._hash = hashlib.sha256()
        self._numbers: dict[int, int] = {}
        self._modules: set[tuple[int, frozenset[str]]] = set()
        self._kept: list[Any] = []  # so that no id is used twice
        self._add(values, frozenset(), 0)
        self.digest = self._hash.hexdigest()

    def _add(self, value: Any, names: frozenset[str], depth: int) -> None:
        """``names`` are the attributes that the enclosing function could take from a module."""
        if isinstance(value, _PLAIN):
            self._hash.update(f"<{value!r}>".encode(errors="backslashreplace"))
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            self._hash.update(f"<{value.dtype}{value.shape}>".encode() + value.tobytes())
        elif id(value) in self._numbers:
            self._hash.update(f"<again {self._numbers[id(value)]}>".encode())
        elif depth < _MAX_DEPTH:
            # Python shares equal tuples in ways that differ between processes.
            if not isinstance(value, tuple | frozenset | CodeType | ModuleType):
                self._numbers[id(value)] = len(self._numbers)
                self._kept.append(value)
            is_numbas = package_of(type(value)) == "numba"
            function = _python_code(value) if is_numbas else None
            if function or isinstance(value, FunctionType):
                names = names_used(function or value)
            self._hash.update(f"({type(value).__name__}".encode())
            for part in self._function(function) if function else self._parts(value, names):
                self._add(part, names, depth + 1)
            self._hash.update(b")")
            if function:
                self.reached.append(value)

    def _function(self, function: FunctionType) -> list[Any]:
        cells = [cell.cell_contents for cell in function.__closure__ or () if _is_filled(cell)]
        defaults = (function.__defaults__, function.__kwdefaults__)
        return [function.__code__, defaults, cells, globals_read(function), vars(function)]

    def _parts(self, value: Any, names: frozenset[str]) -> Any:
        if isinstance(value, tuple | list | np.ndarray):
            return [getattr(value, "_fields", None), *value]
        if isinstance(value, Mapping):
            return list(value.items())
        if isinstance(value, set | frozenset):
            return sorted(Fingerprint(item).digest for item in value)
        if isinstance(value, CodeType):
            counts = (value.co_argcount, value.co_kwonlyargcount, value.co_exceptiontable)
            return [value.co_code, value.co_consts, value.co_names, value.co_varnames, counts]
        if isinstance(value, ModuleType):
            return [value.__name__, _version(value), *self._attributes(value, names)]
        if isinstance(value, enum.Enum):
            return [value.name, value.value]
        if isinstance(value, enum.EnumMeta):
            return [dict(value.__members__)]
        if isinstance(value, type) and hasattr(value, "_fields"):
            return [value.__name__, value._fields, getattr(value, "_field_defaults", None)]
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, functools.partial):
            return [value.func, value.args, value.keywords]
        if isinstance(value, staticmethod | classmethod):
            return [value.__func__]
        if isinstance(value, property):
            return [value.fget]
        self.reached.append(value)
        return self._object(value)

    def _attributes(self, module: ModuleType, names: frozenset[str]) -> list[tuple[str, Any]]:
        if (id(module), names) in self._modules:  # modules import each other in circles
            return []
        self._modules.add((id(module), names))
        if is_library(package_of(module)):  # whose __getattr__ may import, or warn
            return [(name, vars(module)[name]) for name in sorted(names & vars(module).keys())]
        return [(name, getattr(module, name)) for name in sorted(names) if hasattr(module, name)]

    def _object(self, value: Any) -> list[Any]:
        package = package_of(value)
        if package_of(type(value)) == "torch" and hasattr(value, "detach"):
            return [value.detach().double().cpu().numpy()]
        if not isinstance(value, type) and hasattr(type(value), "state_dict"):  # a network
            return [type(value), dict(value.state_dict())]
        if is_library(package) and not isinstance(value, SimpleNamespace | Namespace):
            name = callable(value) and getattr(value, "__qualname__", getattr(value, "__name__", 0))
            is_ours = package in _OUR_PACKAGES and not callable(value)
            fields = getattr(value, "__dict__", None) if is_ours else None
            return [package, name, _version(value), fields]
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, type):
            members = {k: v for k, v in vars(value).items() if callable(v) or k[:2] != "__"}
            return [value.__bases__, members]
        slots = [getattr(value, name, None) for name in getattr(value, "__slots__", ())]
        return [type(value), getattr(value, "__dict__", None), slots]


def _python_code(compiled: Any) -> Any:
    """A kernel's, or an intrinsic's."""
    return getattr(compiled, "py_func", None) or getattr(compiled, "_defn", None)


def _is_filled(cell: Any) -> bool:
    try:
        return cell.cell_contents is not cell
    except ValueError:
        return False


def _version(value: Any) -> str:
    return str(getattr(sys.modules.get(package_of(value)), "__version__", ""))
