"""Hyperparameters: what can be set, and the defaults that follow from the scenario.

The defaults were chosen by trial. A discount is ``1 - 1 / (k horizon)``, where the *horizon* is a
round of all terminals plus two waits for a packet: about how long an action matters.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from aoi_agents.learning.runs import ALGORITHMS, MAX_WIDTH, POLICIES, TRAFFIC_FEATURES
from aoi_gym import InputError, Scenario
from aoi_gym.stages.access import ACCESS_MODES
from aoi_gym.support.errors import (
    UnsupportedError,
    real_number,
    require_known,
    true_or_false,
    whole_number,
)

WIDTH = 32
# Rewards and values are both this small, so that DQN's Huber loss stays quadratic and unbiased.
REWARD_SCALE = 0.1
MAX_SEED = 2**32 - 1  # Stable-Baselines3 seeds NumPy's old generator
_MAX_STORED = 5 * 10**8  # terminal-steps in a buffer or a batch


@dataclass(frozen=True)
class Hyperparameters:
    """Stable-Baselines3's names. Defaults follow from the scenario; these are cell-10's."""

    steps: int | None = None
    """Env steps in all."""
    n_envs: int | None = None
    """Envs stepped at once."""
    width: int | None = None
    """Units in a hidden layer."""
    learning_rate: float | None = None
    """Adam's step at the start."""
    final_learning_rate: float | None = None
    """What it falls to, in a straight line."""
    gamma: float | None = None
    """The discount."""
    reward_scale: float | None = None
    """Multiplies the centred and normalized reward."""
    batch_size: int | None = None
    """Steps in a gradient's batch."""
    n_steps: int | None = None
    """PPO: steps of each env between updates. DQN: steps in a return."""
    max_grad_norm: float | None = None
    """Gradients are clipped to this length."""
    n_epochs: int | None = None
    """PPO: passes over each rollout."""
    gae_lambda: float | None = None
    """PPO: the advantage estimate's lambda."""
    clip_range: float | None = None
    """PPO: how far an update may change a probability."""
    clip_range_vf: float | None = None
    """PPO: how far an update may change a value."""
    ent_coef: float | None = None
    """PPO: the weight of entropy."""
    vf_coef: float | None = None
    """PPO: the weight of the critic's loss."""
    target_kl: float | None = None
    """PPO: the divergence at which an update stops early."""
    normalize_advantage: bool | None = None
    """PPO: whether advantages are standardized."""
    buffer_size: int | None = None
    """DQN: steps kept for replay."""
    learning_starts: int | None = None
    """DQN: random steps before learning."""
    train_freq: int | None = None
    """DQN: steps of each env between updates."""
    gradient_steps: int | None = None
    """DQN: batches in an update."""
    target_update_interval: int | None = None
    """DQN: env steps between updates of the target network."""
    tau: float | None = None
    """DQN: how far the target network then moves."""
    exploration_fraction: float | None = None
    """DQN: the share of training over which exploration falls."""
    exploration_initial_eps: float | None = None
    """DQN: the probability of a random action at the start."""
    exploration_final_eps: float | None = None
    """DQN: and at the end."""


_TYPES = {each.name: each.type for each in dataclasses.fields(Hyperparameters)}
_FRACTIONS = ("gamma", "gae_lambda", "tau", "exploration_initial_eps", "exploration_final_eps")
_MAY_BE_ZERO = ("final_learning_rate", "ent_coef", "vf_coef", "learning_starts", *_FRACTIONS)


def _terminal_defaults(algo: str, scenario: Scenario | None, horizon: float) -> dict[str, Any]:
    """Return where a terminal scheduler differs. With its control variate, it can look further
    ahead.
    """
    own: dict[str, Any] = {"gamma": round(1 - 1 / (8 * horizon), 6)}
    if algo == "ppo":
        own |= {"gae_lambda": 0.9, "ent_coef": 0.005}
        if scenario and scenario.energy_budget:  # The best action changes as the multipliers do.
            own["ent_coef"] = 0.03
    else:  # It has to see what comes of passing over a terminal that is due.
        own |= {"n_steps": 1, "target_update_interval": 512, "exploration_final_eps": 0.1}
    if scenario is None:
        own |= {"steps": 5_500_000, "gamma": 0.995, "n_envs": 256, "batch_size": 1024}
        return own | (
            {"n_steps": 64, "gae_lambda": 0.95, "ent_coef": 0.01} if algo == "ppo" else {}
        )
    count = scenario.n_terminals
    if not scenario.features:
        return own | {"steps": min(max(100_000 * count, 600_000), 1_200_000)}
    most = 2_000_000 if scenario.terminal_model else 4_000_000  # A model's rewards have less noise.
    own["steps"] = min(max(400_000 * count, 1_500_000), most)
    return own | ({"n_envs": 512, "batch_size": 1024} if count <= 500 else {})


