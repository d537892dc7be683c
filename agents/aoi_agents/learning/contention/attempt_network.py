"""ppo-random's network, and the agent that runs it.

A terminal remembers its own attempts: the *lag*, which is the slots since its last one, and how
many with news have failed in a row. With the size of its news that makes one of a few thousand
*situations*, and the network gives a probability of transmitting for each. No lag is special.

One rule is fixed, and rules out a full jam: a terminal whose last eight attempts failed transmits
with odds of at most 2.5 / N.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from aoi_agents.agent.base import PolicyState
from aoi_agents.baselines.contention.protocol import Protocol, was_acknowledged
from aoi_agents.learning.runs import Run
from aoi_agents.learning.schedulers.networks import last_layer
from aoi_agents.mdp.time_scales import mean_inter_delivery_times
from aoi_agents.mdp.view import View
from aoi_gym import Scenario
from aoi_gym.jit.compiler import inlined, kernel
from aoi_gym.support.rng import uniform

# Saved weights depend on the next four.
_ROUNDS_REMEMBERED = 3
_FAILURES, _GAINS = 9, 4  # values: from none to eight or more; no news, and three sizes of it
_LOGIT_SCALE = 4.0
_MOST_LOAD = 2.5
LAG, FAILURES, SENT_AOI = range(ITEMS := 3)  # a terminal's rows of the memory
_SETTLING, _MOST_WORK = 12, 10**8  # times N^2 slots, but at most so many terminal-slots


def longest_lag(terminals: int) -> int:
    return _ROUNDS_REMEMBERED * terminals + 2


def blank_memory(terminals: int) -> np.ndarray:
    """A terminal that is switched on has no success to remember."""
    return np.tile([longest_lag(terminals), _FAILURES - 1, 0.0], terminals)


class SituationNetwork(nn.Module):
    """Gives ``[situation, output]``.

    Attributes:
        gains: What the size of its news changes. At 0 a terminal acts alike with news or without.
        haste: It is added to every lag, so that one more makes every wait a slot shorter.
    """

    haste: Tensor

    def __init__(self, width: int, terminals: int, outputs: int) -> None:
        super().__init__()
        self.terminals, lags = terminals, longest_lag(terminals)
        self.lags = nn.Parameter(torch.zeros(lags, width))
        self.failures = nn.Parameter(0.3 * torch.randn(_FAILURES, 1, 1, width))
        self.gains = nn.Parameter(torch.zeros(_GAINS, 1, width))
        self.smooth = nn.Linear(2, width)
        self.hidden = nn.Sequential(nn.SiLU(), nn.Linear(width, width), nn.SiLU())
        self.output = last_layer(width, outputs)
        self.register_buffer("haste", torch.zeros((), dtype=torch.int64))

    def forward(self) -> Tensor:
        lags = (torch.arange(len(self.lags)) + self.haste).clamp(0, len(self.lags) - 1)
        sizes = 2 * lags / self.terminals - 3, torch.linspace(0, 2, _FAILURES)[:, None, None]
        smooth = torch.stack(torch.broadcast_tensors(*sizes), dim=-1)
        first = self.smooth(smooth) + self.lags[lags] + self.failures + self.gains
        return self.output(self.hidden(first)).flatten(0, 2)


class AttemptActor(SituationNetwork):
    """Gives each situation's logit. Untrained, every probability is about 1 / N."""

    def __init__(self, width: int, terminals: int) -> None:
        super().__init__(width, terminals, 1)

    def forward(self) -> Tensor:
        logits = _LOGIT_SCALE * super().forward().view(_FAILURES, -1) - math.log(self.terminals)
        most = math.log(_MOST_LOAD / self.terminals)
        unlucky = most - nn.functional.softplus(most - logits[-1:])
        return torch.cat([logits[:-1], unlucky]).flatten()


class Scales(NamedTuple):
    longest_lag: int
    usual_gain: np.ndarray  # [terminal]


def scales_of(scenario: Scenario, terminals: int) -> Scales:
    """``terminals`` is the number that the network was made for."""
    waits = np.maximum(mean_inter_delivery_times(scenario), 1 / np.array(scenario.arrival_rate))
    return Scales(longest_lag(terminals), waits)


@inlined
def situation(scales: Scales, view: View, own: np.ndarray, n: int, i: int) -> int:
    """Bring a terminal's memory up to this slot, and return its situation's number."""
    if own[SENT_AOI, i]:
        failed = not was_acknowledged(view, n, i, own[SENT_AOI, i])
        own[FAILURES, i], own[SENT_AOI, i] = min(own[FAILURES, i] + 1, _FAILURES - 1) * failed, 0.0
    own[LAG, i] = min(own[LAG, i] + 1, scales.longest_lag)
    gain = view.d[n, i] / scales.usual_gain[n]
    size = (gain > 0) + (gain > 0.5) + (gain > 1.5)
    return int((own[FAILURES, i] * _GAINS + size) * scales.longest_lag + own[LAG, i] - 1)


@inlined
def note_attempt(view: View, own: np.ndarray, n: int, i: int) -> None:
    own[LAG, i], own[SENT_AOI, i] = 0.0, (view.a[n, i] + view.d[n, i]) * (view.d[n, i] > 0)


@kernel
def _attempt(
    constants: tuple[Scales, np.ndarray], view: View, state: PolicyState, out: np.ndarray
) -> None:
    scales, probabilities = constants
    for n in range(len(out)):
        own = state.memory[ITEMS * n :]
        for i in range(out.shape[1]):
            probability = probabilities[situation(scales, view, own, n, i)]
            out[n, i] = uniform(state.stream[i], n) < probability
            if out[n, i]:
                note_attempt(view, own, n, i)


class AttemptAgent(Protocol):
    """Every terminal runs ``actor``. ``run`` says how it was trained."""

    access = "random"
    decide = staticmethod(_attempt)

    def __init__(self, scenario: Scenario, run: Run | None, actor: AttemptActor) -> None:
        super().__init__(scenario)
        self.run, self.actor = run, actor
        if run:
            self.buffer, self.handles, self.parameters = (
                run.buffer,
                run.handles,
                run.hyperparameters,
            )
        with torch.inference_mode():
            self.constants = (
                scales_of(scenario, actor.terminals),
                actor().double().sigmoid().numpy(),
            )
        self.initial_memory = blank_memory(scenario.n_terminals)
        self.settling = min(_SETTLING * scenario.n_terminals**2, _MOST_WORK // scenario.n_terminals)
