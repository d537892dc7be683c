"""From a run's record to a Stable-Baselines3 model, and from the model back to tensors."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor

from aoi_agents.learning.contention.attempt_training import AttemptPolicy, AttemptPPO, WithAttempts
from aoi_agents.learning.contention.policies import BackoffPolicy, RandomAccessPolicy, WithTurns
from aoi_agents.learning.contention.timer_training import TimerPolicy, WithHistory
from aoi_agents.learning.inputs.base import age_scale
from aoi_agents.learning.inputs.extended import age_scales
from aoi_agents.learning.inputs.of_models import field_sizes
from aoi_agents.learning.runs import MULTIPLIERS, Run
from aoi_agents.learning.schedulers.algorithms import RelativePPO, TerminalDQN, TerminalPPO
from aoi_agents.learning.schedulers.policies import ScaledAges, TerminalDQNPolicy, TerminalPPOPolicy
from aoi_agents.learning.training.mixture import MixtureVecEnv
from aoi_agents.learning.training.shaping import ShapedReward
from aoi_agents.learning.vec_env import AoIVecEnv
from aoi_agents.mdp.fitted import design_model
from aoi_agents.mdp.time_scales import timescale
from aoi_agents.mdp.visits import model_settling
from aoi_gym import Scenario
from aoi_gym.env import EPISODE_SLOTS
from aoi_gym.spaces import Spaces
from aoi_gym.stages.slot import OBSERVATION_BOUND
from aoi_gym.support.rng import spread_seed

MakeEnv = Callable[..., VecEnv]
_POLICIES = {
    ("ppo", "scheduled"): TerminalPPOPolicy,
    ("dqn", "scheduled"): TerminalDQNPolicy,
    ("ppo", "random"): RandomAccessPolicy,
    ("ppo", "backoff"): BackoffPolicy,
}


class _SettledVecEnv(AoIVecEnv):
    """After a reset, round robin plays until the models have forgotten their start, unseen.

    Each env's share of a training is short, and terminals that start alike may long stay in step.
    """

    def reset(self) -> np.ndarray:
        observations, scenario = super().reset(), self.env.scenario
        for slot in range(model_settling(scenario) // 2):
            turn = (slot * scenario.channels + np.arange(scenario.channels)) % scenario.n_terminals
            observations = self.env._simulator.step(np.tile(turn, (self.num_envs, 1)))
        return observations


def _env(
    run: Run, scenario: Scenario | None, n_envs: int, reward_scale: float, make_env: MakeEnv | None
) -> VecEnv:
    """Make the training env, with what its policy needs around it."""
    if scenario is None:
        return MixtureVecEnv(n_envs, reward_scale, run.inputs)
    length = max(
        EPISODE_SLOTS, round(20 * timescale(design_model(scenario))), model_settling(scenario)
    )
    # All sub-envs restart together, which disturbs every value.
    if run.has_terminal_scheduler or run.policy == "contend":
        length *= 10
    elif run.remembers_attempts:
        length = 3 * max(scenario.n_terminals**2, 100)  # Much of it is then spent on settling.
    arguments = {"access": run.access, "buffer": run.buffer, "max_episode_steps": length}
    kind = _SettledVecEnv if scenario.terminal_model else AoIVecEnv
    plain = (
        make_env(n_envs, max_episode_steps=length)
        if make_env
        else kind(n_envs, scenario, **arguments)
    )
    if run.remembers_attempts:
        return WithAttempts(plain, reward_scale)
    env = ShapedReward(plain, reward_scale, run.inputs, charges_energy=not run.leaves_out_energy)
    if run.policy == "contend":
        return WithHistory(env)
    return WithTurns(env) if run.access == "backoff" else env


def _with_on_off_traffic(scenario: Scenario) -> Scenario:
    """Return what the networks know of a log. The zip keeps it, and must not hold the log."""
    fitted = {"arrival_rate": scenario.arrival_rate, "burst_length": scenario.burst_length}
    return scenario.replace(trace=None, **fitted) if scenario.trace else scenario


def _flat_scale(run: Run, scenario: Scenario) -> float | list[float]:
    """Return the divisors of an MLP's observation: an age's scale, or another column's range."""
    if run.inputs == 1:
        return age_scale(scenario)
    if scenario.terminal_model:
        return np.tile(field_sizes(scenario), scenario.n_terminals).tolist()
    highest = Spaces(scenario, buffer=run.buffer).bounds[1]
    scales = np.where(highest == OBSERVATION_BOUND, age_scales(scenario)[:, None], highest)
    return scales.ravel().tolist()


