"""Small networks that treat every terminal alike, and so serve any number of them.

Each takes ``a`` and ``d`` as ``[batch, terminal]``, and the terminals' traits.
"""

import torch
from torch import Tensor, nn

from aoi_agents.learning.features import INPUTS, PATIENCE, SHARE, Terminals, features
from aoi_agents.learning.settings import REWARD_SCALE

CODE = 8  # numbers that describe a terminal
TURNS = 3  # how many of its own mini-slots a decentralized terminal may choose from
_NEVER, _ALWAYS = -1e9, 1e4  # logits; infinities would make NaNs


def _output(width: int, outputs: int = 1) -> nn.Linear:
    """A last layer that starts at zero, so that training starts with no preference."""
    layer = nn.Linear(width, outputs)
    nn.init.zeros_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer


def _two_layers(inputs: int, width: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, width), nn.SiLU(), nn.Linear(width, width), nn.SiLU())


def guarded(scores: Tensor, d: Tensor, patience: Tensor) -> Tensor:
    """Rule out terminals that have nothing new, and put those that are far overdue first.

    Training rarely sees such ages, and a network that misjudged them would starve a terminal for
    good. If no terminal has anything new, the first is served.
    """
    allowed = d > 0
    allowed[:, 0] |= ~allowed.any(dim=1)
    overdue = _ALWAYS * (2 - patience / d.clamp(min=1))
    return torch.where(d > patience, overdue, scores).masked_fill(~allowed, _NEVER)


class Encoder(nn.Module):
    """A terminal's code. Its first number stands alone; the rest meet other terminals' codes."""

    def __init__(self, width: int, inputs: int = INPUTS) -> None:
        super().__init__()
        self.hidden = _two_layers(inputs, width)
        self.output = nn.Linear(width, CODE)
        nn.init.zeros_(self.output.weight[0])

    def forward(self, inputs: Tensor) -> Tensor:
        return self.output(self.hidden(inputs))


def _head(width: int, inputs: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, width), nn.SiLU(), _output(width, outputs))


def _first_only(like: Tensor) -> Tensor:
    return torch.eye(1, CODE, device=like.device)


def _weighted_sum(codes: Tensor, weights: Tensor) -> Tensor:
    return (codes * weights.T.contiguous().unsqueeze(-1)).sum(dim=0)


class Actor(nn.Module):
    """PPO's logits: each terminal's code, weighed by what the mean of all codes calls for."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.encode, self.weigh = Encoder(width), _head(width, CODE, CODE)

    def forward(self, a: Tensor, d: Tensor, traits: Tensor) -> Tensor:
        return self.logits(Terminals(a, d, traits))

    def logits(self, terminals: Terminals) -> Tensor:
        codes = terminals.spread(self.encode(terminals.inputs))
        # The more terminals there are, the closer the best few are to each other.
        weights = (_first_only(codes) + self.weigh(terminals.mean(codes))) * terminals.size
        return guarded(_weighted_sum(codes, weights), terminals.d, terminals.patience)


class Critic(nn.Module):
    """A sum over terminals, and a term for how they crowd each other."""

    def __init__(self, width: int, inputs: int = INPUTS, shared_inputs: int = 0) -> None:
        super().__init__()
        self.encode, self.crowd = Encoder(width, inputs), _head(width, CODE + shared_inputs, 1)

    def forward(self, terminals: Terminals) -> Tensor:
        return self.value(terminals, terminals.spread(self.encode(terminals.inputs)))

    def value(self, terminals: Terminals, codes: Tensor, *shared: Tensor) -> Tensor:
        summary = torch.cat([terminals.mean(codes), *shared], dim=1)
        return (summary[:, :1] + self.crowd(summary)) * terminals.size * REWARD_SCALE


class AfterstateValues(nn.Module):
    """DQN's Q-values: the value of the state just after each terminal's delivery, or loss.

    A state's value is a quadratic in the mean of the terminals' codes. Serving a terminal changes
    only its own code, so all N values come for the price of two.
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        self.encode = Encoder(width)
        self.curvature = nn.Parameter(torch.zeros(CODE))

    def forward(self, a: Tensor, d: Tensor, traits: Tensor) -> Tensor:
        """The gains over serving nobody, guarded."""
        return guarded(self.value_and_gains(a, d, traits)[1], d, traits[..., PATIENCE])

    def value_and_gains(self, a: Tensor, d: Tensor, traits: Tensor) -> tuple[Tensor, Tensor]:
        terminals = Terminals(a, d, traits)
        held, served = self.encode(torch.stack([terminals.inputs, terminals.inputs_once_served()]))
        mean, change = terminals.mean(terminals.spread(held)), served - held
        value = (mean[:, :1] + mean.square() @ self.curvature.unsqueeze(1)) * terminals.size
        # The mean moves by change / N, and a quadratic's change has a slope and a square term.
        terms = torch.cat([change, change.square() @ self.curvature.unsqueeze(1)], dim=-1)
        share = terminals.share[..., :1].expand(len(a), 1)
        weights = torch.cat([_first_only(mean) + 2 * mean * self.curvature, share], dim=1)
        gains = _weighted_sum(terminals.spread(terms), weights / terminals.size)
        return value * REWARD_SCALE, gains * (terminals.success * REWARD_SCALE)


