"""Modules that have moved. Released programs and pickles still find them at their old paths."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    f"aoi_gym.{name}": f"aoi_gym.support.{name}"
    for name in ("cache", "compiler", "errors", "files", "rng", "threads")
} | {"aoi_gym.dynamics": "aoi_gym.model.slot"}  # the home of Outcome


class _OldPaths(MetaPathFinder, Loader):
    def __init__(self, moved: dict[str, str]) -> None:
        self._moved = moved

    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in self._moved else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(self._moved[module.__name__])


def keep_old_paths(moved: dict[str, str]) -> None:
    sys.meta_path.append(_OldPaths(moved))
