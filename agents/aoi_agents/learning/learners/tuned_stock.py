"""Stable-Baselines3's algorithms with their usual network, and settings that suit the suite.

Of those in ``benchmarks/learner_settings.py``, these settings have the highest mean score.
"""

import importlib.util
from typing import Any

from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.utils import LinearSchedule

from aoi_agents.learning.learners.stock import learn_stock
from aoi_gym import InputError

ENVS = 16
SETTINGS: dict[Any, dict[str, Any]] = {
    PPO: {
        "learning_rate": 2e-3,
        "gamma": 0.8,
        "gae_lambda": 0.8,
        "n_steps": 64,
        "batch_size": 256,
        "n_epochs": 5,
        "ent_coef": 0.01,
    },
    A2C: {"learning_rate": 3e-3, "gamma": 0.9, "gae_lambda": 0.8, "normalize_advantage": True},
    DQN: {
        "learning_rate": 2e-3,
        "gamma": 0.8,
        "policy_kwargs": {"net_arch": [128, 128]},
        "batch_size": 128,
        "train_freq": 2,
        "target_update_interval": 1000,
        "learning_starts": 2000,
        "buffer_size": 100_000,
        "exploration_fraction": 0.3,
        "exploration_final_eps": 0.02,
    },
}


def learn_with(algorithm: Any, settings: dict[str, Any], task: Any) -> Any:
    """The learning rate falls to 0 in a straight line."""
    settings = settings | {"learning_rate": LinearSchedule(settings["learning_rate"], 0, 1)}
    if algorithm is not A2C:  # which has no Adam. The fused one is the same, and faster.
        fused = {"optimizer_kwargs": {"fused": True, "eps": 1e-5}}
        settings["policy_kwargs"] = fused | settings.get("policy_kwargs", {})
    return learn_stock(algorithm, task, ENVS, **settings)


def sb3_ppo(task: Any) -> Any:
    return learn_with(PPO, SETTINGS[PPO], task)


def sb3_a2c(task: Any) -> Any:
    return learn_with(A2C, SETTINGS[A2C], task)


def sb3_dqn(task: Any) -> Any:
    return learn_with(DQN, SETTINGS[DQN], task)


def sb3_maskable_ppo(task: Any) -> Any:
    if not importlib.util.find_spec("sb3_contrib"):
        raise InputError("sb3-maskable-ppo needs sb3-contrib. Run: pip install sb3-contrib")
    from sb3_contrib import MaskablePPO

    return learn_with(MaskablePPO, SETTINGS[PPO], task)
