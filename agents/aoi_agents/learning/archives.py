"""Stable-Baselines3 zips. They hold pickles, so only ``make`` with ``allow_pickle`` comes here."""

from pathlib import Path
from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.dqn.policies import DQNPolicy

from aoi_agents.learning.features import traits
from aoi_agents.learning.policies import Reader
from aoi_gym import InputError, Scenario
from aoi_gym.errors import UnsupportedError

_ACCESS = {
    spaces.Discrete: "scheduled",
    spaces.MultiBinary: "random",
    spaces.MultiDiscrete: "backoff",
}


def load_archive(path: Path, scenario: Scenario) -> Any:
    try:
        data = load_from_zip_file(path, device="cpu")[0] or {}
        algorithm: Any = DQN if issubclass(data["policy_class"], DQNPolicy) else PPO
        model = algorithm.load(path, device="cpu", custom_objects={"replay_buffer_class": None})
        model.access = _ACCESS[type(model.action_space)]
    except Exception as error:  # Unpickling can fail in any way.
        raise InputError(
            f"{path} is not a PPO or DQN zip for this env: {error!r}. For another algorithm, "
            "load it yourself and pass it to aoi_agents.evaluate."
        ) from None
    if model.observation_space.shape != (2 * scenario.n_terminals,):
        raise UnsupportedError(
            f"{path} takes observations of shape {model.observation_space.shape}, which "
            f"{scenario.n_terminals} terminals do not give. Use its run folder, or its scenario."
        )
    for module in model.policy.modules():
        if isinstance(module, Reader):
            module.fixed = torch.from_numpy(traits(scenario))
    return model
