"""Small networks that treat every terminal alike, and so serve any number of them.

A scheduler *describes* each terminal from that terminal alone, by a code and some terms. Its *head*
turns the mean of all codes into weights, and a terminal's score is its terms times those weights.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from aoi_agents.learning.batch import Terminals
from aoi_agents.learning.inputs import SHARE, WORTH, Reading
from aoi_agents.learning.settings import REWARD_SCALE

CODE = 8  # numbers in a terminal's code
TERMS = CODE + 1
Layers = list[tuple[Tensor, Tensor]]  # weights and biases, with a SiLU between two layers


def last_layer(width: int, outputs: int = 1) -> nn.Linear:
    """It starts at zero, so that training starts with no preference."""
    layer = nn.Linear(width, outputs)
    nn.init.zeros_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer


def two_layers(inputs: int, width: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, width), nn.SiLU(), nn.Linear(width, width), nn.SiLU())


def _head(width: int, inputs: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, width), nn.SiLU(), last_layer(width, outputs))


def through(layers: Layers, values: Tensor) -> Tensor:
    for number, layer in enumerate(layers):
        values = nn.functional.linear(nn.functional.silu(values) if number else values, *layer)
    return values


class Encoder(nn.Module):
    """A terminal's code. Its first number stands alone; the rest meet other terminals' codes."""

    def __init__(self, width: int, inputs: int) -> None:
        super().__init__()
        self.hidden = two_layers(inputs, width)
        self.output = nn.Linear(width, CODE)
        nn.init.zeros_(self.output.weight[0])

    def forward(self, inputs: Tensor) -> Tensor:
        return self.output(self.hidden(inputs))


class Description(NamedTuple):
    """A row for each terminal."""

    code: Tensor
    terms: Tensor
    shift: Tensor  # of the mean code, once the terminal is chosen


class Scheduler(nn.Module):
    needs_outcomes = False

    def describe(self, reading: Reading, traits: Tensor) -> Description:
        raise NotImplementedError

    def head(self) -> Layers:
        raise NotImplementedError


class Actor(Scheduler):
    """PPO's logits: each terminal's code, weighed by what the mean of all codes calls for."""

    def __init__(self, width: int, inputs: int) -> None:
        super().__init__()
        self.encode, self.weigh = Encoder(width, inputs), _head(width, CODE, CODE)

    def describe(self, reading: Reading, traits: Tensor) -> Description:
        code = self.encode(reading.inputs[0])
        # The more terminals there are, the closer the best few are to each other.
        terms = nn.functional.pad(code, (0, 1)) * traits[:, SHARE, None].clamp(min=1e-9).rsqrt()
        return Description(code, terms, torch.zeros_like(code))

    def head(self) -> Layers:
        layers: Any = self.weigh
        (inner, _, outer), pad = layers, nn.functional.pad
        first_only = torch.eye(1, TERMS, device=outer.bias.device)[0]
        last = pad(outer.weight, (0, 0, 0, 1)), pad(outer.bias, (0, 1)) + first_only
        return [(inner.weight, inner.bias), last]


class Critic(nn.Module):
    """A sum over terminals, and a term for how they crowd each other."""

    def __init__(self, width: int, inputs: int, shared_inputs: int = 0) -> None:
        super().__init__()
        self.encode, self.crowd = Encoder(width, inputs), _head(width, CODE + shared_inputs, 1)

    def codes(self, terminals: Terminals) -> Tensor:
        return self.encode(terminals.reading.inputs[0]) * terminals.traits[:, WORTH, None]

    def forward(self, terminals: Terminals) -> Tensor:
        return self.value(terminals.mean(self.codes(terminals)), terminals.size)

    def value(self, summary: Tensor, size: Tensor | float) -> Tensor:
        """``summary`` is the mean code, and then any shared inputs."""
        return (summary[:, :1] + self.crowd(summary)) * size * REWARD_SCALE


class AfterstateValues(Scheduler):
    """DQN's scores: how much a transmission raises the value of the state just after the action.

    That value is a quadratic in the mean code. A transmission changes only its own terminal's code,
    so all N gains come for the price of two or three values.
    """

    needs_outcomes = True

    def __init__(self, width: int, inputs: int) -> None:
        super().__init__()
        self.encode = Encoder(width, inputs)
        self.curvature = nn.Parameter(torch.zeros(CODE))

    def describe(self, reading: Reading, traits: Tensor) -> Description:
        codes = self.encode(reading.inputs) * traits[:, WORTH, None]
        share, changes = traits[:, SHARE, None], codes[1:] - codes[0]
        # The mean moves by change / N, and a quadratic's change has a slope and a square term.
        squares = share * (changes.square() @ self.curvature.unsqueeze(1))
        terms = (reading.chances.unsqueeze(-1) * torch.cat([changes, squares], -1)).sum(dim=0)
        return Description(codes[0], terms * (share.sqrt() * REWARD_SCALE), terms[:, :CODE] * share)

    def head(self) -> Layers:
        slopes = nn.functional.pad(torch.diag(2 * self.curvature), (0, 0, 0, 1))
        first_and_last = torch.eye(TERMS, device=slopes.device)[[0, -1]].sum(dim=0)
        return [(slopes, first_and_last)]

    def value(self, mean: Tensor, size: Tensor) -> Tensor:
        """Of serving nobody."""
        return (mean[:, :1] + mean.square() @ self.curvature.unsqueeze(1)) * size * REWARD_SCALE


class FlatActor(nn.Module):
    """The acting half of Stable-Baselines3's ``MlpPolicy``, on observations over ``scale``."""

    scale: Tensor

    def __init__(self, width: int, inputs: int, outputs: int, algo: str, scale: Tensor) -> None:
        super().__init__()
        bend = nn.Tanh if algo == "ppo" else nn.ReLU
        hidden = [nn.Linear(inputs, width), bend(), nn.Linear(width, width), bend()]
        self.layers = nn.Sequential(*hidden, nn.Linear(width, outputs))
        self.register_buffer("scale", scale)

    def forward(self, rows: Tensor) -> Tensor:
        return self.layers(rows.flatten(1) / self.scale)
