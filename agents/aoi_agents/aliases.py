"""What has moved or been renamed. Released programs and pickles still find it as it was."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from aoi_agents.scoring import agent

MOVED = {
    "aoi_agents.agent": "aoi_agents.scoring.agent",
    "aoi_agents.baselines.ranking": "aoi_agents.scoring.ranking",
    "aoi_agents.cli.output": "aoi_agents.support.output",
    "aoi_agents.memo": "aoi_agents.support.memo",
    "aoi_agents.records": "aoi_agents.support.records",
    "aoi_agents.report.standings": "aoi_agents.leaderboard.standings",
    "aoi_agents.report.style": "aoi_agents.support.drawing",
    "aoi_agents.scoring.leaderboard": "aoi_agents.leaderboard.contest",
    "aoi_agents.scoring.results": "aoi_agents.leaderboard.results",
    "aoi_agents.terminal": "aoi_agents.support.progress",
}
_RENAMED = [
    (agent.Agent, "first_notes", "initial_memory"),
    (agent.Agent, "new_mind", "new_state"),
    (agent.PolicyState, "notes", "memory"),
]


def _forwarding_to(name: str) -> property:
    return property(lambda self: getattr(self, name), lambda self, to: setattr(self, name, to))


class _OldPaths(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])


def install() -> None:
    sys.meta_path.append(_OldPaths())
    vars(agent)["Mind"] = agent.PolicyState
    for owner, old, new in _RENAMED:
        setattr(owner, old, _forwarding_to(new))
