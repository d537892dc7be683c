"""The networks of terminals that decide alone. Ages are ``[batch, terminal]``."""

import torch
from torch import Tensor, nn

from aoi_agents.learning.inputs.base import INPUTS, PATIENCE, features
from aoi_agents.learning.inputs.interface import ALWAYS, NEVER, SHARE
from aoi_agents.learning.schedulers.networks import Critic, last_layer, two_layers

TURNS = 3  # how many of its own mini-slots a decentralized terminal may choose from


class ProbabilityActor(nn.Module):
    """Gives a terminal's logit for transmitting in a slot of random access, from its own state.

    Untrained, its probability is about 1 / N.
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(two_layers(INPUTS, width), last_layer(width))

    def forward(self, a: Tensor, d: Tensor, traits: Tensor) -> Tensor:
        logits = self.layers(features(a, d, traits)).squeeze(-1) + traits[..., SHARE].log()
        return logits.masked_fill(d == 0, NEVER)


class TurnActor(nn.Module):
    """A terminal's logits for transmitting at each of its turns, from its own state alone."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(two_layers(INPUTS + 2, width), last_layer(width, TURNS))

    def forward(
        self, inputs: Tensor, d: Tensor, traits: Tensor, place: Tensor, minislots: int
    ) -> tuple[Tensor, Tensor]:
        """The logits and the mini-slots of the turns, each ``[batch, terminal, turn]``."""
        turns = place.unsqueeze(-1) + place.shape[-1] * torch.arange(TURNS, device=place.device)
        unusable = (turns >= minislots) | (d == 0).unsqueeze(-1)
        overdue = (d > traits[..., PATIENCE]).unsqueeze(-1)
        logits = (4 * self.layers(inputs)).masked_fill(overdue, ALWAYS)
        return logits.masked_fill(unusable, NEVER), turns


class ChannelCritic(Critic):
    """It also sees the channel's offset, as a share of a slot, and so what a wait has cost."""

    def __init__(self, width: int, inputs: int) -> None:
        super().__init__(width, inputs, shared_inputs=1)

    def forward(self, inputs: Tensor, offset: Tensor) -> Tensor:  # type: ignore[override]
        summary = torch.cat([self.encode(inputs).mean(dim=1), offset], dim=1)
        return self.value(summary, inputs.shape[1] ** 0.5)


def first_turn_taken(logits: Tensor, turns: Tensor, uniform: Tensor, minislots: int) -> Tensor:
    """Return each terminal's timer: the first turn that its ``uniform`` draws let it take."""
    return turns.masked_fill(uniform >= logits.sigmoid(), minislots).amin(dim=-1).long()


def with_place(inputs: Tensor, place: Tensor) -> Tensor:
    """Add the terminal's place in the queue of turns to its inputs."""
    extra = torch.stack([place / place.shape[-1], torch.log1p(place) / 2], dim=-1)
    return torch.cat([inputs, extra], dim=-1)
