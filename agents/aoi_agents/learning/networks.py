"""Small networks that treat every terminal alike, and so serve any number of them.

Each takes ``a`` and ``d`` as ``[batch, terminal]``, and the terminals' traits.
"""

import torch
from torch import Tensor, nn

from aoi_agents.learning.features import (
    AGE_FEATURES,
    SHARE,
    SUCCESS,
    TRAIT_FEATURES,
    features,
)

INPUTS = AGE_FEATURES + TRAIT_FEATURES
TURNS = 3  # how many of its own mini-slots a decentralized terminal may choose from


def _output(width: int, outputs: int = 1) -> nn.Linear:
    """A last layer that starts at zero, so that training starts with no preference."""
    layer = nn.Linear(width, outputs)
    nn.init.zeros_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer


def _two_layers(inputs: int, width: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, width), nn.SiLU(), nn.Linear(width, width), nn.SiLU())


def _mean(values: Tensor, traits: Tensor) -> Tensor:
    """Over terminals. Those that only pad a batch have a share of 0."""
    return traits[..., SHARE].unsqueeze(-2) @ values


def without_empty(scores: Tensor, d: Tensor) -> Tensor:
    """Rule out terminals that have nothing new. If all have nothing, the first one is served."""
    allowed = d > 0
    allowed[:, 0] |= ~allowed.any(dim=1)
    return scores.masked_fill(~allowed, -1e9)


class Scorer(nn.Module):
    """A number for each terminal, from its own features and the mean of everyone's."""

    def __init__(self, width: int, inputs: int = INPUTS) -> None:
        super().__init__()
        self.own = nn.Linear(inputs, width)
        self.mixed = nn.Linear(width, width)
        self.summary = nn.Linear(width, width, bias=False)
        self.output = _output(width)

    def forward(self, inputs: Tensor, traits: Tensor) -> Tensor:
        own = nn.functional.silu(self.own(inputs))
        mixed = self.mixed(own) + self.summary(_mean(own, traits))
        return self.output(nn.functional.silu(mixed)).squeeze(-1)

    def total(self, inputs: Tensor, traits: Tensor) -> Tensor:
        """The sum over terminals, as a critic."""
        share = traits[..., SHARE]
        return (self(inputs, traits) * share.sqrt()).sum(dim=-1, keepdim=True)


class Actor(nn.Module):
    """PPO's logits for whom to serve."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.scorer = Scorer(width)

    def forward(self, a: Tensor, d: Tensor, traits: Tensor) -> Tensor:
        return self.logits(features(a, d, traits), d, traits)

    def logits(self, inputs: Tensor, d: Tensor, traits: Tensor) -> Tensor:
        # The more terminals there are, the closer the best few are to each other.
        sharpness = traits[..., :1, SHARE].rsqrt()
        return without_empty(self.scorer(inputs, traits) * sharpness, d)


class AfterstateValues(nn.Module):
    """DQN's Q-values: the value of the state just after each terminal's delivery, or loss."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.encode = _two_layers(INPUTS, width)
        self.alone = _output(width)
        self.together = nn.Sequential(nn.Linear(width, width), nn.SiLU(), _output(width))

    def forward(self, a: Tensor, d: Tensor, traits: Tensor) -> Tensor:
        """The advantages over serving nobody, with empty terminals ruled out."""
        return without_empty(self.value_and_gains(a, d, traits)[1], d)

    def value_and_gains(self, a: Tensor, d: Tensor, traits: Tensor) -> tuple[Tensor, Tensor]:
        share = traits[..., SHARE]
        held = self.encode(features(a, d, traits))
        change = self.encode(features(a, torch.zeros_like(d), traits)) - held
        summary = _mean(held, traits)
        crowd = self.together(summary).squeeze(-1)
        crowd_after = self.together(summary + change * share.unsqueeze(-1)).squeeze(-1)
        gains = (change @ self.alone.weight[0]) * share + crowd_after - crowd
        size = share[..., :1].rsqrt()
        value = self.alone(summary).squeeze(-1) + crowd
        return value * size, gains * traits[..., SUCCESS] * size


class TurnActor(nn.Module):
    """A terminal's logits for transmitting at each of its turns, from nothing but its own."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(_two_layers(INPUTS + 2, width), _output(width, TURNS))

    def forward(self, inputs: Tensor) -> Tensor:
        return 4 * self.layers(inputs)


def with_place(inputs: Tensor, place: Tensor) -> Tensor:
    """The features, and the terminal's place in the queue of turns."""
    extra = torch.stack([place / place.shape[-1], torch.log1p(place) / 2], dim=-1)
    return torch.cat([inputs, extra], dim=-1)
