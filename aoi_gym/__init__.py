"""Age of information in wireless multiaccess channels, as a Gymnasium environment.

Importing this package registers ``AoI-MAC-v0``.
"""

import gymnasium

from aoi_gym import aliases, terminals
from aoi_gym.catalog import SCENARIO_NAMES
from aoi_gym.env import EPISODE_SLOTS, MultiAccessAoIEnv
from aoi_gym.scenario import Scenario
from aoi_gym.stages.feedback_erasure import MISSED
from aoi_gym.stages.slot import Outcome
from aoi_gym.support.errors import InputError
from aoi_gym.terminals import TabularArm, TerminalModel
from aoi_gym.traces import Trace
from aoi_gym.vector import MultiAccessAoIVectorEnv

__version__ = "0.2.0"
__all__ = [
    "MISSED",
    "SCENARIO_NAMES",
    "InputError",
    "MultiAccessAoIEnv",
    "MultiAccessAoIVectorEnv",
    "Outcome",
    "Scenario",
    "TabularArm",
    "TerminalModel",
    "Trace",
    "__version__",
    "terminals",
]

aliases.keep_old_paths(aliases.MOVED)
gymnasium.register(
    id="AoI-MAC-v0",
    entry_point="aoi_gym.env:MultiAccessAoIEnv",
    vector_entry_point="aoi_gym.vector:MultiAccessAoIVectorEnv",
    max_episode_steps=EPISODE_SLOTS,
    # The env checks its input and the order of calls itself, faster than the wrappers do.
    order_enforce=False,
    disable_env_checker=True,
)
