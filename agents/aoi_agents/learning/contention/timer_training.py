"""PPO for ppo-contend. Terminals share one actor; only the critic sees them all."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor
from torch.nn.functional import logsigmoid

from aoi_agents.agent.base import PolicyState
from aoi_agents.baselines.contention.history import ITEMS, TIMER, blank_history, delay
from aoi_agents.baselines.contention.protocol import is_ready
from aoi_agents.learning.contention.memory_wrapper import WithMemory
from aoi_agents.learning.contention.networks import ChannelCritic
from aoi_agents.learning.contention.timer_inputs import (
    TIMER_INPUTS,
    describe,
    is_overdue,
    listen,
    timer_traits,
)
from aoi_agents.learning.contention.timer_network import (
    LEAST_LOG_SPREAD,
    MOST_LOG_SPREAD,
    TimerActor,
)
from aoi_agents.learning.schedulers.networks import through
from aoi_agents.learning.schedulers.policies import SharedActorCritic
from aoi_agents.mdp.view import View, new_view
from aoi_gym import MISSED
from aoi_gym.jit.compiler import kernel
from aoi_gym.stages.access import contend, contention_of
from aoi_gym.stages.slot import FEEDBACK_ROWS, OFFSET, OUTCOME

# After a terminal's inputs: the least timer that it may take, whether the network chooses, and the
# channel's offset, which is for the critic alone.
_LEAST, _CHOOSES, _OFFSET, _COLUMNS = range(TIMER_INPUTS, TIMER_INPUTS + 4)


@kernel
def _describe_all(
    traits: np.ndarray, silence: int, view: View, state: PolicyState, rows: np.ndarray
) -> None:
    listen(view, state)
    for i in range(len(rows)):
        for n in range(len(view.a)):
            row, ready = rows[i, n], is_ready(view, n, i)
            describe(traits, view, state, n, i, row)
            row[_LEAST] = min(delay(state.memory[ITEMS * n :], i), silence) if ready else silence
            row[_CHOOSES] = ready and not is_overdue(traits, view, n, i)
            row[_OFFSET] = state.channel[OFFSET, i] / silence


class WithHistory(WithMemory):
    """Replaces each terminal's observation by its network's inputs."""

    def __init__(self, venv: VecEnv) -> None:
        self._scenario, self._names = (
            venv.get_attr(name, 0)[0] for name in ("scenario", "columns")
        )
        self._traits, self._rng = timer_traits(self._scenario), np.random.default_rng()
        super().__init__(venv, spaces.Box(-np.inf, np.inf, (len(self._traits), _COLUMNS)))

    def seed(self, seed: int | None = None) -> Any:
        self._rng = np.random.default_rng(seed)
        return super().seed(seed)

    def _restart(self) -> None:
        self._state = PolicyState(
            self._rng.integers(2**64, size=self.num_envs, dtype=np.uint64),
            np.repeat(blank_history(len(self._traits), 0)[:, None], self.num_envs, axis=1),
            np.zeros((FEEDBACK_ROWS, self.num_envs), np.int64),
        )
        self._state.channel[OUTCOME] = MISSED

    def _described(self, observations: Any) -> np.ndarray:
        shape = (self.num_envs, len(self._traits), -1)
        columns = np.reshape(observations, shape).T.astype(np.float64, order="C")
        view = new_view(self._scenario, dict(zip(self._names, columns, strict=True)), -1)
        rows = np.empty((*shape[:2], _COLUMNS), np.float32)
        _describe_all(self._traits, self._scenario.minislots, view, self._state, rows)
        return rows

    def step_async(self, actions: np.ndarray) -> None:
        self._state.memory[TIMER::ITEMS] = timers = actions.T.astype(np.int64, order="C")
        access = contention_of(self._scenario, "backoff")
        contend(access, self._state.channel, timers, 0, self.num_envs)
        super().step_async(actions)


class _LogisticTimers:
    """The distribution of all terminals' timers. Each part is ``[batch, terminal]``."""

    def __init__(self, answers: Tensor, rows: Tensor, silence: int) -> None:
        self._centre, self._silence = answers[..., 0], silence
        self._spread = answers[..., 1].clamp(LEAST_LOG_SPREAD, MOST_LOG_SPREAD).exp()
        self._least, self._chooses = rows[..., _LEAST], rows[..., _CHOOSES]

    def get_actions(self, deterministic: bool = False) -> Tensor:
        drawn = self._centre + self._spread * torch.rand_like(self._centre).logit()
        return (self._least + drawn.clamp(min=0) * self._chooses).clamp(max=self._silence).long()

    def log_prob(self, timers: Tensor) -> Tensor:
        """Of the winning timer alone. How much longer the others were changes nothing."""
        winning = timers.amin(dim=1, keepdim=True)
        own = winning - self._least
        early, late = ((own + k - self._centre) / self._spread for k in (0, 1))
        # sigmoid(y) - sigmoid(x) = sigmoid(y) sigmoid(-x) (1 - exp(x - y))
        not_earlier = logsigmoid(-early) * (own > 0)
        exactly = not_earlier + logsigmoid(late) + (-(-1 / self._spread).expm1()).log() * (own > 0)
        passes = torch.where(winning < self._silence, logsigmoid(-late) * (own >= 0), not_earlier)
        wins = (timers == winning) & (winning < self._silence)
        return (torch.where(wins, exactly, passes) * self._chooses).sum(dim=1)

    def entropy(self) -> None:
        """PPO then estimates it from the samples."""


class TimerPolicy(SharedActorCritic):
    """It needs ``WithHistory``."""

    def _build_networks(self, scenario: Any, width: int, inputs: int | None) -> None:
        self.actor, self.critic = TimerActor(width), ChannelCritic(width, TIMER_INPUTS)
        self._minislots = scenario.minislots

    def _heads(self, observations: Any) -> tuple[Any, Tensor]:
        inputs, terminals = observations[..., :TIMER_INPUTS].contiguous(), observations.shape[1]
        answers = through(self.actor.layers(terminals, self._minislots), inputs)
        timers = _LogisticTimers(answers, observations, self._minislots)
        return timers, self.critic(inputs, observations[:, :1, _OFFSET])
