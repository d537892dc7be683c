"""Statistics of a run, in memory that does not grow with it.

A terminal's AoI rises by one a slot between deliveries, so only the ends of each such ramp are
recorded. That gives exact sums and an exact distribution for no work per terminal and slot.
"""

import math
from typing import NamedTuple

import numpy as np

from aoi_gym.dynamics import DELIVERY, IDLE, OUTCOME, SENDER, Model, State, lanes, settle, transmit
from aoi_gym.support.compiler import kernel

# Ages below 2^11 have a bin each. Above that, every doubling has 2^10 bins.
_BITS = 10
_BINS = (54 - _BITS) << _BITS

# Entries of ``Tally.events``. The first four count outcomes.
NEWS, PEAKS, WAITING = 4, 5, 6


class Tally(NamedTuple):
    """Whole numbers only, so that sums over lanes are the same in any order."""

    events: np.ndarray
    area: np.ndarray  # [terminal] twice the sum of its AoI
    ramps: np.ndarray  # [bin, 2] ends less starts: their number, and the sum of their ages


class Window(NamedTuple):
    """The slots that each lane scores, and what they cost."""

    clock: np.ndarray  # [2] the next slot, and the earliest end
    edges: np.ndarray  # [3, lane] where the scored slots begin, their middle, and their end
    costs: np.ndarray  # [2, lane] of each half
    last_aoi: np.ndarray  # [terminal, lane] at the end


def new_window(begins: np.ndarray, lengths: np.ndarray, terminals: int) -> Window:
    edges = np.array([begins, begins + lengths // 2, begins + lengths], np.int64)
    clock = np.array([0, edges[2].min()])
    return Window(clock, edges, np.zeros((2, len(begins))), np.zeros((terminals, len(begins))))


def new_tally(terminals: int) -> Tally:
    return Tally(np.zeros(WAITING + 1), np.zeros(terminals), np.zeros((_BINS, 2)))


def combined(tallies: list[Tally]) -> Tally:
    return Tally(*(np.sum(parts, axis=0) for parts in zip(*tallies, strict=True)))


@kernel
def _mark(tally: Tally, terminal: int, age: float, sign: float) -> None:
    """Record that a ramp starts at ``age`` (sign -1), or stops just below it (sign 1)."""
    tally.area[terminal] += sign * age * (age - 1.0)
    position = int(age)
    if position >= 2 << _BITS:
        shift = math.frexp(age)[1] - _BITS - 1
        position = (shift << _BITS) + (position >> shift)
    tally.ramps[position, 0] += sign
    tally.ramps[position, 1] += sign * age


@kernel
def _mark_lane(tally: Tally, state: State, lane: int, sign: float) -> None:
    """Start every terminal's ramp when scoring starts, or stop it when scoring stops."""
    for n in range(len(state.a)):
        _mark(tally, n, state.a[n, lane] + state.d[n, lane], sign)


@kernel
def tallied_slot(
    model: Model, state: State, actions: np.ndarray, tally: Tally, window: Window
) -> None:
    """Play a slot in every lane, and count it in those whose window is open."""
    now, count = window.clock[0], len(state.cost)
    begin, middle, end = window.edges[0], window.edges[1], window.edges[2]
    transmit(model, state, actions, 0, count)
    for i in lanes(0, count):
        if not begin[i] <= now < end[i]:
            continue
        if now == begin[i]:
            _mark_lane(tally, state, i, -1.0)
        outcome, sender = state.channel[OUTCOME, i], state.channel[SENDER, i]
        tally.events[outcome] += 1
        if outcome == DELIVERY and state.d[sender, i] > 0:
            a, d = state.a[sender, i], state.d[sender, i]
            _mark(tally, sender, a + d, 1.0)
            _mark(tally, sender, a, -1.0)
            tally.events[NEWS] += 1
            tally.events[PEAKS] += a + d - 1.0
        elif outcome == IDLE:
            for n in range(len(state.d)):
                if state.d[n, i] > 0:
                    tally.events[WAITING] += 1
                    break
    settle(model, state, 0, count)
    early, late = window.costs[0], window.costs[1]
    for i in lanes(0, count):
        early[i] += state.cost[i] * ((begin[i] <= now) & (now < middle[i]))
        late[i] += state.cost[i] * ((middle[i] <= now) & (now < end[i]))
    window.clock[0] = now + 1
    if now + 1 >= window.clock[1]:
        for i in lanes(0, count):
            if now + 1 == end[i]:
                _mark_lane(tally, state, i, 1.0)
                for n in range(len(state.a)):
                    window.last_aoi[n, i] = state.a[n, i] + state.d[n, i]


def survival(tally: Tally) -> tuple[np.ndarray, np.ndarray]:
    """Ages from 1 up, and the share of terminal-slots with at least that AoI, down to 0."""
    position = np.arange(1, _BINS)
    shift = np.maximum((position >> _BITS) - 1, 0)
    ages = ((position - (shift << _BITS)) << shift).astype(np.float64)
    number, total = np.cumsum(tally.ramps[:0:-1], axis=0)[::-1].T
    at_least = total - ages * number
    used = np.count_nonzero(at_least > 0) + 1
    return ages[:used], at_least[:used] / at_least[0]
