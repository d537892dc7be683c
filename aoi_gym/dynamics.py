"""One slot of the model, for a batch of independent copies of it, called lanes.

Terminal n holds a packet of age ``a``, and the receiver's age of information for it is ``a + d``.

1. ``transmit``: the actions meet on the channel, which delivers at most one packet.
2. ``settle``: that terminal's ``d`` becomes 0, the slot costs ``mean(weight * (a + d))``, and
   packets arrive.

Arrays are ``[terminal, lane]``, so every inner loop runs over neighbouring lanes and vectorizes
for any number of terminals. Ages are float64: exact to 2^53, and vectorized on every processor.
Kernels work on the lanes from ``first`` up to ``last``, so that threads can share a batch.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from aoi_gym.support.compiler import kernel
from aoi_gym.support.rng import EPISODES, LOSSES, TRAFFIC, bits, skip, uniform

ACCESS_MODES = ("scheduled", "random", "backoff")
SCHEDULED, RANDOM, BACKOFF = range(3)
OBSERVATION_BOUND = 2.0**24  # float32 holds every whole number up to here
NOBODY = -1


class Outcome(IntEnum):
    """What every terminal hears of a slot."""

    IDLE = 0
    DELIVERY = 1
    COLLISION = 2
    LOSS = 3


IDLE, DELIVERY, COLLISION, LOSS = (int(outcome) for outcome in Outcome)


class Model(NamedTuple):
    """A scenario and an access mode, as the kernels read them."""

    access: int
    buffer: bool
    minislots: int
    after_arrival: np.ndarray  # [terminal] the chance of an arrival after an arrival
    after_quiet: np.ndarray  # [terminal] and after a slot without one
    success_prob: np.ndarray  # [terminal]
    weight: np.ndarray  # [terminal]
    trace: np.ndarray  # [2, packet] slots, ascending, and terminals
    trace_span: int  # slots in the trace, or 0 without one


class State(NamedTuple):
    """All that changes. Arrays are ``[lane]`` unless marked."""

    a: np.ndarray  # [terminal, lane]
    d: np.ndarray  # [terminal, lane]
    arrived: np.ndarray  # [terminal, lane]
    streams: np.ndarray  # [purpose, lane]
    channel: np.ndarray  # [row, lane], with the rows below
    cost: np.ndarray
    replay: np.ndarray  # [2, lane] the trace's current slot and next packet


# Rows of ``State.channel``. The first three are the slot's feedback.
OUTCOME, SENDER, WAIT, OFFSET, RIVALS = range(5)
CHANNEL_ROWS = 5


@kernel
def lanes(first: int, last: int) -> range:
    """Unsigned indices need no test for negative ones, which would stop vectorization."""
    return range(np.uint64(first), np.uint64(last))


@kernel
def begin_episode(model: Model, state: State, lane: int) -> None:
    """Start a lane from (1, 0) everywhere, on streams that its episode stream gives."""
    episode = state.streams[EPISODES, lane]
    state.streams[EPISODES, lane] = skip(episode, 3)
    state.streams[TRAFFIC, lane] = bits(episode, 0)
    state.streams[LOSSES, lane] = bits(episode, 1)
    for n in range(len(model.weight)):
        state.a[n, lane] = 1.0
        state.d[n, lane] = 0.0
    for row in range(CHANNEL_ROWS):
        state.channel[row, lane] = 0
    state.channel[SENDER, lane] = NOBODY
    seek_trace(model, state, lane, int(uniform(episode, 2) * model.trace_span))


@kernel
def seek_trace(model: Model, state: State, lane: int, slot: int) -> None:
    state.replay[0, lane] = slot
    state.replay[1, lane] = np.searchsorted(model.trace[0], slot)


@kernel
def contend(
    access: int, minislots: int, actions: np.ndarray, channel: np.ndarray, first: int, last: int
) -> None:
    """Decide who gets the channel, before losses. ``actions`` is ``[terminal or 0, lane]``."""
    outcome, sender, wait = channel[OUTCOME], channel[SENDER], channel[WAIT]
    offset, rivals = channel[OFFSET], channel[RIVALS]
    if access == SCHEDULED:
        for i in lanes(first, last):
            outcome[i], sender[i] = DELIVERY, actions[0, i]
        return
    # Random access is backoff with one mini-slot: timer 0 transmits, and 1 is silence.
    silence = minislots if access == BACKOFF else 1
    for i in lanes(first, last):
        wait[i], rivals[i] = silence, 0
    for n in range(len(actions)):
        for i in lanes(first, last):
            timer = actions[n, i] if access == BACKOFF else 1 - actions[n, i]
            least, first_to_it, ties = wait[i], sender[i], rivals[i] + (timer == wait[i])
            wait[i], sender[i], rivals[i] = (
                (timer, n, 0) if timer < least else (least, first_to_it, ties)
            )
    for i in lanes(first, last):
        starts = offset[i] + wait[i] < silence
        offset[i] = offset[i] + wait[i] if starts else 0
        outcome[i] = (COLLISION if rivals[i] else DELIVERY) if starts else IDLE
        sender[i] = sender[i] if outcome[i] == DELIVERY else NOBODY
        wait[i] = wait[i] if access == BACKOFF else 0


@kernel
def transmit(model: Model, state: State, actions: np.ndarray, first: int, last: int) -> None:
    """Set the slot's feedback."""
    contend(model.access, model.minislots, actions, state.channel, first, last)
    outcome, sender, losses = state.channel[OUTCOME], state.channel[SENDER], state.streams[LOSSES]
    for i in lanes(first, last):
        if outcome[i] == DELIVERY:
            success = model.success_prob[sender[i]]
            if success < 1.0 and uniform(losses[i], 0) >= success:
                outcome[i] = LOSS
        losses[i] = skip(losses[i], 1)


