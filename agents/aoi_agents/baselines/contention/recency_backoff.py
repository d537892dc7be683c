"""recency-backoff, our protocol for terminals that have no numbers and miss feedback.

A slot has at most one lone transmitter, so the slots since a terminal's own last one differ between
terminals, and each knows its own. That recency gives it a *place* in a line:

- After its own lone transmission it goes to the back, to place ``N - 1 + slack``.
- Behind the first ``zone`` places it moves up one in every slot, and needs no feedback.
- Among them it moves up when it hears a winner from ahead of it, or a slot lost to waiting.
  If it missed the slot it guesses: it moves up, unless it is at the very front.
- After its own collision it moves back at random.

A wrong guess puts two terminals in one place, and lasts only until either goes to the back. A
terminal owns the mini-slots that equal its place modulo ``period``, and takes the first from

    earliest = slope * (1 - sqrt(index / threshold) + caution * recent collisions)

Collisions in over 8% of slots mean that the constants do not fit, as with more terminals than were
planned for. *Crowding* then builds up. It raises the threshold, and the terminal gives up its place
for a random jitter. Crowding leaks away, so terminals that disagree about it come to agree.
"""

from typing import NamedTuple

import numpy as np

from aoi_agents.agent.base import PolicyState
from aoi_agents.agent.weighted_index import IndexTerms, index_terms, weighted_index
from aoi_agents.baselines.contention.history import (
    COLLISIONS,
    CROWDING,
    ITEMS,
    RECENCY,
    TIMER,
    blank_history,
    delay,
    has_sent,
    note_slot,
    own_draw,
)
from aoi_agents.baselines.contention.ipra import typical_index
from aoi_agents.baselines.contention.protocol import Listener, heard, is_ready
from aoi_agents.baselines.contention.turn_queue import first_turn
from aoi_agents.mdp.view import View
from aoi_agents.tuning.knob import Knob
from aoi_gym import MISSED, Scenario
from aoi_gym.jit.compiler import inlined, kernel
from aoi_gym.stages.slot import COLLISION, IDLE
from aoi_gym.support.errors import real_number

_MOST = 1e9
_TOLERATED, _CROWDING_STEP, _CROWDING_LEAK, _CROWDED = 0.08, 0.03, 0.002, 0.1


class _Constants(NamedTuple):
    terms: IndexTerms
    silence: int
    back: float
    slack: float
    period: float
    zone: float
    slope: float
    threshold: float
    caution: float


@inlined
def _modulo(value: float, period: float) -> float:
    return value - period * np.floor(value / period)  # unlike %, it vectorizes


@inlined
def _moves_up(
    protocol: _Constants, place: float, timer: float, outcome: float, wait: float
) -> bool:
    """For a terminal that did not transmit. If it meant to at its first turn, it was beaten."""
    guess = (place > protocol.zone / 12) | (timer == place)
    is_behind = (outcome != COLLISION) & (_modulo(wait, protocol.period) <= place)
    seen = wait < protocol.silence if outcome == IDLE else is_behind
    return (place >= protocol.zone) | (guess if outcome == MISSED else seen)


@inlined
def _keep_place(protocol: _Constants, view: View, state: PolicyState, n: int) -> None:
    own = state.memory[ITEMS * n :]
    place, timer, crowding = own[RECENCY], own[TIMER], own[CROWDING]
    for i in range(len(place)):
        outcome, wait = heard(view, state, n, i)
        ahead = max(place[i] - _moves_up(protocol, place[i], timer[i], outcome, wait), 0.0)
        behind = protocol.back
        if outcome == COLLISION:
            behind = place[i] + np.floor(own_draw(own, i, 1) * (1.5 + protocol.slack / 2))
        place[i] = behind if has_sent(own, i, outcome, wait) else ahead
        excess = ((outcome == COLLISION) - _TOLERATED) * (outcome != MISSED)
        crowding[i] = max(crowding[i] * (1 - _CROWDING_LEAK) + _CROWDING_STEP * excess, 0.0)


@kernel
def _set_timers(protocol: _Constants, view: View, state: PolicyState, timers: np.ndarray) -> None:
    period, silence = protocol.period, protocol.silence
    for n in range(len(view.a)):
        note_slot(view, state, n)
        _keep_place(protocol, view, state, n)
        own = state.memory[ITEMS * n :]
        for i in range(own.shape[1]):
            urgency = np.sqrt(weighted_index(protocol.terms, view, n, i) / protocol.threshold)
            urgency /= 1 + max(own[CROWDING, i] - _CROWDED, 0.0)
            earliest = protocol.slope * (1 - urgency + protocol.caution * own[COLLISIONS, i])
            earliest = max(earliest, 0.0) + delay(own, i)
            turn = first_turn(_modulo(own[RECENCY, i], period), earliest, period, silence)
            if own[CROWDING, i] > _CROWDED:
                turn = int(min(earliest + own_draw(own, i, 2) * np.sqrt(silence), silence))
            own[TIMER, i] = timers[n, i] = turn if is_ready(view, n, i) else silence


class RecencyBackoff(Listener):
    """``slack`` and ``zone`` are in places, and ``period`` and ``slope`` are in mini-slots."""

    access = "backoff"
    decide = staticmethod(_set_timers)

    def __init__(
        self,
        scenario: Scenario,
        slack: float,
        period: float,
        zone: float,
        slope: float,
        threshold: float,
        caution: float,
    ) -> None:
        super().__init__(scenario)
        self.parameters = {
            "slack": round(real_number("slack", slack, 0, _MOST)),
            "period": round(real_number("period", period, 1, _MOST)),
            "zone": round(real_number("zone", zone, 0, _MOST)),
            "slope": real_number("slope", slope, 0, _MOST),
            "threshold": real_number("threshold", threshold, 0, above=True),
            "caution": real_number("caution", caution, 0, _MOST),
        }
        own = {name: float(value) for name, value in self.parameters.items()}
        own["zone"] = min(own["zone"], own["period"])  # past it, a wait does not tell the place
        back = scenario.n_terminals - 1 + own["slack"]
        self.constants = _Constants(index_terms(scenario), scenario.minislots, back, **own)
        self.initial_memory = blank_history(scenario.n_terminals, back)

    @staticmethod
    def knobs(scenario: Scenario) -> dict[str, Knob]:
        """At light load nobody keeps order, and a long line does best: ``slack`` is then large."""
        terminals, minislots = scenario.n_terminals, scenario.minislots
        periods = np.array([0.9 * np.sqrt(minislots), min(1.1 * terminals, 0.3 * minislots)])
        return {
            "slack": Knob(np.array([0.12, 10]) * terminals, high=_MOST),
            "period": Knob(periods, low=1, high=minislots),
            "zone": Knob(np.array([0, periods.max()]), high=minislots),
            "slope": Knob(np.array([0.35, 0.7]) * minislots, high=_MOST),
            "threshold": Knob(typical_index(scenario) * np.array([0.45, 0.65, 0.95])),
            "caution": Knob(np.array([min(6 / terminals, 0.6)]), high=2.0),
        }
