"""What a function reads from outside itself, and whose code an object is."""

import dis
import functools
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import PurePath
from types import CodeType, FunctionType, ModuleType
from typing import Any

OUR_PACKAGES = ("aoi_gym", "aoi_agents")


def _with_inner_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner_code(constant)


@functools.lru_cache(maxsize=4096)
def _operands(code: CodeType, *operations: str) -> list[str]:
    steps = (step for each in _with_inner_code(code) for step in dis.get_instructions(each))
    return sorted({step.argval for step in steps if step.opname in operations})


def global_names(function: FunctionType) -> list[str]:
    """The names that it looks up in its module, or else among the built-in ones."""
    return _operands(function.__code__, "LOAD_GLOBAL", "LOAD_NAME")


def globals_read(function: FunctionType) -> dict[str, Any]:
    known = function.__globals__
    return {name: known[name] for name in global_names(function) if name in known}


def modules_imported(function: FunctionType) -> list[str]:
    """The modules that it imports when it is called."""
    return _operands(function.__code__, "IMPORT_NAME")


def names_used(function: FunctionType) -> frozenset[str]:
    """Every name in the code, which includes each attribute that it reads."""
    return frozenset(name for each in _with_inner_code(function.__code__) for name in each.co_names)


def closure_of(function: FunctionType) -> dict[str, Any]:
    """The variables of enclosing functions that it reads, of those that have a value yet."""
    values = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            values[name] = cell.cell_contents
        except ValueError:
            continue
    return values


def package_of(value: Any) -> str:
    name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
    return str(name or type(value).__module__).partition(".")[0]


def _file_of(package: str) -> str:
    return getattr(sys.modules.get(package), "__file__", None) or ""


def is_standard_library(package: str) -> bool:
    """A user's own ``statistics.py`` has such a name too, but lies elsewhere."""
    if package not in sys.stdlib_module_names:
        return False
    homes = (sys.base_prefix, sys.base_exec_prefix, sysconfig.get_path("stdlib"))
    return not _file_of(package) or _file_of(package).startswith(homes)


def is_library(package: str) -> bool:
    """Whether a package is Python's, ours or an installed one, and so not the user's own script."""
    # A tool such as a profiler runs the user's script as __main__, under its own file's name.
    return package != "__main__" and _is_library(package, _file_of(package))


@functools.cache
def _is_library(package: str, file: str) -> bool:
    is_installed = not {"site-packages", "dist-packages"}.isdisjoint(PurePath(file).parts)
    return is_installed or package in OUR_PACKAGES or is_standard_library(package)


def has_base(value: Any, package: str, *names: str) -> bool:
    """``isinstance`` for a class of a package that is too slow to import for the question."""
    return any(
        base.__name__ in names and package_of(base) == package for base in type(value).__mro__
    )
