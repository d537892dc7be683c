"""What the agent sees of the packets, and the observation as a whole.

A central scheduler may not see the packets. It then knows each AoI, and learns a packet's age only
when that terminal's transmission is delivered, even one with nothing new. So all that it knows is
the AoI and the slots since that delivery.
"""

from typing import Any, NamedTuple

import numpy as np

from aoi_gym.jit.compiler import kernel
from aoi_gym.stages.fields import Field
from aoi_gym.stages.slot import (
    DELIVERY,
    OBSERVATION_BOUND,
    OUTCOME,
    SENDER,
    Column,
    Slot,
    unsigned_range,
)
from aoi_gym.support.errors import UnsupportedError, true_or_false

FIELDS = {"sees_packets": Field(true_or_false, True, False)}


def require_mode(scenario: Any, access: str, buffer: bool) -> None:
    if scenario.sees_packets:
        return
    if access != "scheduled":
        raise UnsupportedError(
            f"sees_packets is false, but with {access!r} access each terminal decides, and it sees "
            "its own packet. Use scheduled access, or leave sees_packets out."
        )
    if not buffer and (scenario.period or scenario.burst_length or scenario.arrival_table):
        raise UnsupportedError(
            "With sees_packets false and no buffer, a delivery does not tell when the last packet "
            "came, which bursty or periodic traffic needs. Use a buffer, or leave sees_packets out."
        )


class Polls(NamedTuple):
    """Arrays are ``[terminal, env]``."""

    aoi: np.ndarray
    since: np.ndarray  # slots since the last delivery

    def set_ages(self, slot: Slot, chosen: np.ndarray) -> None:
        """A given ``a`` stays hidden: the last delivery is taken to have been of a fresh packet."""
        self.aoi[:, chosen] = slot.a[:, chosen] + slot.d[:, chosen]
        self.since[:, chosen] = self.aoi[:, chosen] - 1


def build(scenario: Any, count: int) -> dict[str, Any]:
    shape = (scenario.n_terminals, count)
    return {} if scenario.sees_packets else {"polls": Polls(np.ones(shape), np.zeros(shape))}


def columns(polls: Polls | None, slot: Slot) -> list[Column]:
    if polls is None:
        return [
            Column("a", 1, OBSERVATION_BOUND, slot.a),
            Column("d", 0, OBSERVATION_BOUND, slot.d),
        ]
    since = Column("since_delivery", 0, OBSERVATION_BOUND, polls.since)
    return [Column("aoi", 1, OBSERVATION_BOUND, polls.aoi), since]


@kernel
def forget_polls(polls: Polls | None, slot: Slot, env_index: int) -> None:
    if polls is not None:
        for n in range(len(slot.a)):
            polls.aoi[n, env_index], polls.since[n, env_index] = slot.a[n, env_index], 0.0


@kernel
def note_polls(polls: Polls | None, slot: Slot, first: int, last: int) -> None:
    if polls is None:
        return
    for n in range(len(slot.a)):
        aoi, since, a, d = polls.aoi[n], polls.since[n], slot.a[n], slot.d[n]
        for i in unsigned_range(first, last):
            aoi[i], since[i] = a[i] + d[i], since[i] + 1.0
    for k in range(len(slot.feedback)):
        for i in unsigned_range(first, last):
            if slot.feedback[k, OUTCOME, i] == DELIVERY:
                polls.since[slot.feedback[k, SENDER, i], i] = 1.0


@kernel
def observe_columns(
    seen: tuple[np.ndarray, ...] | None, observations: np.ndarray, first: int, last: int
) -> None:
    if seen is None:
        return
    width, one = np.uint64(len(seen)), np.uint64(1)
    for block in range(first, last, 64):  # so that the rows being written stay in the cache
        some = unsigned_range(block, min(block + 64, last))
        for n in unsigned_range(0, len(seen[0])):
            left, right = seen[0][n], seen[1][n]
            for i in some:
                observations[i, n * width] = min(left[i], OBSERVATION_BOUND)
                observations[i, n * width + one] = min(right[i], OBSERVATION_BOUND)
            for column in unsigned_range(2, len(seen)):
                values = seen[column][n]
                for i in some:
                    observations[i, n * width + column] = min(values[i], OBSERVATION_BOUND)
