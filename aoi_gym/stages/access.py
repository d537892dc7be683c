"""Access: who gets a channel, by schedule or by contention. Losses come after that."""

import functools
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.jit.compiler import inlined, kernel
from aoi_gym.stages.fields import Draft, Field
from aoi_gym.stages.slot import (
    COLLISION,
    DELIVERY,
    IDLE,
    NOBODY,
    OFFSET,
    OUTCOME,
    SENDER,
    TIES,
    WAIT,
    Slot,
    unsigned_range,
)
from aoi_gym.support.errors import InputError, UnsupportedError, require_known, whole_number

ACCESS_MODES = ("scheduled", "random", "backoff")
MAX_MINISLOTS = 1_000_000

FIELDS = {
    "minislots": Field(functools.partial(whole_number, low=1, high=MAX_MINISLOTS), 100, False),
    "channels": Field(functools.partial(whole_number, low=1), 1, False),
}


def check(fields: Draft) -> None:
    if fields["channels"] > fields["n_terminals"]:
        raise InputError(
            f"channels is {fields['channels']:,}, but there are only {fields['n_terminals']:,} "
            "terminals to use them. Give at most that many."
        )


def require_mode(scenario: Any, access: str) -> None:
    require_known("access mode", [access], ACCESS_MODES)
    if access == "backoff" and scenario.channels > 1:
        raise UnsupportedError(
            f"channels is {scenario.channels}, but with {access!r} access terminals contend for "
            "one. Use scheduled or random access, or one channel."
        )


class Schedule(NamedTuple):
    """An action names a terminal for each channel."""

    nobody: int


class Contention(NamedTuple):
    """An action has a timer for each terminal. Random access is backoff with one mini-slot."""

    minislots: int
    is_backoff: bool


class Reception(NamedTuple):
    """With random access and K channels, up to K transmitters get their try, and more collide."""

    channels: int


def contention_of(scenario: Any, access: str) -> Contention:
    return Contention(scenario.minislots if access == "backoff" else 1, access == "backoff")


def build(scenario: Any, access: str) -> dict[str, Any]:
    if access == "scheduled":
        return {"schedule": Schedule(scenario.n_terminals)}
    reception = Reception(scenario.channels) if scenario.channels > 1 else None
    return {"contention": contention_of(scenario, access), "reception": reception}


@kernel
def grant(
    schedule: Schedule | None, slot: Slot, actions: np.ndarray, first: int, last: int
) -> None:
    """``actions`` is ``[channel, env]``. A terminal that is named twice transmits once."""
    if schedule is None:
        return
    for k in range(len(actions)):
        outcome, sender = slot.feedback[k, OUTCOME], slot.feedback[k, SENDER]
        for i in unsigned_range(first, last):
            named = actions[k, i]
            outcome[i], sender[i] = (
                (DELIVERY, named) if named != schedule.nobody else (IDLE, NOBODY)
            )
        for earlier in range(k):
            for i in unsigned_range(first, last):
                if actions[earlier, i] == sender[i]:
                    outcome[i], sender[i] = IDLE, NOBODY


@kernel
def timer_of(contention: Contention, action: int) -> int:
    """In mini-slots, where ``minislots`` is silence. It is its own inverse."""
    return action if contention.is_backoff else 1 - action


@inlined
def has_transmitted(timer: float, outcome: float, wait: float) -> bool:
    """Terminals that collide have transmitted too. Those that deferred have not."""
    return (timer == wait) & (outcome != IDLE)


@kernel
def contend(
    contention: Contention | None, feedback: np.ndarray, actions: np.ndarray, first: int, last: int
) -> None:
    """``actions`` is ``[terminal, env]``. The smallest timer transmits, and equal ones collide."""
    if contention is None:
        return
    outcome, sender, wait = feedback[OUTCOME], feedback[SENDER], feedback[WAIT]
    offset, ties, silence = feedback[OFFSET], feedback[TIES], contention.minislots
    for i in unsigned_range(first, last):
        wait[i], ties[i] = silence, 0
    for n in range(len(actions)):
        for i in unsigned_range(first, last):
            timer = timer_of(contention, actions[n, i])
            least, first_to_it, equal = wait[i], sender[i], ties[i] + (timer == wait[i])
            wait[i], sender[i], ties[i] = (
                (timer, n, 0) if timer < least else (least, first_to_it, equal)
            )
    for i in unsigned_range(first, last):
        starts = offset[i] + wait[i] < silence
        offset[i] = offset[i] + wait[i] if starts else 0
        outcome[i] = (COLLISION if ties[i] else DELIVERY) if starts else IDLE
        sender[i] = sender[i] if outcome[i] == DELIVERY else NOBODY
        wait[i] = wait[i] if contention.is_backoff else 0


def are_too_many(ties: Any, channels: int) -> Any:
    """``ties`` counts the transmitters but one."""
    return ties >= channels


_are_too_many = inlined(are_too_many)


@kernel
def receive_several(
    reception: Reception | None, feedback: np.ndarray, actions: np.ndarray, first: int, last: int
) -> None:
    """After ``contend``: give each transmitter a channel, in their order, or let all collide."""
    if reception is None:
        return
    for i in unsigned_range(first, last):
        is_busy = feedback[0, OUTCOME, i] != IDLE
        collides = is_busy and _are_too_many(feedback[0, TIES, i], reception.channels)
        for k in range(reception.channels):
            feedback[k, OUTCOME, i], feedback[k, SENDER, i] = COLLISION * collides, NOBODY
        k = 0
        for n in range(len(actions) if is_busy and not collides else 0):
            if actions[n, i]:
                feedback[k, OUTCOME, i], feedback[k, SENDER, i] = DELIVERY, n
                k += 1


@inlined
def outcome_for(feedback: np.ndarray, n: int, i: int) -> int:
    """Return what terminal n hears of all channels: its own try, or else whether any delivered."""
    outcome = feedback[0, OUTCOME, i]
    for k in range(len(feedback)):
        if feedback[k, SENDER, i] == n:
            return feedback[k, OUTCOME, i]
        if feedback[k, OUTCOME, i] == DELIVERY:
            outcome = DELIVERY
    return outcome


@kernel
def outcomes_for_all(feedback: np.ndarray, outcomes: np.ndarray) -> None:
    for n in range(len(outcomes)):
        for i in range(outcomes.shape[1]):
            outcomes[n, i] = outcome_for(feedback, n, i)
