"""PPO for ppo-random. Terminals share one actor; only the critic sees them all.

Three things are added to PPO.

- Every second episode begins in a jam, with all terminals stale and out of luck.
- The size of a terminal's news is an input only in the last quarter. Seen from the start, it leads
  straight to threshold ALOHA, which is a local optimum that no gradient leaves.
- A gradient changes each terminal's habit a little, and cannot move a rhythm that all keep: those
  that left it early would collide with the rest. So now and then the policy is tried with all its
  waits some slots shorter or longer, and the best of those is kept.
"""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import BernoulliDistribution
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn
from torch import Tensor, nn

from aoi_agents.agent.base import PolicyState
from aoi_agents.evaluation.rollout import Rollout
from aoi_agents.learning.contention.attempt_network import (
    ITEMS,
    AttemptActor,
    AttemptAgent,
    Scales,
    SituationNetwork,
    blank_memory,
    note_attempt,
    scales_of,
    situation,
)
from aoi_agents.learning.contention.memory_wrapper import WithMemory
from aoi_agents.learning.schedulers.algorithms import RelativePPO
from aoi_agents.learning.schedulers.networks import last_layer
from aoi_agents.learning.schedulers.policies import SharedActorCritic
from aoi_agents.learning.settings import REWARD_SCALE
from aoi_agents.mdp.view import View, new_view
from aoi_gym.jit.compiler import kernel

_SITUATION, _STALENESS = range(2)  # a terminal's columns. The second is for the critic alone.
_MOST_STALE = 8.0  # usual waits, past which the reward grows as a logarithm
_CROWD = 4  # numbers by which the critic sums up the terminals
_WITH_GAINS = 0.25  # of the training
_TRIALS, _TRIAL_ENVS = 48, 16  # of other waits, in a training
_LEAST_TRIAL, _MOST_TRIAL_WORK = 2000, 10**7  # slots, and terminal-slots


@kernel
def _describe_all(scales: Scales, view: View, state: PolicyState, rows: np.ndarray) -> None:
    for n in range(len(view.a)):
        own = state.memory[ITEMS * n :]
        for i in range(len(rows)):
            stale = (view.a[n, i] + view.d[n, i]) / scales.usual_gain[n]
            if stale > _MOST_STALE:
                stale = _MOST_STALE * (1 + np.log(stale / _MOST_STALE))
            rows[i, n, _SITUATION] = situation(scales, view, own, n, i)
            rows[i, n, _STALENESS] = stale


@kernel
def _note_all(view: View, state: PolicyState, actions: np.ndarray) -> None:
    for n in range(len(view.a)):
        for i in range(len(actions)):
            if actions[i, n]:
                note_attempt(view, state.memory[ITEMS * n :], n, i)


class WithAttempts(WithMemory):
    """Replaces each terminal's observation by its situation.

    The reward is minus the mean AoI, in usual waits. It keeps the packets' own ages, since an AoI
    moves only at a delivery, and so has far less noise than a gain.
    """

    def __init__(self, venv: VecEnv, reward_scale: float) -> None:
        self._scenario, self._names = (venv.get_attr(x, 0)[0] for x in ("scenario", "columns"))
        self._terminals = self._scenario.n_terminals
        self._scales = scales_of(self._scenario, self._terminals)
        worth = self._scales.usual_gain * self._scenario.weight
        self._worth = (reward_scale * worth / worth.sum()).astype(np.float32)
        super().__init__(venv, spaces.Box(0, np.inf, (self._terminals, 2)))

    def _restart(self) -> None:
        memory = np.repeat(blank_memory(self._terminals)[:, None], self.num_envs, axis=1)
        self._state = PolicyState(np.zeros(0, np.uint64), memory, np.zeros((0, 0), np.int64))
        self._is_fresh = True

    def _described(self, observations: Any) -> np.ndarray:
        if self._is_fresh:
            simulator, self._is_fresh = self.venv.env._simulator, False  # type: ignore[attr-defined]
            simulator.model.slot.d[:, ::2] = np.ceil(3 * self._scales.usual_gain)[:, None]
            observations = simulator.observations()
        shape = (self.num_envs, self._terminals, -1)
        columns = np.reshape(observations, shape).T.astype(np.float64, order="C")
        self._view = new_view(self._scenario, dict(zip(self._names, columns, strict=True)), -1)
        rows = np.empty((*shape[:2], 2), np.float32)
        _describe_all(self._scales, self._view, self._state, rows)
        return rows

    def step_async(self, actions: np.ndarray) -> None:
        _note_all(self._view, self._state, actions)
        super().step_async(actions)

    def step_wait(self) -> VecEnvStepReturn:
        rows, _, dones, infos = super().step_wait()
        after: Any = (
            np.array([info["terminal_observation"] for info in infos]) if dones[0] else rows
        )
        return rows, -after[..., _STALENESS] @ self._worth, dones, infos


