"""The channel: whether a lone transmission is delivered.

With outages each terminal has a Gilbert-Elliott channel: a good slot delivers and a bad one loses.
A share p of slots is good, and bad runs last L slots on average. If the probability that this slot
is good is b, then that of the next is ``p + (b - p) * memory``, with ``memory = 1 - 1 / (p L)``.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.jit.compiler import inlined, kernel
from aoi_gym.stages.fields import Draft, Field
from aoi_gym.stages.slot import (
    DELIVERED,
    DELIVERY,
    GOOD_CHANNEL,
    LOSS,
    NOBODY,
    OBSERVATION_BOUND,
    OUTCOME,
    SENDER,
    Column,
    Innovations,
    Slot,
    happens,
    unsigned_range,
)
from aoi_gym.support.errors import InputError, probability, real_number, true_or_false
from aoi_gym.support.rng import LOSSES, skip, uniform

FIELDS = {
    "success_prob": Field(probability, 1.0),
    "outage_length": Field(functools.partial(real_number, low=1, high=1e9)),
    "sees_channel": Field(true_or_false, False, False),
}


def check(fields: Draft) -> None:
    is_lossy = [p < 1 for p in fields["success_prob"]]
    fields.restrict(
        "outage_length", is_lossy, "its success_prob is 1. Lower that, to have outages."
    )
    for p, length in zip(fields["success_prob"], fields["outage_length"], strict=True):
        if length and length < (1 - p) / p * (1 - 1e-9):
            raise InputError(
                f"outage_length {length:g} is impossible at success_prob {p:g}: good runs would "
                f"last under a slot. Give at least {(1 - p) / p:.6g}, or a higher success_prob."
            )


def memory(success: float, outage_length: float | None) -> float:
    """The correlation of one slot's state with the next one's."""
    return max(1 - 1 / (success * outage_length), 1 - 1 / success) if outage_length else 0.0


def faded(good: Any, success: Any, memory: Any) -> Any:
    """Return the probability of a good slot, from an earlier one's and the ``memory`` left."""
    return success + (good - success) * memory


faded_kernel = inlined(faded)


def memories(scenario: Any) -> np.ndarray:
    lengths = scenario.outage_length or [None] * scenario.n_terminals
    return np.array(list(map(memory, scenario.success_prob, lengths)))


class Independent(NamedTuple):
    """Nothing is seen and nothing lasts, so only the sender's loss is drawn."""

    success: np.ndarray  # [terminal]


class Fading(NamedTuple):
    success: np.ndarray  # [terminal]
    memory: np.ndarray  # [terminal]
    good: np.ndarray  # [terminal, env] 1 or 0


class LastResults(NamedTuple):
    """All that can be known of a hidden channel. Arrays are ``[terminal, env]``."""

    last: np.ndarray  # of its lone transmissions: 1 delivered, -1 lost, 0 none yet
    since: np.ndarray


def build(scenario: Any, count: int) -> dict[str, Any]:
    success, shape = np.array(scenario.success_prob), (scenario.n_terminals, count)
    if not (scenario.outage_length or scenario.sees_channel):
        return {"independent": Independent(success)}
    results = None if scenario.sees_channel else LastResults(np.zeros(shape), np.zeros(shape))
    return {"fading": Fading(success, memories(scenario), np.zeros(shape)), "results": results}


def columns(fading: Fading | None, results: LastResults | None) -> list[Column]:
    if results is not None:
        since = Column("since_result", 0, OBSERVATION_BOUND, results.since)
        return [Column("last_result", -1, 1, results.last), since]
    return [] if fading is None else [Column("channel_good", 0, 1, fading.good)]


@kernel
def draw_states(
    fading: Fading | None, results: LastResults | None, slot: Slot, env_index: int
) -> None:
    if fading is not None:
        for n in range(len(slot.a)):
            fading.good[n, env_index] = (
                uniform(slot.streams[LOSSES, env_index], n) < fading.success[n]
            )
        slot.streams[LOSSES, env_index] = skip(slot.streams[LOSSES, env_index], len(slot.a))
    if results is not None:
        for n in range(len(slot.a)):
            results.last[n, env_index] = results.since[n, env_index] = 0.0


@kernel
def lose_at_random(
    independent: Independent | None, slot: Slot, innovations: Innovations, first: int, last: int
) -> None:
    """With several channels each terminal has a draw, so that the order of naming is no matter."""
    if independent is None:
        return
    losses, several = slot.streams[LOSSES], len(slot.feedback) > 1
    for k in range(len(slot.feedback)):
        outcome, sender = slot.feedback[k, OUTCOME], slot.feedback[k, SENDER]
        for i in unsigned_range(first, last):
            n = np.uint64(sender[i])
            if outcome[i] == DELIVERY and independent.success[n] < 1.0:
                draw = uniform(losses[i], sender[i] * several)
                if not happens(draw, independent.success[n], innovations, DELIVERED, sender[i], i):
                    outcome[i] = LOSS
    for i in unsigned_range(first, last):
        losses[i] = skip(losses[i], len(slot.a) if several else 1)


@kernel
def lose_in_outages(
    fading: Fading | None, slot: Slot, innovations: Innovations, first: int, last: int
) -> None:
    """And move every channel on to its next state, whatever the agent did."""
    if fading is None:
        return
    for k in range(len(slot.feedback)):
        outcome, sender = slot.feedback[k, OUTCOME], slot.feedback[k, SENDER]
        for i in unsigned_range(first, last):
            if outcome[i] == DELIVERY:
                outcome[i] = DELIVERY if fading.good[sender[i], i] else LOSS
    losses = slot.streams[LOSSES]
    for n in range(len(slot.a)):
        p, lasting, good = fading.success[n], fading.memory[n], fading.good[n]
        for i in unsigned_range(first, last):
            probability = faded_kernel(good[i], p, lasting)
            good[i] = happens(uniform(losses[i], n), probability, innovations, GOOD_CHANNEL, n, i)
    for i in unsigned_range(first, last):
        losses[i] = skip(losses[i], len(slot.a))


@kernel
def note_results(results: LastResults | None, slot: Slot, first: int, last: int) -> None:
    if results is None:
        return
    for n in range(len(slot.a)):
        since = results.since[n]
        for i in unsigned_range(first, last):
            since[i] += 1.0
    for k in range(len(slot.feedback)):
        for i in unsigned_range(first, last):
            sender = slot.feedback[k, SENDER, i]
            if sender != NOBODY:
                results.last[sender, i] = 1.0 if slot.feedback[k, OUTCOME, i] == DELIVERY else -1.0
                results.since[sender, i] = 1.0
