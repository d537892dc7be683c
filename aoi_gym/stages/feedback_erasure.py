"""*Feedback erasure*: what each terminal hears of a contended slot.

A terminal that did not transmit misses the outcome and the wait with the probability
``feedback_loss``, independently. It still senses the carrier and defers. A transmitter always
learns its outcome.
"""

import functools
import warnings
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.jit.compiler import kernel
from aoi_gym.stages.access import Contention, has_transmitted, outcome_for, timer_of
from aoi_gym.stages.fields import Field
from aoi_gym.stages.slot import OUTCOME, WAIT, Column, Outcome, Slot, unsigned_range
from aoi_gym.support.errors import real_number
from aoi_gym.support.rng import MISSES, skip, substream, uniform

MISSED = -1  # both the outcome and the wait, for a terminal that has heard neither

FIELDS = {"feedback_loss": Field(functools.partial(real_number, low=0, high=1), 0.0, False)}


def warn_if_unused(scenario: Any, access: str) -> None:
    if scenario.feedback_loss and access == "scheduled":
        warnings.warn(
            f"feedback_loss is {scenario.feedback_loss:g}, but it changes nothing with scheduled "
            "access, where the receiver decides. Use access='backoff' or 'random'.",
            stacklevel=3,
        )


class FeedbackErasure(NamedTuple):
    loss: float
    outcome: np.ndarray  # [terminal, env]
    wait: np.ndarray  # [terminal, env]
    stream: np.ndarray  # [env]


def build(scenario: Any, access: str, count: int) -> dict[str, Any]:
    if access == "scheduled" or not scenario.feedback_loss:
        return {}
    outcome, wait = (np.zeros((scenario.n_terminals, count)) for _ in range(2))
    return {
        "erasure": FeedbackErasure(
            scenario.feedback_loss, outcome, wait, np.zeros(count, np.uint64)
        )
    }


def columns(erasure: FeedbackErasure | None, contention: Contention | None) -> list[Column]:
    if erasure is None or contention is None:
        return []
    return [
        Column("outcome", MISSED, max(Outcome), erasure.outcome),
        Column("wait", MISSED, contention.minislots, erasure.wait),
    ]


@kernel
def forget_feedback(erasure: FeedbackErasure | None, env_index: int, episode: np.uint64) -> None:
    if erasure is not None:
        erasure.stream[env_index] = substream(episode, MISSES)
        for n in range(len(erasure.outcome)):
            erasure.outcome[n, env_index] = erasure.wait[n, env_index] = MISSED


@kernel
def erase_feedback(
    erasure: FeedbackErasure | None,
    contention: Any,
    slot: Slot,
    actions: np.ndarray,
    first: int,
    last: int,
) -> None:
    if erasure is None:
        return
    outcome, wait = slot.feedback[0, OUTCOME], slot.feedback[0, WAIT]
    for n in range(len(actions)):
        own_outcome, own_wait = erasure.outcome[n], erasure.wait[n]
        for i in unsigned_range(first, last):
            hears = uniform(erasure.stream[i], n) >= erasure.loss
            hears |= has_transmitted(timer_of(contention, actions[n, i]), outcome[i], wait[i])
            own_outcome[i], own_wait[i] = (outcome[i], wait[i]) if hears else (MISSED, MISSED)
        for i in unsigned_range(first, last if len(slot.feedback) > 1 else first):
            if own_outcome[i] != MISSED:
                own_outcome[i] = outcome_for(slot.feedback, n, i)
    for i in unsigned_range(first, last):
        erasure.stream[i] = skip(erasure.stream[i], len(actions))
