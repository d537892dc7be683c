"""What each terminal hears of a contended slot.

A terminal that did not transmit misses the outcome and the wait with chance ``feedback_loss``,
independently. It still senses the carrier and defers. A transmitter always learns its outcome.
"""

import functools
import warnings
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.model.access import Contention, has_transmitted, timer_of
from aoi_gym.model.fields import Field
from aoi_gym.model.slot import OUTCOME, WAIT, Column, Outcome, Slot, lanes
from aoi_gym.support.compiler import kernel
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


class Hearing(NamedTuple):
    loss: float
    outcome: np.ndarray  # [terminal, lane]
    wait: np.ndarray  # [terminal, lane]
    stream: np.ndarray  # [lane]


def build(scenario: Any, access: str, count: int) -> dict[str, Any]:
    if access == "scheduled" or not scenario.feedback_loss:
        return {}
    outcome, wait = (np.zeros((scenario.n_terminals, count)) for _ in range(2))
    return {"hearing": Hearing(scenario.feedback_loss, outcome, wait, np.zeros(count, np.uint64))}


def columns(hearing: Hearing | None, contention: Contention | None) -> list[Column]:
    if hearing is None or contention is None:
        return []
    return [
        Column("outcome", MISSED, max(Outcome), hearing.outcome),
        Column("wait", MISSED, contention.minislots, hearing.wait),
    ]


@kernel
def forget_feedback(hearing: Hearing | None, lane: int, episode: np.uint64) -> None:
    if hearing is not None:
        hearing.stream[lane] = substream(episode, MISSES)
        for n in range(len(hearing.outcome)):
            hearing.outcome[n, lane] = hearing.wait[n, lane] = MISSED


@kernel
def overhear(
    hearing: Hearing | None,
    contention: Any,
    slot: Slot,
    actions: np.ndarray,
    first: int,
    last: int,
) -> None:
    if hearing is None:
        return
    outcome, wait = slot.feedback[0, OUTCOME], slot.feedback[0, WAIT]
    for n in range(len(actions)):
        own_outcome, own_wait = hearing.outcome[n], hearing.wait[n]
        for i in lanes(first, last):
            hears = uniform(hearing.stream[i], n) >= hearing.loss
            hears |= has_transmitted(timer_of(contention, actions[n, i]), outcome[i], wait[i])
            own_outcome[i], own_wait[i] = (outcome[i], wait[i]) if hears else (MISSED, MISSED)
    for i in lanes(first, last):
        hearing.stream[i] = skip(hearing.stream[i], len(actions))
