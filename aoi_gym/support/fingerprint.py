"""A hash of what code does: its bytecode, and every value that it reads, wherever that is defined.

It looks at the objects in memory, so it describes the code that will run, in a notebook too.
Comments and line numbers take no part. An object counts by all that a pickle of it would hold, and
never by how it prints. Some things have no such account, such as a lock, or code that reads a file.
A fingerprint that met one is not *exact*: it can tell two things apart, but no cache may trust it.
"""

import copyreg
import functools
import hashlib
import re
import struct
import sys
from collections.abc import Iterable
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np

from aoi_gym.support.introspection import (
    OUR_PACKAGES,
    closure_of,
    global_names,
    globals_read,
    has_base,
    is_library,
    is_standard_library,
    modules_imported,
    names_used,
    package_of,
)

# These change only with their version. Any other installed package may be the user's own,
# installed again after an edit, so it counts by its files.
_RELEASED = (
    *("gymnasium", "llvmlite", "numba", "numpy", "pandas", "sb3_contrib", "scipy"),
    *("stable_baselines3", "torch"),
)
# Names by which code takes in what is not among its values: files, settings and other code.
_OPEN_ENDED_BUILTINS = frozenset({"__import__", "eval", "exec", "globals", "input"})
_READS_FROM_OUTSIDE = re.compile(
    r".*open.*|load(?!_state_dict$).*|.*_load|read.*|from_?(file|pretrained).*|genfromtxt|memmap"
    r"|environ|getenv|argv|import_module|File|InferenceSession|connect|make"
)
_MAX_DEPTH = 100  # Python's own limit is 1,000 frames, and each level takes a few.
_PICKLE_PROTOCOL = 4  # the last that holds arrays as plain bytes


def _as_bytes(value: Any) -> bytes | None:
    """The exact content of a value that holds no other, and else ``None``."""
    kind = type(value)
    if kind is str:
        return value.encode(errors="surrogatepass")
    if kind in (bytes, bytearray):
        return bytes(value)
    if kind in (int, bool):
        return hex(value).encode()
    if kind in (float, complex):
        return struct.pack("dd", value.real, value.imag)
    if (kind is np.ndarray or isinstance(value, np.generic)) and not value.dtype.hasobject:
        return f"{value.dtype!s}{value.shape}".encode() + value.tobytes()
    return b"" if value is None or value is ... else None


class Fingerprint:
    """The hash of some values.

    Attributes:
        digest: The hash, in hexadecimal.
        is_exact: Whether it covers everything that the values depend on.
        code: The functions, classes and kernels that went into it.
    """

    def __init__(self, *values: Any) -> None:
        self.code: list[Any] = []
        self.is_exact = True
        self._hash = hashlib.sha256()
        self._numbers: dict[int, int] = {}
        self._kept: list[Any] = []  # so that no id is used twice
        self._add(values, 0)
        self.digest = self._hash.hexdigest()

    @property
    def short(self) -> str:
        """As much of the digest as results record."""
        return self.digest[:16]

    def _add(self, value: Any, depth: int) -> None:
        self._hash.update(f"({type(value).__name__}".encode())
        if (content := _as_bytes(value)) is not None:
            self._hash.update(f" {len(content)} ".encode() + content)
        elif id(value) in self._numbers:
            self._hash.update(f" again {self._numbers[id(value)]}".encode())
        elif depth >= _MAX_DEPTH:
            self.is_exact = False
        else:
            # Python shares equal constants in ways that differ between processes.
            if not isinstance(value, tuple | frozenset | slice | CodeType):
                self._numbers[id(value)] = len(self._numbers)
                self._kept.append(value)
            try:
                parts = list(self._parts(value))
            except Exception:  # An object may refuse in any way to be looked into.
                self.is_exact, parts = False, []
            for part in parts:
                self._add(part, depth + 1)
        self._hash.update(b")")

    def _parts(self, value: Any) -> Iterable[Any]:
        kind = type(value)
        if kind in (tuple, list):
            return value
        if kind in (dict, MappingProxyType):
            return value.items()
        if kind in (set, frozenset):
            items = [Fingerprint(item) for item in value]
            self.is_exact &= all(item.is_exact for item in items)
            return sorted(item.digest for item in items)
        if kind is CodeType:
            counts = (value.co_argcount, value.co_kwonlyargcount, value.co_exceptiontable)
            return [value.co_code, value.co_consts, value.co_names, value.co_varnames, counts]
        if isinstance(value, ModuleType):
            return _module(value)
        if isinstance(value, type | FunctionType):
            self.code.append(value)
            if _is_found_in_its_library(value):
                return [_name_and_release(value), _fields(value)]
            return _class(value) if isinstance(value, type) else self._function(value)
        if package_of(kind) == "numba":
            return self._numbas(value)
        return _instance(value)

    def _function(self, function: FunctionType) -> list[Any]:
        names, outside = names_used(function), globals_read(function)
        if not is_library(package_of(function)):
            imports = (name.partition(".")[0] for name in modules_imported(function))
            self.is_exact &= (
                all(name in OUR_PACKAGES or _is_third_party_release(name) for name in imports)
                and _OPEN_ENDED_BUILTINS.isdisjoint(global_names(function))
                and not any(map(_READS_FROM_OUTSIDE.fullmatch, names))
            )
        # A library's module counts by its release, but it may hold settings, or our kernels.
        through_modules = [
            [vars(module)[name] for name in sorted(names & vars(module).keys())]
            for module in outside.values()
            if isinstance(module, ModuleType) and not _is_third_party_release(package_of(module))
        ]
        defaults = (function.__defaults__, function.__kwdefaults__)
        own = [function.__code__, defaults, closure_of(function), vars(function)]
        return [*own, outside, through_modules]

    def _numbas(self, value: Any) -> list[Any]:
        """A kernel counts by its Python code, and a type by its name."""
        if has_base(value, "numba", "Type"):
            return [str(value)]
        self.code.append(value)
        return self._function(getattr(value, "py_func", None) or value.__wrapped__)


