"""Stable-Baselines3's PPO and DQN for the terminal policies, with two changes to what they fit.

Both fit the temporal-difference target ``r + gamma V(next state)``.

- A control variate is subtracted from V(next state), which removes most of its noise and none of
  its mean. See ``control_variate``.
- Values are fitted only up to a constant, as in relative value iteration. No action depends on that
  constant, and its gradient is N times that of everything else, which it would drown.

DQN here also takes several channels, whose action the library's own cannot.
"""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import DQN, PPO

from aoi_agents.learning.schedulers.choosing import Choice
from aoi_agents.learning.schedulers.control_variate import embedding_innovation


def _without_level(critic: Any, given: Any, values: torch.Tensor) -> torch.Tensor:
    """Return the same values, of which the mean passes no gradient."""
    return values - values.mean() + values.mean().detach()


class RelativePPO(PPO):
    """PPO that fits values only up to a constant. Its policy has a ``critic``."""

    policy: Any

    def _subtract_control_variate(self, seen: np.ndarray, goes_on: np.ndarray) -> None:
        """Take noise out of the buffer's rewards. ``goes_on`` is 0 at an episode's last step."""
        pass

    def train(self) -> None:
        """Shift the rewards so that the mean temporal difference is 0, and update as PPO does."""
        buffer, critic, ended = self.rollout_buffer, self.policy.critic, self._last_episode_starts
        assert ended is not None
        seen = np.concatenate([buffer.observations, [self._last_obs]])
        goes_on = 1 - np.vstack([buffer.episode_starts[1:], ended]).reshape(-1, 1)
        self._subtract_control_variate(seen, goes_on)
        last = self.policy.predict_values(torch.from_numpy(seen[-1])).detach()
        later_values = np.vstack([buffer.values[1:], last.T]) * goes_on.reshape(-1, self.n_envs)
        buffer.rewards -= np.mean(buffer.rewards + self.gamma * later_values - buffer.values)
        buffer.compute_returns_and_advantage(last, ended)
        with critic.register_forward_hook(_without_level):
            super().train()


class TerminalPPO(RelativePPO):
    """PPO for ``TerminalPPOPolicy``."""

    def _subtract_control_variate(self, seen: np.ndarray, goes_on: np.ndarray) -> None:
        """Subtract ``gamma * dV/d(mean embedding) . (the mean embedding's innovation)``."""
        buffer, critic = self.rollout_buffer, self.policy.critic
        terminals = self.policy.read.terminals(torch.from_numpy(seen).flatten(0, 1))
        if terminals.places is not None:
            with torch.no_grad():
                embeddings = critic.embeddings(terminals)
                mean = terminals.mean(embeddings)
            values = critic.value(mean.requires_grad_(), terminals.size)
            now, later = slice(-self.n_envs), slice(self.n_envs, None)
            slopes = torch.autograd.grad(values.sum(), mean)[0][now]
            share = terminals.share[now] * torch.from_numpy(goes_on).float()
            moves = terminals.places[now], buffer.actions, terminals.places[later]
            sending = self.policy.read.options.sending_actions
            noise = (slopes * embedding_innovation(*moves, embeddings, share, sending)).sum(dim=1)
            buffer.rewards -= self.gamma * noise.numpy().reshape(buffer.rewards.shape)


class TerminalDQN(DQN):
    """DQN for ``TerminalDQNPolicy``. It takes the best terminals to be those picked in turn."""

    env: Any
    q_net: Any
    q_net_target: Any
    replay_buffer: Any

    def __init__(self, policy: Any, env: Any, **settings: Any) -> None:
        space, env.action_space = env.action_space, spaces.Discrete(1)  # which passes DQN's check
        try:
            super().__init__(policy, env, _init_setup_model=False, **settings)
        finally:
            self.action_space = env.action_space = space
        self._setup_model()

    def _control_variate(
        self, now: Choice, actions: torch.Tensor, later: Choice
    ) -> torch.Tensor | float:
        """Return the part of the next state's value that is noise.

        Over several steps a terminal's moves depend on the others, so such targets get none.
        """
        if self.n_steps > 1 or now.terminals.places is None or later.terminals.places is None:
            return 0.0
        moves = now.terminals.places, actions.numpy(), later.terminals.places
        innovation = embedding_innovation(
            *moves, later.embeddings, now.terminals.share, now.options.sending_actions
        )
        value, size = self.q_net_target.actor.value, now.terminals.size
        # For a quadratic this is exactly the slope times the innovation.
        return value(now.mean + innovation / 2, size) - value(now.mean - innovation / 2, size)

    def train(self, gradient_steps: int, batch_size: int = 100) -> None:
        optimizer, losses = self.policy.optimizer, []
        self._update_learning_rate(optimizer)
        for network in (self.q_net, self.q_net_target) if self.q_net.charges.ndim else ():
            network.charges[:] = torch.from_numpy(self.env.choice_charges)
        for _ in range(gradient_steps):
            batch = self.replay_buffer.sample(batch_size)
            discounts = self.gamma if batch.discounts is None else batch.discounts
            found, now = self.q_net.of_actions(batch.observations, batch.actions)
            with torch.no_grad():
                best, later = self.q_net_target.of_actions(batch.next_observations, None)
                best -= self._control_variate(now, batch.actions, later)
            wanted = batch.rewards + (1 - batch.dones) * discounts * best
            loss = torch.nn.functional.smooth_l1_loss(found - found.mean(), wanted - wanted.mean())
            optimizer.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(self.q_net.parameters(), self.max_grad_norm)
            optimizer.step()
            losses.append(loss.item())
        self.logger.record("train/loss", np.mean(losses))
