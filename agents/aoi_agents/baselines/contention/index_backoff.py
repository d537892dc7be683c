"""index-backoff, our protocol: the higher a terminal's index, the shorter its timer.

    earliest = slope * log(reference / sqrt(2 * index))

The timer is the first mini-slot from ``earliest`` on that the terminal owns (see ``turn_queue``).
That rounding is the jitter: it rotates with the feedback, and never gives two terminals one timer
while all hear it. The reference rises after a wait below ``target``, and else falls.

Timers that shorten with age are from Fresh-CSMA (Tripathi, Jones and Modiano, arXiv 2212.03087).
"""

from typing import NamedTuple

import numpy as np

from aoi_agents.agent.base import PolicyState
from aoi_agents.agent.weighted_index import IndexTerms, index_terms, weighted_index
from aoi_agents.baselines.contention.ipra import typical_index
from aoi_agents.baselines.contention.protocol import Listener, heard, is_ready
from aoi_agents.baselines.contention.turn_queue import first_turn, move_queue
from aoi_agents.mdp.view import View
from aoi_agents.tuning.knob import Knob
from aoi_gym import MISSED, Scenario
from aoi_gym.jit.compiler import kernel
from aoi_gym.support.errors import real_number


class _Constants(NamedTuple):
    terms: IndexTerms
    silence: int
    floor: float  # of the reference's logarithm, so that quiet spells do not wind it down
    slope: float
    target: float
    step: float


@kernel
def _set_timers(protocol: _Constants, view: View, state: PolicyState, timers: np.ndarray) -> None:
    terminals, silence = len(view.a), protocol.silence
    move_queue(view, state, silence)
    for n in range(terminals):
        place, log_reference = state.memory[n], state.memory[terminals + n]
        for i in range(len(place)):
            outcome, wait = heard(view, state, n, i)
            move = protocol.step * max(1.0 - wait / protocol.target, -4.0) * (outcome != MISSED)
            log_reference[i] = max(log_reference[i] + move, protocol.floor)
        for i in range(len(place)):
            timers[n, i] = silence
            if is_ready(view, n, i) and place[i] < silence:
                index = weighted_index(protocol.terms, view, n, i)
                earliest = protocol.slope * (log_reference[i] - 0.5 * np.log(2.0 * index))
                timers[n, i] = first_turn(place[i], earliest, terminals, silence)


class IndexBackoff(Listener):
    """``slope`` and ``target`` are in mini-slots."""

    access = "backoff"
    assumes = ("numbers", "feedback")
    decide = staticmethod(_set_timers)

    def __init__(self, scenario: Scenario, slope: float, target: float, step: float) -> None:
        super().__init__(scenario)
        given = {"slope": slope, "target": target, "step": step}
        self.parameters = {name: real_number(name, x, 0, above=True) for name, x in given.items()}
        start = 0.5 * np.log(2 * typical_index(scenario))
        terms = index_terms(scenario)
        self.constants = _Constants(terms, scenario.minislots, start - 4, **self.parameters)
        self.initial_memory = np.r_[: scenario.n_terminals, [start] * scenario.n_terminals]

    @staticmethod
    def knobs(scenario: Scenario) -> dict[str, Knob]:
        terminals, minislots = scenario.n_terminals, scenario.minislots
        return {
            "slope": Knob(np.array([1, 4]) * np.sqrt(terminals * minislots) / 2),
            "target": Knob(np.array([0.5, 2, 8, 32]), high=minislots / 2),
            "step": Knob(np.array([0.1 / terminals]), low=0.03 / terminals, high=1.0),
        }