class ChanceActor(nn.Module):
    """A terminal's logit for transmitting in a slot of random access, from its own state alone."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(_two_layers(INPUTS, width), _output(width))

    def forward(self, a: Tensor, d: Tensor, traits: Tensor) -> Tensor:
        logits = self.layers(features(a, d, traits)).squeeze(-1) + traits[..., SHARE].log()
        return logits.masked_fill(d == 0, _NEVER)


class TurnActor(nn.Module):
    """A terminal's logits for transmitting at each of its turns, from its own state alone."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(_two_layers(INPUTS + 2, width), _output(width, TURNS))

    def forward(
        self, inputs: Tensor, d: Tensor, traits: Tensor, place: Tensor, minislots: int
    ) -> tuple[Tensor, Tensor]:
        """The logits and the mini-slots of the turns, each ``[batch, terminal, turn]``."""
        turns = place.unsqueeze(-1) + place.shape[-1] * torch.arange(TURNS, device=place.device)
        unusable = (turns >= minislots) | (d == 0).unsqueeze(-1)
        overdue = (d > traits[..., PATIENCE]).unsqueeze(-1)
        logits = (4 * self.layers(inputs)).masked_fill(overdue, _ALWAYS)
        return logits.masked_fill(unusable, _NEVER), turns


def first_turn_taken(logits: Tensor, turns: Tensor, uniform: Tensor, minislots: int) -> Tensor:
    """Each terminal's timer."""
    return turns.masked_fill(uniform >= logits.sigmoid(), minislots).amin(dim=-1).long()


def with_place(inputs: Tensor, place: Tensor) -> Tensor:
    """The features, and the terminal's place in the queue of turns."""
    extra = torch.stack([place / place.shape[-1], torch.log1p(place) / 2], dim=-1)
    return torch.cat([inputs, extra], dim=-1)


class FlatActor(nn.Module):
    """The acting half of Stable-Baselines3's ``MlpPolicy``, on ages divided by ``scale``."""

    scale: Tensor

    def __init__(self, width: int, terminals: int, algo: str, scale: float = 1.0) -> None:
        super().__init__()
        bend = nn.Tanh if algo == "ppo" else nn.ReLU
        hidden = [nn.Linear(2 * terminals, width), bend(), nn.Linear(width, width), bend()]
        self.layers = nn.Sequential(*hidden, nn.Linear(width, terminals))
        self.register_buffer("scale", torch.tensor(scale))

    def forward(self, a: Tensor, d: Tensor, traits: Tensor) -> Tensor:
        return self.layers(torch.stack([a, d], dim=-1).flatten(1) / self.scale)
