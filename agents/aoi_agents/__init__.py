"""What plays aoi-gym's environment, and what measures the play."""

import importlib
from typing import TYPE_CHECKING, Any

from aoi_agents import aliases
from aoi_agents.agent.base import Agent
from aoi_agents.api import compare, evaluate
from aoi_agents.benchmarking.result import Benchmark
from aoi_agents.benchmarking.running import benchmark
from aoi_agents.benchmarking.task import LearningTask
from aoi_agents.evaluation.drift import DriftWarning
from aoi_agents.evaluation.score import Score
from aoi_agents.leaderboard.board import Leaderboard
from aoi_agents.loading import AGENT_NAMES, make
from aoi_agents.mdp.caps import CapWarning
from aoi_agents.mdp.closed_forms import (
    decoupled_cost,
    decoupled_threshold,
    randomized_aoi,
    whittle_index,
)
from aoi_agents.mdp.fitted import without_trace
from aoi_agents.own_index.ranking_agent import ranking_agent
from aoi_agents.plots import plot_indices, plot_policy_map, plot_sample_path
from aoi_agents.solvers.information_relaxation.bound import tight_bound
from aoi_agents.solvers.optimum.limits import TooLargeError
from aoi_agents.solvers.optimum.solver import Solution, solve
from aoi_agents.solvers.relaxation.base_index import exact_whittle_index
from aoi_agents.solvers.relaxation.bound import lower_bound
from aoi_agents.solvers.relaxation.index_scan import NotIndexableError
from aoi_agents.solvers.relaxation.model_indices import WhittleIndices, whittle_indices
from aoi_agents.support.estimates import Estimate

if TYPE_CHECKING:
    from aoi_agents.learning.schedulers.policies import TerminalDQNPolicy, TerminalPPOPolicy
    from aoi_agents.learning.terminal_vec_env import TerminalVecEnv
    from aoi_agents.learning.training.shaping import ShapedReward
    from aoi_agents.learning.training.trainer import resume, train
    from aoi_agents.learning.vec_env import AoIVecEnv

__all__ = [
    "AGENT_NAMES",
    "Agent",
    "AoIVecEnv",
    "Benchmark",
    "CapWarning",
    "DriftWarning",
    "Estimate",
    "Leaderboard",
    "LearningTask",
    "NotIndexableError",
    "Score",
    "ShapedReward",
    "Solution",
    "TerminalDQNPolicy",
    "TerminalPPOPolicy",
    "TerminalVecEnv",
    "TooLargeError",
    "WhittleIndices",
    "benchmark",
    "compare",
    "decoupled_cost",
    "decoupled_threshold",
    "evaluate",
    "exact_whittle_index",
    "lower_bound",
    "make",
    "plot_indices",
    "plot_policy_map",
    "plot_sample_path",
    "randomized_aoi",
    "ranking_agent",
    "resume",
    "solve",
    "tight_bound",
    "train",
    "whittle_index",
    "whittle_indices",
    "without_trace",
]

aliases.install()

_NEED_TORCH = {
    "AoIVecEnv": "vec_env",
    "ShapedReward": "training.shaping",
    "TerminalDQNPolicy": "schedulers.policies",
    "TerminalPPOPolicy": "schedulers.policies",
    "TerminalVecEnv": "terminal_vec_env",
    "resume": "training.trainer",
    "train": "training.trainer",
}


def __getattr__(name: str) -> Any:
    if name not in _NEED_TORCH:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.learning.{_NEED_TORCH[name]}"), name)
