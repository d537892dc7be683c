"""Modules that have moved. Released programs and pickles still find them at their old paths."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "aoi_agents.agent": "aoi_agents.scoring.agent",
    "aoi_agents.baselines.ranking": "aoi_agents.scoring.ranking",
    "aoi_agents.memo": "aoi_agents.support.memo",
    "aoi_agents.records": "aoi_agents.support.records",
    "aoi_agents.report.standings": "aoi_agents.leaderboard.standings",
    "aoi_agents.report.style": "aoi_agents.support.drawing",
    "aoi_agents.scoring.leaderboard": "aoi_agents.leaderboard.contest",
    "aoi_agents.scoring.results": "aoi_agents.leaderboard.results",
    "aoi_agents.terminal": "aoi_agents.support.progress",
}


class _OldPaths(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])


def install() -> None:
    sys.meta_path.append(_OldPaths())
