"""index-backoff, our protocol: the higher a terminal's index, the shorter its timer.

    earliest = slope * log(reference / sqrt(2 * index))

The timer is the first mini-slot from ``earliest`` on that the terminal owns (see ``turns``). That
rounding is the jitter: it rotates with the public feedback, and never gives two terminals one
timer. The shared reference rises after a wait below ``target`` and falls after a longer one.

Timers that shorten with age are from Fresh-CSMA (Tripathi, Jones and Modiano, arXiv 2212.03087).
"""

from typing import NamedTuple

import numpy as np

from aoi_agents.baselines.contention import Protocol, is_ready
from aoi_agents.baselines.ipra import typical_index
from aoi_agents.baselines.turns import move_queue
from aoi_agents.scoring.agent import PolicyState
from aoi_agents.theory.beliefs import View
from aoi_agents.theory.weighted_index import IndexTerms, index_terms, weighted_index
from aoi_agents.tuning.knob import Knob
from aoi_gym import Scenario
from aoi_gym.model.slot import WAIT
from aoi_gym.support.compiler import kernel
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
    terminals = len(view.a)
    log_reference = state.memory[terminals]
    for n in range(terminals):
        for i in range(view.a.shape[1]):
            place = state.memory[n, i]
            timers[n, i] = protocol.silence
            if is_ready(view, n, i) and place < protocol.silence:
                index = weighted_index(protocol.terms, view, n, i)
                earliest = protocol.slope * (log_reference[i] - 0.5 * np.log(2.0 * index))
                turns_passed = np.ceil(max(earliest - place, 0.0) / terminals)
                timers[n, i] = int(min(place + turns_passed * terminals, protocol.silence))


@kernel
def _follow_feedback(protocol: _Constants, channel: np.ndarray, state: PolicyState) -> None:
    move_queue(state.memory[:-1], channel, protocol.silence)
    log_reference = state.memory[-1]
    for i in range(len(log_reference)):
        shortfall = max(1.0 - channel[WAIT, i] / protocol.target, -4.0)
        log_reference[i] = max(log_reference[i] + protocol.step * shortfall, protocol.floor)


class IndexBackoff(Protocol):
    """``slope`` and ``target`` are in mini-slots."""

    access = "backoff"
    decide = staticmethod(_set_timers)
    hear = staticmethod(_follow_feedback)

    def __init__(self, scenario: Scenario, slope: float, target: float, step: float) -> None:
        super().__init__(scenario)
        given = {"slope": slope, "target": target, "step": step}
        self.parameters = {name: real_number(name, x, 0, above=True) for name, x in given.items()}
        start = 0.5 * np.log(2 * typical_index(scenario))
        terms = index_terms(scenario)
        self.constants = _Constants(terms, scenario.minislots, start - 4, **self.parameters)
        self.initial_memory = np.append(np.arange(scenario.n_terminals), start)

    @staticmethod
    def knobs(scenario: Scenario) -> dict[str, Knob]:
        terminals, minislots = scenario.n_terminals, scenario.minislots
        return {
            "slope": Knob(np.array([1, 4]) * np.sqrt(terminals * minislots) / 2),
            "target": Knob(np.array([0.5, 2, 8, 32]), high=minislots / 2),
            "step": Knob(np.array([0.1 / terminals]), low=0.03 / terminals, high=1.0),
        }
