"""ppo-contend's network, and the agent that runs it in a kernel.

The network gives a terminal the centre and the spread of a logistic distribution, from which it
draws a timer. A draw below 0 is 0, so

    P(timer < k) = sigmoid((k - centre) / spread)   for k >= 1

Two rules are fixed. The terminal adds the delay of ``baselines/history``, and one that is far
overdue takes a timer of 0, since training rarely sees such ages.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor, nn

from aoi_agents.agent.base import PolicyState, Rule
from aoi_agents.baselines.contention.history import ITEMS, TIMER, blank_history, delay, own_draw
from aoi_agents.baselines.contention.protocol import Listener, is_ready
from aoi_agents.learning.compiled_layers import CompiledLayers, compiled_layers, run_layers
from aoi_agents.learning.contention.timer_inputs import (
    TIMER_INPUTS,
    describe,
    is_overdue,
    listen,
    timer_traits,
)
from aoi_agents.learning.runs import Run
from aoi_agents.learning.schedulers.networks import last_layer, two_layers
from aoi_agents.mdp.view import View
from aoi_gym import Scenario
from aoi_gym.jit.compiler import inlined, kernel

_AT_ONCE = 256  # terminals in the network
_CENTRE_UNIT, _FIRST_SPREAD = 0.2, 0.04  # as shares of a slot
LEAST_LOG_SPREAD, MOST_LOG_SPREAD = -3.0, 15.0


class TimerActor(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.hidden, self.output = two_layers(TIMER_INPUTS, width), last_layer(width, 2)

    def last(self, terminals: int, minislots: int) -> tuple[Tensor, Tensor]:
        """The last layer, in mini-slots. Untrained, it gives CSMA with few collisions."""
        spread = _FIRST_SPREAD * minislots
        unit = self.output.bias.new_tensor([_CENTRE_UNIT * minislots, 1.0])
        start = unit.new_tensor([spread * (math.log(terminals) + 2), math.log(spread)])
        return self.output.weight * unit[:, None], self.output.bias * unit + start

    def layers(self, terminals: int, minislots: int) -> list[tuple[Tensor, Tensor]]:
        """They end in the centre, and the logarithm of the spread."""
        hidden: Any = self.hidden[::2]
        return [*((each.weight, each.bias) for each in hidden), self.last(terminals, minislots)]


class _Constants(NamedTuple):
    traits: np.ndarray
    silence: int
    layers: CompiledLayers
    waiting: np.ndarray  # [2, column] the terminal and the env of each column of the layers


@inlined
def _set(
    state: PolicyState, timers: np.ndarray, n: int, i: int, timer: float, silence: int
) -> None:
    own = state.memory[ITEMS * n :]
    own[TIMER, i] = timers[n, i] = int(min(max(timer, 0.0) + delay(own, i), silence))


@kernel
def _draw_timers(policy: _Constants, count: int, state: PolicyState, timers: np.ndarray) -> None:
    """Run the network on the ``count`` terminals that are waiting, and draw their timers."""
    answers = policy.layers.vectors[run_layers(policy.layers, count)]
    for column in range(count):
        n, i = policy.waiting[0, column], policy.waiting[1, column]
        draw = max(own_draw(state.memory[ITEMS * n :], i, 1), 1e-300)
        spread = np.exp(min(max(answers[1, column], LEAST_LOG_SPREAD), MOST_LOG_SPREAD))
        timer = answers[0, column] + spread * np.log(draw / (1 - draw))
        _set(state, timers, n, i, timer, policy.silence)


@kernel
def _set_timers(policy: _Constants, view: View, state: PolicyState, timers: np.ndarray) -> None:
    """Set every terminal's timer. Those that need the network are gathered into batches."""
    listen(view, state)
    count = 0
    for n in range(len(view.a)):
        for i in range(view.a.shape[1]):
            if not is_ready(view, n, i):
                _set(state, timers, n, i, policy.silence, policy.silence)
            elif is_overdue(policy.traits, view, n, i):
                _set(state, timers, n, i, 0, policy.silence)
            else:
                describe(policy.traits, view, state, n, i, policy.layers.vectors[0, :, count])
                policy.waiting[0, count], policy.waiting[1, count] = n, i
                count += 1
                if count == _AT_ONCE:
                    _draw_timers(policy, count, state, timers)
                    count = 0
    _draw_timers(policy, count, state, timers)


class TimerAgent(Listener):
    """Every terminal runs ``actor``. ``run`` says how it was trained."""

    access = "backoff"
    decide = staticmethod(_set_timers)

    def __init__(self, scenario: Scenario, run: Run, actor: TimerActor) -> None:
        super().__init__(scenario)
        self.run, self.actor, self.buffer = run, actor, run.buffer
        self.handles, self.parameters = run.handles, run.hyperparameters
        self.initial_memory = blank_history(scenario.n_terminals, 0)
        self.constants = self._with_own_room()

    def _with_own_room(self) -> _Constants:
        terminals, minislots = self.scenario.n_terminals, self.scenario.minislots
        layers = compiled_layers(self.actor.layers(terminals, minislots), _AT_ONCE)
        return _Constants(
            timer_traits(self.scenario), minislots, layers, np.zeros((2, _AT_ONCE), int)
        )

    def rule(self, seen: tuple[np.ndarray, ...]) -> Rule:
        return Rule(self.decide, self._with_own_room(), self.hear)