class _Critic(nn.Module):
    """V = N (the mean of each terminal's own value + a function of how they crowd each other)."""

    def __init__(self, width: int, terminals: int) -> None:
        super().__init__()
        self.own = SituationNetwork(width, terminals, 2 + _CROWD)
        nn.init.normal_(self.own.output.weight[2:], std=0.3)
        self.crowd = nn.Sequential(nn.Linear(_CROWD + 1, width), nn.SiLU(), last_layer(width))

    def forward(self, situations: Tensor, staleness: Tensor) -> Tensor:
        table = self.own()
        own = nn.functional.embedding_bag(situations, table, mode="mean")
        slopes = table[:, 1].index_select(0, situations.flatten()).view_as(staleness) - 0.5
        crowd = self.crowd(torch.cat([own[:, 2:], staleness.mean(1, keepdim=True) / 2], dim=1))
        value = own[:, :1] + (slopes * staleness).mean(1, keepdim=True) + crowd
        return value * situations.shape[1] * REWARD_SCALE


class AttemptPolicy(SharedActorCritic):
    """It needs ``WithAttempts``."""

    def _build_networks(self, scenario: Any, width: int, inputs: int | None) -> None:
        count, self.scenario = scenario.n_terminals, scenario
        self.actor, self.critic = AttemptActor(width, count), _Critic(width, count)

    def _heads(self, observations: Any) -> tuple[Any, Tensor]:
        situations = observations[..., _SITUATION].long()
        logits = self.actor().index_select(0, situations.flatten()).view_as(situations)
        distribution = BernoulliDistribution(logits.shape[1]).proba_distribution(logits)
        return distribution, self.critic(situations, observations[..., _STALENESS])

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return super()._predict(observation, deterministic=False)  # the probability is the policy


class AttemptPPO(RelativePPO):
    """PPO that also tries its policy with all waits shorter or longer."""

    tries_other_waits = True

    def train(self) -> None:
        self.policy.actor.gains.requires_grad_(self._current_progress_remaining < _WITH_GAINS)
        super().train()
        since_trial = self.num_timesteps % (self._total_timesteps / _TRIALS)
        if self.tries_other_waits and since_trial < self.n_envs * self.n_steps:
            self._choose_haste()

    def _choose_haste(self) -> None:
        actor, seed = self.policy.actor, int(torch.randint(2**62, ()))
        steps = np.geomspace(1, max(2, actor.terminals // 5), 3).round().astype(int).tolist()
        changes = sorted({0, *steps, *(-step for step in steps)}, key=abs)
        tried = [int(actor.haste) + change for change in changes]
        best = min(tried, key=lambda haste: self._cost_with(haste, seed))
        actor.haste[...] = self.policy.critic.own.haste[...] = best

    def _cost_with(self, haste: int, seed: int) -> float:
        """Return the cost soon after a cold start, so that a policy must also settle quickly."""
        self.policy.actor.haste[...] = haste
        agent = AttemptAgent(self.policy.scenario, None, self.policy.actor)
        most = _MOST_TRIAL_WORK // (_TRIAL_ENVS * agent.scenario.n_terminals)
        slots = max(min(agent.settling // 4, most), _LEAST_TRIAL)
        rollout = Rollout(agent, agent.scenario, seed, _TRIAL_ENVS)
        rollout.run(slots)
        return float(rollout.run(slots).mean())