def build_model(run: Run, scenario: Scenario | None, make_env: MakeEnv | None = None) -> PPO | DQN:
    """Make the untrained model that the run describes, on ``make_env``'s envs or on new ones."""
    settings = dict(run.hyperparameters)
    del settings["steps"]
    env = _env(run, scenario, settings.pop("n_envs"), settings.pop("reward_scale"), make_env)
    width = settings.pop("width")
    rates = settings.pop("learning_rate"), settings.pop("final_learning_rate")
    policy: Any = TimerPolicy if run.policy == "contend" else _POLICIES[run.algo, run.access]
    arguments: dict[str, Any] = {
        "scenario": scenario and _with_on_off_traffic(scenario),
        "width": width,
        "inputs": run.inputs,
    }
    if run.policy == "mlp" and scenario:
        policy = "MlpPolicy"
        arguments = {
            "net_arch": [width, width],
            "features_extractor_class": ScaledAges,
            "features_extractor_kwargs": {"scale": _flat_scale(run, scenario)},
        }
    arguments["optimizer_kwargs"] = {"fused": True}
    algorithm: Any = PPO if run.algo == "ppo" else DQN
    if run.has_terminal_scheduler:
        algorithm = TerminalPPO if run.algo == "ppo" else TerminalDQN
    elif run.policy == "contend":
        algorithm = RelativePPO
    elif run.remembers_attempts:
        algorithm, policy = AttemptPPO, AttemptPolicy
    return algorithm(
        policy,
        env,
        learning_rate=LinearSchedule(*rates, end_fraction=1.0),
        policy_kwargs=arguments,
        seed=run.seed,
        device="cpu",
        **settings,
    )


def seed_model(model: PPO | DQN, run: Run) -> None:
    """Give it traffic that no other seed, no evaluation and no earlier stretch of this run has
    seen.
    """
    seed = spread_seed(run.seed, f"training from step {run.steps}")
    model.set_random_seed(seed % 2**32)
    assert model.env is not None
    model.env.seed(seed)


def _multipliers(model: Any) -> dict[str, Tensor]:
    found = getattr(model.env, "multipliers", None)
    return {MULTIPLIERS: torch.tensor(found.values)} if found else {}


def actor_weights(model: Any) -> dict[str, Tensor]:
    """Return the weights that acting needs, which leaves out the critic."""
    return _acting_layers(model) | _multipliers(model)


def _acting_layers(model: Any) -> dict[str, Tensor]:
    policy = model.policy
    if hasattr(policy, "actor"):
        return policy.actor.state_dict()
    if isinstance(model, PPO):
        layers, inputs = [*policy.mlp_extractor.policy_net, policy.action_net], policy
    else:
        layers, inputs = policy.q_net.q_net, policy.q_net
    weights = torch.nn.Sequential(*layers).state_dict(prefix="layers.")
    return weights | {"scale": torch.tensor(inputs.features_extractor.scale)}


def training_state(model: PPO | DQN) -> dict[str, Tensor]:
    """Return every network's weights, the optimizer's moments, and any multipliers."""
    state = dict(model.policy.state_dict(prefix="policy/")) | _multipliers(model)
    for number, moments in model.policy.optimizer.state_dict()["state"].items():
        state |= {f"optimizer/{number}/{name}": value for name, value in moments.items()}
    return state


def restore(model: Any, state: dict[str, Tensor]) -> None:
    """Load what ``training_state`` gave."""
    networks, optimizer = {}, model.policy.optimizer.state_dict()
    for key, tensor in state.items():
        match key.split("/"):
            case ["policy", name]:
                networks[name] = tensor
            case ["optimizer", number, name]:
                optimizer["state"].setdefault(int(number), {})[name] = tensor
    if MULTIPLIERS in state:
        model.env.multipliers.values = state[MULTIPLIERS].numpy()
    model.policy.load_state_dict(networks)
    model.policy.optimizer.load_state_dict(optimizer)
