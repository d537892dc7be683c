"""What plays aoi-gym's environment, and what measures the play."""

import importlib
from typing import TYPE_CHECKING, Any

from aoi_agents import aliases
from aoi_agents.comparison.board import Leaderboard
from aoi_agents.comparison.calls import compare, evaluate
from aoi_agents.comparison.pictures import plot_policy_map, plot_sample_path
from aoi_agents.hindsight.bound import tight_bound
from aoi_agents.optimum.limits import TooLargeError
from aoi_agents.optimum.solver import Solution, solve
from aoi_agents.registry import AGENT_NAMES, make
from aoi_agents.scoring.agent import Agent
from aoi_agents.scoring.drift import DriftWarning
from aoi_agents.scoring.own_index import ranking_agent
from aoi_agents.scoring.score import Estimate, Score
from aoi_agents.theory.bound import lower_bound
from aoi_agents.theory.closed_forms import (
    decoupled_cost,
    decoupled_threshold,
    randomized_aoi,
    whittle_index,
)
from aoi_agents.theory.exact_index import NotIndexableError, exact_whittle_index
from aoi_agents.theory.fitted import without_trace

if TYPE_CHECKING:
    from aoi_agents.learning.policies import TerminalDQNPolicy, TerminalPPOPolicy
    from aoi_agents.learning.shaping import ShapedReward
    from aoi_agents.learning.training import resume, train
    from aoi_agents.learning.vec_env import AoIVecEnv

__all__ = [
    "AGENT_NAMES",
    "Agent",
    "AoIVecEnv",
    "DriftWarning",
    "Estimate",
    "Leaderboard",
    "NotIndexableError",
    "Score",
    "ShapedReward",
    "Solution",
    "TerminalDQNPolicy",
    "TerminalPPOPolicy",
    "TooLargeError",
    "compare",
    "decoupled_cost",
    "decoupled_threshold",
    "evaluate",
    "exact_whittle_index",
    "lower_bound",
    "make",
    "plot_policy_map",
    "plot_sample_path",
    "randomized_aoi",
    "ranking_agent",
    "resume",
    "solve",
    "tight_bound",
    "train",
    "whittle_index",
    "without_trace",
]

aliases.install()

_NEED_TORCH = {
    "AoIVecEnv": "vec_env",
    "ShapedReward": "shaping",
    "TerminalDQNPolicy": "policies",
    "TerminalPPOPolicy": "policies",
    "resume": "training",
    "train": "training",
}


def __getattr__(name: str) -> Any:
    if name not in _NEED_TORCH:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.learning.{_NEED_TORCH[name]}"), name)
