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

from aoi_agents.learning.schedulers.choosing import Choice, Options, WithoutReplacement
from aoi_agents.learning.schedulers.networks import Actor, AfterstateValues, Critic
from aoi_agents.learning.schedulers.reader import Reader
from aoi_agents.learning.settings import WIDTH
from aoi_gym import InputError


def _require_scheduled(space: spaces.Space, options: Options) -> None:
    if space.shape != (options.channels,) * (options.channels > 1) or isinstance(space, spaces.Box):
        raise InputError(f"This policy cannot act in {space}. Use access='scheduled'.")


class _ForScenario(BasePolicy):
    """Keeps the arguments that our networks add, and saves them with the policy."""

    def __init__(
        self,
        *args: Any,
        scenario: Any = None,
        width: int = WIDTH,
        inputs: int | None = None,
        **kwargs: Any,
    ) -> None:
        self._arguments = {"scenario": scenario, "width": width, "inputs": inputs}
        super().__init__(*args, **kwargs)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | self._arguments


class SharedActorCritic(_ForScenario, ActorCriticPolicy):
    """What the PPO policies share. A subclass builds its networks and gives ``_heads``."""

    def _build(self, lr_schedule: Schedule) -> None:
        self._build_networks(**self._arguments)
        settings = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **settings)

    def _build_networks(self, scenario: Any, width: int, inputs: int | None) -> None:
        raise NotImplementedError

    def _heads(self, observations: Any) -> tuple[Any, Tensor]:
        """The distribution of actions, and the values."""
        raise NotImplementedError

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
    are taken to be like those of the default scenario, and cannot be told apart. ``inputs=2``
    gives a scenario without features the inputs that ``train`` uses, as one with any always has.
    """

    def _build_networks(self, scenario: Any, width: int, inputs: int | None) -> None:
        self.read = Reader(self.observation_space, scenario, inputs)
        _require_scheduled(self.action_space, self.read.options)
        count = self.read.inputs.count
        self.actor, self.critic = Actor(width, count), Critic(width, count)

    def _heads(self, observations: Any) -> tuple[Any, Tensor]:
        choice = self.read.choice(self.actor, observations)
        return WithoutReplacement(choice), self.critic(choice.terminals)

    def get_distribution(self, obs: Any) -> Any:
        """With one channel it is Stable-Baselines3's own kind."""
        choice, logits = self.read.choice(self.actor, obs), []
        if choice.options.channels > 1:
            return WithoutReplacement(choice)
        choice.in_turn(lambda _, scores: logits.append(scores) or scores.argmax(dim=1))  # type: ignore[func-returns-value]
        return CategoricalDistribution(logits[0].shape[1]).proba_distribution(logits[0])


class _QNetwork(_ForScenario):
    """Q(s, u) is the value of serving nobody, plus the advantage of u.

    The state after an action does not show the energy that it took. So Q may leave that out, and
    the best action is then the best after its ``charges``.
    """

    charges: Tensor  # [choice]

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        scenario, width, inputs = self._arguments.values()
        self.read = Reader(self.observation_space, scenario, inputs)
        _require_scheduled(self.action_space, self.read.options)
        self.actor = AfterstateValues(width, self.read.inputs.count)
        counts_energy = self.read.scenario.counts_energy
        charges = torch.zeros(len(self.read.traits) + 1 if counts_energy else ())
        self.register_buffer("charges", charges, persistent=counts_energy)

    def forward(self, obs: Tensor) -> Tensor:
        """Return Q of each action, where there is one channel."""
        choice = self.read.choice(self.actor, obs)
        return self.actor.value(choice.mean, choice.terminals.size) + choice.scores(
            choice.mean, 0.0
        )

    def of_actions(self, obs: Tensor, actions: Tensor | None) -> tuple[Tensor, Choice]:
        """Return Q, ``[batch, 1]``, of these terminals together, or else of the best, picked in
        turn.
        """
        choice, gains = self.read.choice(self.actor, obs), []

        def pick(channel: int, scores: Tensor) -> Tensor:
            scores = scores - self.charges if actions is None else scores
            picked = scores.argmax(dim=1) if actions is None else actions[:, channel].long()
            gains.append(scores.gather(1, picked.unsqueeze(1)))
            return picked

        choice.in_turn(pick, is_guarded=False)
        return self.actor.value(choice.mean, choice.terminals.size) + sum(gains), choice

    def _predict(self, observation: Any, deterministic: bool = True) -> Tensor:
        return self.read.choice(self.actor, observation).best(self.charges)


class TerminalDQNPolicy(_ForScenario, DQNPolicy):
    """For ``DQN``: it values the state after each action. Arguments as ``TerminalPPOPolicy``."""

    def make_q_net(self) -> Any:
        network = _QNetwork(self.observation_space, self.action_space, **self._arguments)
        return network.to(self.device)

    @property
    def actor(self) -> nn.Module:
        return self.q_net.get_submodule("actor")

    @property
    def read(self) -> nn.Module:
        return self.q_net.get_submodule("read")


class ScaledAges(FlattenExtractor):
    """For ``MlpPolicy``, whose layers expect inputs near 1."""

    def __init__(self, observation_space: spaces.Space, scale: float | list[float]) -> None:
        super().__init__(observation_space)
        self.scale = scale

    def forward(self, observations: Tensor) -> Tensor:
        return observations / observations.new_tensor(self.scale)
