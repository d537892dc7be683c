"""Modules that have moved. Released programs and pickles still find them at their old paths."""

import importlib
import importlib.util
import sys
from collections.abc import Callable
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def moves(package: str, *table: tuple[str, str, str]) -> dict[str, str]:
    """Spell out rows of an old folder, its new one, and the modules. ``old:new`` renames one."""

    def path(folder: str, module: str) -> str:
        return ".".join(filter(None, [package, folder, module]))

    return {
        path(old, module.split(":")[0]): path(new, module.split(":")[-1])
        for old, new, modules in table
        for module in modules.split()
    }


MOVED = moves(
    "aoi_gym",
    ("", "support", "cache errors files rng threads"),
    ("", "jit", "compiler"),
    ("", "stages", "dynamics:slot"),  # the home of Outcome
    ("", "", "model:stages"),
    ("model", "stages", "access channel cost dynamics energy fields replay slot traffic"),
    ("model", "stages", "hearing:feedback_erasure view:observation"),
    ("support", "jit", "compiler kernel_cache linking warming"),
)


class _OldPaths(MetaPathFinder, Loader):
    def __init__(self, moved: dict[str, str]) -> None:
        self._moved = moved

    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in self._moved else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(self._moved[module.__name__])


def keep_old_paths(moved: dict[str, str]) -> None:
    """This finder goes first, or a moved folder's modules would be loaded under two names."""
    sys.meta_path.insert(0, _OldPaths(moved))


def formerly_a_module(package: str, module: str) -> Callable[[str], Any]:
    """Make the ``__getattr__`` of a package that took the name of what is now its ``module``."""

    def forwarded(name: str) -> Any:
        if name.startswith("__") or importlib.util.find_spec(f"{package}.{name}"):
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{package}.{module}"), name)

    return forwarded
