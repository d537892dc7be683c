"""What has moved or been renamed. Released programs and pickles still find it as it was."""

from aoi_agents.scoring import agent
from aoi_gym.aliases import keep_old_paths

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


def install() -> None:
    keep_old_paths(MOVED)
    vars(agent)["Mind"] = agent.PolicyState
    for owner, old, new in _RENAMED:
        setattr(owner, old, _forwarding_to(new))
