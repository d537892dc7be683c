"""``Component``: one part of a terminal's state, and how a slot changes it."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from aoi_gym.terminals import RandomStep

NEGLIGIBLE = 1e-13  # An outcome below this is left out. It is near the rounding of a sum of many.


class Component(NamedTuple):
    """Its afterstates begin with its states, and idling leads to the one with the same number.

    Attributes:
        columns: For each name, its value in every state. An agent's ``View`` has the same names.
        start: ``[state]``, the distribution of the first state.
        if_delivered, if_lost: ``[state, afterstate]``, what a transmission does to it.
        step: ``[afterstate, state]``, what happens to it at the end of every slot.
        success: ``[state]``, a factor of the probability that a transmission is delivered.
        can_send: ``[state]``, whether it lets the terminal transmit.
        cost: ``[afterstate]``, a term of the slot's cost.
    """

    columns: dict[str, np.ndarray]
    start: np.ndarray
    if_delivered: sparse.csr_array
    if_lost: sparse.csr_array
    step: RandomStep
    success: np.ndarray | float = 1.0
    can_send: np.ndarray | bool = True
    cost: np.ndarray | float = 0.0


def moves_to(targets: np.ndarray, width: int) -> sparse.csr_array:
    """Make the matrix in which row i leads to ``targets[i]`` for certain."""
    rows = np.arange(len(targets) + 1, dtype=np.int32)
    return sparse.csr_array((np.ones(len(targets)), np.int32(targets), rows), (len(targets), width))


def rounded_at_random(values: np.ndarray, points: np.ndarray) -> sparse.csr_array:
    """Make a row for each value, which goes to the two ``points`` around it and keeps its mean."""
    position = np.interp(np.ravel(values), points, np.arange(len(points)))
    low = position.astype(np.int32)
    both = np.c_[low, np.minimum(low + 1, len(points) - 1)].ravel()
    shares = np.c_[low + 1 - position, position - low].ravel()
    starts = np.arange(0, len(both) + 1, 2, dtype=np.int32)
    return without_negligible(sparse.csr_array((shares, both, starts), (len(low), len(points))))


def without_negligible(matrix: sparse.csr_array) -> sparse.csr_array:
    matrix.data[matrix.data < NEGLIGIBLE] = 0
    matrix.eliminate_zeros()
    return matrix


def thinning_ages(first: int, dense: int, last: float, growth: float) -> np.ndarray:
    """List every age up to ``dense``, and then each ``growth`` times the last, to past ``last``."""
    steps = math.ceil(math.log(max(last / dense, 1), growth)) if growth > 1 else 0
    far = np.ceil(dense * growth ** np.arange(1.0, steps + 1))
    return np.unique(np.append(np.arange(first, dense + 1.0), far))
