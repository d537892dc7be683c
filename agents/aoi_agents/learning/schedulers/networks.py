"""Small networks that treat every terminal alike, and so serve any number of them.

One encoder turns each terminal n, from its own state alone, into an *embedding* e_n and some
*terms* t_n. A *head* turns the mean of all embeddings into weights, and

    score(n) = t_n . head(mean of e).

So a score can depend on how crowded the channel is, and not on the order of the terminals. PPO
takes the scores as logits, and DQN as advantages.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from aoi_agents.learning.inputs.interface import SHARE, WORTH, Reading
from aoi_agents.learning.schedulers.batch import TerminalBatch
from aoi_agents.learning.settings import REWARD_SCALE

EMBEDDING = 8  # numbers in a terminal's embedding. Saved policies depend on it.
TERMS = EMBEDDING + 1
Layers = list[tuple[Tensor, Tensor]]  # weights and biases, with a SiLU between two layers


def last_layer(width: int, outputs: int = 1) -> nn.Linear:
    """Make a layer that starts at zero, so that training starts with no preference."""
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
    """Gives an embedding. Its first number stands alone, and the rest meet other terminals'."""

    def __init__(self, width: int, inputs: int) -> None:
        super().__init__()
        self.hidden = two_layers(inputs, width)
        self.output = nn.Linear(width, EMBEDDING)
        nn.init.zeros_(self.output.weight[0])

    def forward(self, inputs: Tensor) -> Tensor:
        return self.output(self.hidden(inputs))


class Description(NamedTuple):
    """A row for each terminal."""

    embedding: Tensor
    terms: Tensor
    shift: Tensor  # of the mean embedding, once the terminal is chosen


class Scheduler(nn.Module):
    """A network whose scores have the form above.

    Attributes:
        needs_outcomes: Whether it also reads what a delivery and a loss would make of a terminal.
    """

    needs_outcomes = False

    def describe(self, reading: Reading, traits: Tensor) -> Description:
        raise NotImplementedError

    def head(self) -> Layers:
        raise NotImplementedError


class Actor(Scheduler):
    """PPO's logits: each terminal's embedding, weighed by what the mean embedding calls for."""

    def __init__(self, width: int, inputs: int) -> None:
        super().__init__()
        self.encode, self.weigh = Encoder(width, inputs), _head(width, EMBEDDING, EMBEDDING)

    def describe(self, reading: Reading, traits: Tensor) -> Description:
        embedding = self.encode(reading.inputs[0])
        # The more terminals there are, the closer the best few are to each other.
        terms = (
            nn.functional.pad(embedding, (0, 1)) * traits[:, SHARE, None].clamp(min=1e-9).rsqrt()
        )
        return Description(embedding, terms, torch.zeros_like(embedding))

    def head(self) -> Layers:
        layers: Any = self.weigh
        (inner, _, outer), pad = layers, nn.functional.pad
        first_only = torch.eye(1, TERMS, device=outer.bias.device)[0]
        last = pad(outer.weight, (0, 0, 0, 1)), pad(outer.bias, (0, 1)) + first_only
        return [(inner.weight, inner.bias), last]


class Critic(nn.Module):
    """V = sqrt(N) (the mean embedding's first number + a function of the whole mean).

    The first part is a sum over terminals, as if each were alone. The second is how they crowd each
    other. Rewards are scaled by sqrt(N) too, which keeps their noise the same for any N.
    """

    def __init__(self, width: int, inputs: int, shared_inputs: int = 0) -> None:
        super().__init__()
        self.encode, self.crowd = Encoder(width, inputs), _head(width, EMBEDDING + shared_inputs, 1)

    def embeddings(self, terminals: TerminalBatch) -> Tensor:
        return self.encode(terminals.reading.inputs[0]) * terminals.traits[:, WORTH, None]

    def forward(self, terminals: TerminalBatch) -> Tensor:
        return self.value(terminals.mean(self.embeddings(terminals)), terminals.size)

    def value(self, summary: Tensor, size: Tensor | float) -> Tensor:
        """``summary`` is the mean embedding, and then any shared inputs."""
        return (summary[:, :1] + self.crowd(summary)) * size * REWARD_SCALE


class AfterstateValues(Scheduler):
    """DQN's scores: how much a transmission raises the value of the afterstate.

    That value is a quadratic in the mean embedding m, with a learned curvature c:

        V = sqrt(N) (m[0] + sum of c[k] m[k]^2)

    A transmission changes only its own terminal's embedding, so all N advantages come for the price
    of two or three values.
    """

    needs_outcomes = True

    def __init__(self, width: int, inputs: int) -> None:
        super().__init__()
        self.encode = Encoder(width, inputs)
        self.curvature = nn.Parameter(torch.zeros(EMBEDDING))

    def describe(self, reading: Reading, traits: Tensor) -> Description:
        embeddings = self.encode(reading.inputs) * traits[:, WORTH, None]
        share, changes = traits[:, SHARE, None], embeddings[1:] - embeddings[0]
        # The mean moves by change / N, and a quadratic's change has a slope and a square term.
        squares = share * (changes.square() @ self.curvature.unsqueeze(1))
        terms = (reading.probabilities.unsqueeze(-1) * torch.cat([changes, squares], -1)).sum(dim=0)
        return Description(
            embeddings[0], terms * (share.sqrt() * REWARD_SCALE), terms[:, :EMBEDDING] * share
        )

    def head(self) -> Layers:
        slopes = nn.functional.pad(torch.diag(2 * self.curvature), (0, 0, 0, 1))
        first_and_last = torch.eye(TERMS, device=slopes.device)[[0, -1]].sum(dim=0)
        return [(slopes, first_and_last)]

    def value(self, mean: Tensor, size: Tensor) -> Tensor:
        """Return V, which is the value of serving nobody."""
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
