"""Stable-Baselines3 policies over the networks. Pass them to ``PPO`` and ``DQN`` as they are."""

from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import CategoricalDistribution
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.dqn.policies import DQNPolicy
from torch import Tensor, nn

from aoi_agents.learning.features import TRAIT_COLUMNS, Terminals, traits
from aoi_agents.learning.networks import Actor, AfterstateValues, Critic
from aoi_agents.learning.settings import WIDTH
from aoi_gym import InputError, Scenario


class Reader(nn.Module):
    """Splits observations into ``a``, ``d`` and the traits.

    The env's flat observation has no traits, so they come from ``scenario``. One with a row for
    each terminal carries its own, and can mix scenarios in a batch.
    """

    fixed: Tensor | None

    def __init__(self, space: spaces.Space, scenario: Any, columns: int = 2) -> None:
        super().__init__()
        shape = space.shape or (0,)
        self._columns = columns
        fixed = None
        if shape[1:] != (2 + TRAIT_COLUMNS,):
            count = shape[0] // columns
            scenario = Scenario(count) if scenario is None else Scenario.load(scenario)
            if shape != (columns * scenario.n_terminals,):
                raise InputError(
                    f"The env's observations have shape {shape}, but the policy's scenario has "
                    f"{scenario.n_terminals} terminals. Give both the same scenario."
                )
            fixed = torch.from_numpy(traits(scenario))
        self.register_buffer("fixed", fixed, persistent=False)

    def rows(self, observations: Tensor) -> Tensor:
        return observations.float().reshape(len(observations), -1, self._columns)

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        if self.fixed is None:
            return observations[..., 0], observations[..., 1], observations[..., 2:]
        rows = self.rows(observations)
        a, d = rows[..., 0].contiguous(), rows[..., 1].contiguous()
        if a.min() < 1 or d.min() < 0:
            raise InputError(
                "This policy scales the ages itself, but its observation has a < 1 or d < 0. Give "
                "it the env's own: remove the wrapper, or use VecNormalize(norm_obs=False)."
            )
        return a, d, self.fixed


def _require_scheduled(space: spaces.Space) -> None:
    if not isinstance(space, spaces.Discrete):
        raise InputError(f"This policy cannot act in {space}. Use access='scheduled'.")


class SharedActorCritic(ActorCriticPolicy):
    """What the PPO policies share. A subclass builds its networks and gives ``_heads``."""

    def __init__(self, *args: Any, scenario: Any = None, width: int = WIDTH, **kwargs: Any) -> None:
        self._arguments = {"scenario": scenario, "width": width}
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        self._build_networks(**self._arguments)
        settings = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **settings)

    def _build_networks(self, scenario: Any, width: int) -> None:
        raise NotImplementedError

    def _heads(self, observations: Any) -> tuple[Any, Tensor]:
        """The distribution of actions, and the values."""
        raise NotImplementedError

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | self._arguments

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        distribution, values = self._heads(obs)
        actions = distribution.get_actions(deterministic=deterministic)
        return actions, values, distribution.log_prob(actions)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor | None]:
        distribution, values = self._heads(obs)
        return values, distribution.log_prob(actions), distribution.entropy()

    def get_distribution(self, obs: Any) -> Any:
        return self._heads(obs)[0]

    def predict_values(self, obs: Any) -> Tensor:
        return self._heads(obs)[1]


class TerminalPPOPolicy(SharedActorCritic):
    """For ``PPO`` with scheduled access: one network scores every terminal.

    ``policy_kwargs`` may give ``width``, and should give ``scenario``: without it the terminals
    are taken to be like those of the default scenario, and cannot be told apart.
    """

    def _build_networks(self, scenario: Any, width: int) -> None:
        _require_scheduled(self.action_space)
        self.read = Reader(self.observation_space, scenario)
        self.actor, self.critic = Actor(width), Critic(width)

    def _heads(self, observations: Any) -> tuple[Any, Tensor]:
        terminals = Terminals(*self.read(observations))
        logits = self.actor.logits(terminals)
        distribution = CategoricalDistribution(logits.shape[1]).proba_distribution(logits)
        return distribution, self.critic(terminals)


class _QNetwork(BasePolicy):
    def __init__(self, *args: Any, scenario: Any, width: int, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._arguments = {"scenario": scenario, "width": width}
        _require_scheduled(self.action_space)
        self.read = Reader(self.observation_space, scenario)
        self.actor = AfterstateValues(width)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | self._arguments

    def forward(self, obs: Tensor) -> Tensor:
        value, gains = self.actor.value_and_gains(*self.read(obs))
        return value + gains

    def _predict(self, observation: Any, deterministic: bool = True) -> Tensor:
        return self.actor(*self.read(observation)).argmax(dim=1)


class TerminalDQNPolicy(DQNPolicy):
    """For ``DQN``: it values the state after each action. Arguments as ``TerminalPPOPolicy``."""

    def __init__(self, *args: Any, scenario: Any = None, width: int = WIDTH, **kwargs: Any) -> None:
        self._arguments = {"scenario": scenario, "width": width}
        super().__init__(*args, **kwargs)

    def make_q_net(self) -> Any:
        network = _QNetwork(self.observation_space, self.action_space, **self._arguments)
        return network.to(self.device)

    @property
    def actor(self) -> nn.Module:
        return self.q_net.get_submodule("actor")

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | self._arguments


class ScaledAges(FlattenExtractor):
    """For ``MlpPolicy``, whose layers expect inputs near 1."""

    def __init__(self, observation_space: spaces.Space, scale: float) -> None:
        super().__init__(observation_space)
        self.scale = scale

    def forward(self, observations: Tensor) -> Tensor:
        return observations / self.scale
