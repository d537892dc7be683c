"""Splitting a model's one draw in two: whether a transmission has any effect, and all the rest.

Write the law after a transmission as a mixture, with as much of idling's law in it as there is:

    P_1 = s Q + (1 - s) P_0,    1 - s = the least ratio P_1 / P_0 over the next states.

Then s is like a probability of success. The law of each action stays what it was. But terminals on
one channel can now share the draw for s, so that hindsight cannot pick a lucky one.
"""

import dataclasses

import numpy as np
from scipy import sparse

from aoi_agents.mdp.sparse_rows import either
from aoi_gym.terminals import RandomStep, TabularArm

_ROUNDING = 1e-12


def _rows(matrix: sparse.csr_array) -> np.ndarray:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def _ratios(above: sparse.csr_array, below: sparse.csr_array, at: sparse.csr_array) -> np.ndarray:
    """Divide the two at each outcome of ``at``. An entry that a row has twice is summed first."""
    top, bottom = (sparse.csr_array(x.tocoo())[_rows(at), at.indices] for x in (above, below))
    return np.ravel(top / bottom)


def with_a_draw_for_success(arm: TabularArm) -> TabularArm:
    """For an arm that idles or transmits, and has no exogenous transitions."""
    (idle, send), count = (step.matrix for step in arm.decisions), arm.n_states
    success = 1 - np.minimum.reduceat(_ratios(send, idle, idle), idle.indptr[:-1])
    success[success < 1e-6] = 0  # Q would be mostly rounding. Below, such a row keeps its own law.
    rows = _rows(send)
    left = np.where(success[rows] > 0, 1 - (1 - success[rows]) * _ratios(idle, send, send), 1)
    weights = send.data * np.where(left > _ROUNDING, left, 0)
    parts = weights / np.bincount(rows, weights)[rows], send.indices.copy(), send.indptr.copy()
    if_so = sparse.csr_array(parts, send.shape)
    if_so.eliminate_zeros()
    as_idle, other = (sparse.eye_array(count, 2 * count, k=k, format="csr") for k in (0, count))
    return dataclasses.replace(
        arm,
        decisions=(
            RandomStep(as_idle),
            either("", np.where(success > 0, success, 1), other, as_idle),
        ),
        exogenous=(RandomStep(sparse.vstack([idle, if_so], "csr")),),
    )