def _is_third_party_release(package: str) -> bool:
    return package in _RELEASED or is_standard_library(package)


def _is_found_in_its_library(value: Any) -> bool:
    """One that a library made on request, such as a decorated function, is found under no name."""
    if not is_library(package_of(value)):
        return False
    if isinstance(value, type) and package_of(value) == "builtins":
        return True
    found: Any = sys.modules.get(value.__module__)
    for name in value.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is value


def _name_and_release(value: Any) -> tuple[str, str, str]:
    package = package_of(value)
    return package, getattr(value, "__qualname__", value.__name__), _release(package)


@functools.cache
def _release(package: str) -> str:
    if is_standard_library(package):
        return sys.version
    module = sys.modules[package]
    if package in (*_RELEASED, *OUR_PACKAGES):
        return str(getattr(module, "__version__", ""))
    file, digest = Path(module.__file__ or ""), hashlib.sha256()
    for path in sorted(file.parent.rglob("*")) if hasattr(module, "__path__") else [file]:
        if path.is_file() and path.suffix != ".pyc":
            digest.update(path.read_bytes())
    return digest.hexdigest()


def _fields(value: Any) -> Any:
    """Machine code depends on the layout of a named tuple, which may change within a version."""
    return getattr(value, "_fields", None), getattr(value, "_field_defaults", None)


def _module(module: ModuleType) -> list[Any]:
    if is_library(package_of(module)):
        return [module.__name__, _release(package_of(module))]
    return [{name: value for name, value in vars(module).items() if not name.startswith("__")}]


def _class(kind: type) -> list[Any]:
    members = {
        name: member
        for name, member in vars(kind).items()
        if (callable(member) or not name.startswith("__")) and name != "_abc_impl"
    }
    return [kind.__name__, kind.__bases__, members]


def _instance(value: Any) -> list[Any]:
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    if isinstance(value, property):
        return [value.fget, value.fset]
    if isinstance(value, functools.cached_property):
        return [value.func]
    if has_base(value, "torch", "Tensor"):  # whose pickle holds its address
        return [str(value.dtype), value.detach().cpu().double().numpy()]
    reduce = copyreg.dispatch_table.get(type(value))
    pickled = reduce(value) if reduce else value.__reduce_ex__(_PICKLE_PROTOCOL)
    if isinstance(pickled, str):  # It is pickled by name, as a built-in or a cached function is.
        if is_library(package_of(value)):
            return [package_of(value), pickled, _release(package_of(value))]
        return [value.__wrapped__]
    # The fourth and fifth parts are iterators, over a list's and a dict's items.
    return [type(value), *pickled[:3], *(list(items or ()) for items in pickled[3:5])]
