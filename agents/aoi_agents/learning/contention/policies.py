"""PPO for terminals that decide alone, trained centrally.

All terminals share one actor, which sees one terminal at a time. Only the critic sees them all, and
it is not needed once training is over.
"""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import BernoulliDistribution
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor
from torch.nn.functional import logsigmoid

from aoi_agents.baselines.contention.turn_queue import next_place
from aoi_agents.learning.contention.memory_wrapper import WithMemory
from aoi_agents.learning.contention.networks import (
    ChannelCritic,
    ProbabilityActor,
    TurnActor,
    first_turn_taken,
    with_place,
)
from aoi_agents.learning.inputs.base import INPUTS, features
from aoi_agents.learning.schedulers.networks import Critic
from aoi_agents.learning.schedulers.policies import SharedActorCritic
from aoi_agents.learning.schedulers.reader import Reader
from aoi_gym.jit.compiler import kernel
from aoi_gym.stages.access import Contention, contend
from aoi_gym.stages.slot import FEEDBACK_ROWS, OBSERVATION_BOUND, OFFSET, OUTCOME, WAIT

_COLUMNS = 4  # a, d, the place in the queue, and the channel's offset


class RandomAccessPolicy(SharedActorCritic):
    """Each terminal transmits with a probability that follows from its own ages."""

    def _build_networks(self, scenario: Any, width: int, inputs: int | None) -> None:
        self.read = Reader(self.observation_space, scenario, 1)
        self.actor, self.critic = ProbabilityActor(width), Critic(width, INPUTS)

    def _heads(self, observations: Any) -> tuple[Any, Tensor]:
        rows, terminals = self.read.rows(observations), self.read.terminals(observations)
        logits = self.actor(rows[..., 0], rows[..., 1], self.read.traits)
        distribution = BernoulliDistribution(rows.shape[1]).proba_distribution(logits)
        return distribution, self.critic(terminals)

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return super()._predict(observation, deterministic=False)  # the probability is the policy


@kernel
def _move_all(places: np.ndarray, channel: np.ndarray, minislots: int) -> None:
    for n in range(len(places)):
        for i in range(places.shape[1]):
            feedback = channel[OUTCOME, i], channel[WAIT, i]
            places[n, i] = next_place(places[n, i], *feedback, len(places), minislots)


class WithTurns(WithMemory):
    """Adds what each terminal can work out from the public feedback to its observation."""

    def __init__(self, venv: VecEnv) -> None:
        scenario = venv.get_attr("scenario", 0)[0]
        self._terminals, self._minislots = scenario.n_terminals, scenario.minislots
        super().__init__(venv, spaces.Box(0, OBSERVATION_BOUND, (_COLUMNS * self._terminals,)))
        self._restart()

    def _restart(self) -> None:
        self._places = np.repeat(np.arange(float(self._terminals))[:, None], self.num_envs, axis=1)
        self._channel = np.zeros((FEEDBACK_ROWS, self.num_envs), np.int64)

    def _described(self, observations: Any) -> np.ndarray:
        rows = np.empty((self.num_envs, self._terminals, _COLUMNS), np.float32)
        rows[..., :2] = np.reshape(observations, (self.num_envs, -1, 2))
        rows[..., 2], rows[..., 3] = self._places.T, self._channel[OFFSET, :, None]
        return rows.reshape(self.num_envs, -1)

    def step_async(self, actions: np.ndarray) -> None:
        timers = actions.T.astype(np.int64, order="C")
        contend(Contention(self._minislots, True), self._channel, timers, 0, self.num_envs)
        _move_all(self._places, self._channel, self._minislots)
        super().step_async(actions)


class _Timers:
    """The distribution of all terminals' timers."""

    def __init__(self, logits: Tensor, turns: Tensor, minislots: int) -> None:
        self._logits, self._turns, self._minislots = logits, turns, minislots

    def get_actions(self, deterministic: bool = False) -> Tensor:
        uniform = torch.rand_like(self._logits)
        return first_turn_taken(self._logits, self._turns, uniform, self._minislots)

    def log_prob(self, timers: Tensor) -> Tensor:
        """Of the winning timer alone. Later turns change nothing, and would only add noise."""
        winning = timers.amin(dim=1)[:, None, None]
        takes = (self._turns == winning) & (winning < self._minislots)
        terms = logsigmoid(torch.where(takes, self._logits, -self._logits))
        return (terms * (self._turns <= winning)).sum(dim=(1, 2))

    def entropy(self) -> None:
        """PPO then estimates it from the samples."""


class BackoffPolicy(SharedActorCritic):
    """Each terminal decides at each of its turns whether to take it. It needs ``WithTurns``."""

    def _build_networks(self, scenario: Any, width: int, inputs: int | None) -> None:
        self.read = Reader(self.observation_space, scenario, 1, _COLUMNS - 2)
        self.actor, self.critic = TurnActor(width), ChannelCritic(width, INPUTS + 2)
        self._minislots = scenario.minislots

    def _heads(self, observations: Any) -> tuple[Any, Tensor]:
        rows = self.read.rows(observations)
        a, d, traits = rows[..., 0], rows[..., 1], self.read.traits
        place, offset = rows[..., 2], rows[:, :1, 3] / self._minislots
        inputs = with_place(features(a, d, traits), place)
        logits, turns = self.actor(inputs, d, traits, place, self._minislots)
        timers = _Timers(logits, turns, self._minislots)
        return timers, self.critic(inputs, offset)