def _defaults(algo: str, policy: str, access: str, scenario: Scenario | None) -> dict[str, Any]:
    is_scheduled, is_ppo, round_slots, horizon = access == "scheduled", algo == "ppo", 1.0, 1.0
    if scenario and scenario.terminal_model:
        round_slots = scenario.n_terminals / scenario.channels
        horizon = 2 * round_slots + 2
    elif scenario:
        round_slots = float(np.sum(1 / np.array(scenario.success_prob))) / scenario.channels
        horizon = round_slots + 2 * float(np.mean(1 / scenario.arrival_chances()[1]))
    most_steps = 3_000_000 if is_scheduled else 1_000_000
    shared = {
        "steps": min(max(100_000 * round(2 * round_slots), 600_000), most_steps),
        "n_envs": 128 if is_ppo else 256,
        "width": 64 if policy == "mlp" else WIDTH,
        "learning_rate": 5e-3 if is_scheduled else 1e-2,
        "final_learning_rate": 0.0,
        "gamma": round(1 - 1 / horizon, 6),
        "reward_scale": REWARD_SCALE,
        "batch_size": 512,
    }
    is_terminal = is_scheduled and policy == "terminal"
    changes = _terminal_defaults(algo, scenario, horizon) if is_terminal else {}
    if policy == "contend" and scenario:
        steps = min(max(75_000_000 // scenario.n_terminals, 1_000_000), 3_000_000)
        gamma = round(1 - 1 / (4 * horizon), 6)
        changes = {"steps": steps, "gamma": gamma, "gae_lambda": 0.85, "n_epochs": 2}
    elif access == "random" and scenario:
        changes = {"steps": 4_000_000, "n_envs": 256, "batch_size": 2048, "learning_rate": 5e-3}
        changes |= {"gamma": round(1 - 1 / (4 * horizon), 6), "gae_lambda": 0.8, "ent_coef": 0.003}
    own: dict[str, Any]
    if is_ppo:
        own = {
            "n_steps": 32,
            "max_grad_norm": 0.5,
            "n_epochs": 1,
            "gae_lambda": 0.7,
            "clip_range": 0.2,
            "clip_range_vf": None,
            "ent_coef": 0.02 if is_scheduled else 0.0,
            "vf_coef": 0.5,
            "target_kl": None,
            "normalize_advantage": True,
        }
    else:
        own = {
            "n_steps": 3,
            "max_grad_norm": 10.0,
            "buffer_size": 100_000,
            "learning_starts": 4096,
            "train_freq": 2,
            "gradient_steps": 1,
            "target_update_interval": 2048,
            "tau": 1.0,
            "exploration_fraction": 0.1,
            "exploration_initial_eps": 0.3,
            "exploration_final_eps": 0.01,
        }
    return shared | own | changes


def _checked(name: str, value: Any) -> Any:
    if _TYPES[name] == bool | None:
        return true_or_false(name, value)
    if _TYPES[name] == int | None:
        low = {"batch_size": 2, "learning_starts": 0}.get(name, 1)
        return whole_number(name, value, low, MAX_WIDTH if name == "width" else 10**12)
    high = 1 if name in _FRACTIONS else 1e6
    return real_number(name, value, 0, high, above=name not in _MAY_BE_ZERO)


def access_for(policy: str, access: str) -> str:
    """Policy contend implies backoff access, where scheduled is only the default."""
    return "backoff" if (policy, access) == ("contend", "scheduled") else access


def resolve(
    algo: str, policy: str, access: str, scenario: Scenario | None, given: dict[str, Any]
) -> dict[str, Any]:
    """Return every hyperparameter of a training, checked. No scenario means randomly drawn ones."""
    require_known("algorithm", [algo], ALGORITHMS)
    require_known("policy", [policy], POLICIES)
    require_known("access mode", [access], ACCESS_MODES)
    if policy == "contend":
        if (algo, access) != ("ppo", "backoff"):
            raise InputError("Policy contend is learned with algo ppo and backoff access only.")
    elif access != "scheduled" and (algo, policy) != ("ppo", "terminal"):
        raise InputError(f"{access!r} access is learned with algo ppo, and policy terminal only.")
    if scenario is None and (policy, access) != ("terminal", "scheduled"):
        raise InputError("A generalist needs policy terminal and scheduled access.")
    if scenario and access != "scheduled":
        advice = "Use scheduled access, or train Stable-Baselines3's own policies on the env."
        if scenario.feedback_loss and policy != "contend":
            advice = "Use policy contend, with backoff access."
        handled = (*TRAFFIC_FEATURES, *["feedback_loss"] * (policy == "contend"))
        scenario.require_only(handled, f"Training for {access!r} access", advice)
    if scenario and scenario.channels > 1 and (algo, policy) == ("dqn", "mlp"):
        raise UnsupportedError(
            f"Stable-Baselines3's DQN takes one choice a step, and {scenario.name} has "
            f"{scenario.channels} channels. Use policy terminal, or algo ppo."
        )
    given = {name: value for name, value in given.items() if value is not None}
    settings = _defaults(algo, policy, access, scenario)
    require_known(f"{algo} hyperparameter", given, settings)
    settings |= {name: _checked(name, value) for name, value in given.items()}
    rollout = settings["n_envs"] * settings["n_steps"]
    if algo == "ppo" and rollout < 2:
        raise InputError("PPO needs two steps between updates. Raise n_envs or n_steps.")
    stored = max(rollout, settings.get("buffer_size", 0), 20 * settings["batch_size"])
    if stored * (scenario.n_terminals if scenario else 256) > _MAX_STORED:
        raise InputError(
            f"Buffers and batches of {stored:,} steps take over 8 GB with this many terminals. "
            "Lower n_envs, n_steps, batch_size or buffer_size."
        )
    return settings
