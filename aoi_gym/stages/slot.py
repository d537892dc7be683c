"""What all stages share: the terminals' ages, and what the channel made of the slot.

Terminal n holds a packet of age ``a``, and the receiver's age of information for it is ``a + d``.

The model runs a batch of independent copies, called envs. Arrays are ``[terminal, env]``, so
every inner loop runs over neighbouring num_envs and vectorizes for any number of terminals. Ages
are float64: exact to 2^53, and vectorized on every processor. Kernels work on the num_envs from
``first`` up to ``last``, so that threads can share a batch.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from aoi_gym.jit.compiler import inlined, kernel

OBSERVATION_BOUND = 2.0**24  # float32 holds every whole number up to here
NOBODY = -1
_CACHE_LINE = 64  # bytes


class Outcome(IntEnum):
    """What every terminal hears of a slot."""

    IDLE = 0
    DELIVERY = 1
    COLLISION = 2
    LOSS = 3


IDLE, DELIVERY, COLLISION, LOSS = (int(outcome) for outcome in Outcome)

# Rows of a channel's feedback. Terminals hear the first three.
OUTCOME, SENDER, WAIT, OFFSET, TIES = range(5)
FEEDBACK_ROWS = 5

# Rows of ``Model.innovations``, which is ``[row, terminal, env]``: a draw's outcome less its mean.
ARRIVAL, DELIVERED, GOOD_CHANNEL, HARVEST = range(4)
EVENTS = ("arrival", "delivery", "good channel", "harvest")  # their names in an arm
INNOVATION_ROWS = len(EVENTS)
Innovations = np.ndarray | None


class Column(NamedTuple):
    """One number of each terminal's observation."""

    name: str
    low: float
    high: float
    values: np.ndarray  # [terminal, env], which its stage keeps up to date


class Slot(NamedTuple):
    a: np.ndarray  # [terminal, env]
    d: np.ndarray  # [terminal, env]
    arrived: np.ndarray  # [terminal, env] whether a packet comes at the end of this slot
    feedback: np.ndarray  # [channel, row, env]
    streams: np.ndarray  # [purpose, env]
    buffer: bool


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> np.ndarray:
    """Zeros that begin on a cache line. NumPy's do not, and then each vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    room = np.zeros(size + _CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, room, -room.ctypes.data % _CACHE_LINE)


@kernel
def unsigned_range(first: int, last: int) -> range:
    """Unsigned indices need no test for negative ones, which would stop vectorization."""
    return range(np.uint64(first), np.uint64(last))


@inlined
def happens(
    draw: float, probability: float, innovations: Innovations, row: int, n: int, i: int
) -> bool:
    if innovations is not None:
        innovations[row, n, i] = (draw < probability) - probability
    return draw < probability


@kernel
def aged(a: float, d: float, arrival: bool, buffer: bool) -> tuple[float, float]:
    """A terminal's next ``(a, d)``."""
    if arrival:
        return 1.0, d + a
    if buffer:
        return a + 1.0, d
    return a + d + 1.0, 0.0