@kernel
def aged(a: float, d: float, arrival: bool, buffer: bool) -> tuple[float, float]:
    """A terminal's next ``(a, d)``."""
    if arrival:
        return 1.0, d + a
    if buffer:
        return a + 1.0, d
    return a + d + 1.0, 0.0


@kernel
def _draw_arrivals(model: Model, state: State, first: int, last: int) -> None:
    traffic = state.streams[TRAFFIC]
    for n in range(len(model.weight)):
        after_arrival, after_quiet = model.after_arrival[n], model.after_quiet[n]
        a, arrived = state.a[n], state.arrived[n]
        for i in lanes(first, last):
            arrived[i] = uniform(traffic[i], n) < (after_arrival if a[i] == 1.0 else after_quiet)
    for i in lanes(first, last):
        traffic[i] = skip(traffic[i], len(model.weight))


@kernel
def _replay_arrivals(model: Model, state: State, first: int, last: int) -> None:
    for n in range(len(model.weight)):
        for i in lanes(first, last):
            state.arrived[n, i] = False
    for lane in range(first, last):
        slot, packet = state.replay[0, lane], state.replay[1, lane]
        while packet < model.trace.shape[1] and model.trace[0, packet] == slot:
            state.arrived[model.trace[1, packet], lane] = True
            packet += 1
        wraps = slot + 1 == model.trace_span
        state.replay[0, lane], state.replay[1, lane] = (0, 0) if wraps else (slot + 1, packet)


@kernel
def settle(model: Model, state: State, first: int, last: int) -> None:
    """Deliver, charge the slot's cost, and let packets arrive."""
    outcome, sender, cost = state.channel[OUTCOME], state.channel[SENDER], state.cost
    for i in lanes(first, last):
        if outcome[i] == DELIVERY:
            state.d[sender[i], i] = 0.0
        cost[i] = 0.0
    if model.trace_span:
        _replay_arrivals(model, state, first, last)
    else:
        _draw_arrivals(model, state, first, last)
    for n in range(len(model.weight)):
        a, d, arrived, weight = state.a[n], state.d[n], state.arrived[n], model.weight[n]
        for i in lanes(first, last):
            cost[i] += weight * (a[i] + d[i])
            a[i], d[i] = aged(a[i], d[i], arrived[i], model.buffer)
    for i in lanes(first, last):
        cost[i] /= len(model.weight)


@kernel
def observe(state: State, observations: np.ndarray, first: int, last: int) -> None:
    """Write each lane's ``[a1, d1, a2, d2, ...]`` into a row of ``observations``."""
    for block in range(first, last, 64):  # so that the rows being written stay in the cache
        for n in lanes(0, len(state.a)):
            a, d = state.a[n], state.d[n]
            for i in lanes(block, min(block + 64, last)):
                observations[i, n + n] = min(a[i], OBSERVATION_BOUND)
                observations[i, n + n + np.uint64(1)] = min(d[i], OBSERVATION_BOUND)


@kernel
def advance(
    model: Model, state: State, actions: np.ndarray, observations: np.ndarray, first: int, last: int
) -> None:
    """A whole slot, and what the agent sees after it."""
    transmit(model, state, actions, first, last)
    settle(model, state, first, last)
    observe(state, observations, first, last)
