"""Building sparse matrices whose rows keep their outcomes in order.

That order is part of an arm. SciPy's sums and Kronecker products sort each row, and the latter also
take longer than solving the arm does.
"""

import numpy as np
from scipy import sparse

from aoi_gym.jit.compiler import kernel
from aoi_gym.support.errors import UnsupportedError
from aoi_gym.terminals import RandomStep

_MAX_OUTCOMES = 200_000_000  # in one matrix: 2.4 GB
Rows = tuple[np.ndarray, np.ndarray, np.ndarray]  # each row's first outcome; targets; probabilities


def rows_of(matrix: sparse.csr_array) -> Rows:
    """Give a matrix to a kernel: read-only, and with indices that need no test of their sign."""
    indices = (each.astype(np.int32, copy=False) for each in (matrix.indptr, matrix.indices))
    starts, targets = (each.view(np.uint32) for each in indices)
    probabilities = matrix.data.astype(np.float64, copy=False).view()
    for array in (starts, targets, probabilities):
        array.flags.writeable = False
    return starts, targets, probabilities


def matrix_of(rows: Rows, width: int) -> sparse.csr_array:
    starts, targets, probabilities = rows
    parts = (probabilities, targets.view(np.int32), starts.view(np.int32))
    return sparse.csr_array(parts, (len(starts) - 1, width))


def _blank_rows(lengths: np.ndarray) -> Rows:
    if (total := lengths.sum(dtype=np.int64)) > _MAX_OUTCOMES:
        raise UnsupportedError(
            f"A terminal with these features has {total:,} transitions, over the limit of "
            f"{_MAX_OUTCOMES:,}. Use whittle, which needs no table."
        )
    starts = np.zeros(len(lengths) + 1, np.uint32)
    np.cumsum(lengths, out=starts[1:], dtype=np.uint32)
    return starts, np.empty(starts[-1], np.uint32), np.empty(starts[-1])


@kernel
def _fill_product(left: Rows, right: Rows, width: int, is_wanted: np.ndarray, out: Rows) -> None:
    filled = np.uint64(0)
    for i in range(is_wanted.shape[0]):
        for j in range(is_wanted.shape[1]):
            if is_wanted[i, j]:
                for x in range(left[0][i], left[0][i + 1]):
                    for y in range(right[0][j], right[0][j + 1]):
                        out[1][filled] = left[1][x] * width + right[1][y]
                        out[2][filled] = left[2][x] * right[2][y]
                        filled += np.uint64(1)


def product(
    left: sparse.csr_array, right: sparse.csr_array, is_wanted: np.ndarray | None = None
) -> sparse.csr_array:
    """Return the Kronecker product, or its wanted rows: two independent moves, made together."""
    lengths = np.outer(np.diff(left.indptr), np.diff(right.indptr))
    wanted = np.ones(lengths.shape, bool) if is_wanted is None else is_wanted.reshape(lengths.shape)
    out = _blank_rows(lengths.ravel() if is_wanted is None else lengths[wanted])
    _fill_product(rows_of(left), rows_of(right), right.shape[1], wanted, out)
    return matrix_of(out, left.shape[1] * right.shape[1])


@kernel
def _fill_part(part: Rows, weights: np.ndarray, firsts: np.ndarray, out: Rows) -> None:
    for row in range(len(weights)):
        if weights[row] > 0:
            for x in range(part[0][row], part[0][row + 1]):
                place = firsts[row] + (x - part[0][row])
                out[1][place], out[2][place] = part[1][x], weights[row] * part[2][x]


def either(
    event: str, probability: np.ndarray, if_so: sparse.csr_array, if_not: sparse.csr_array
) -> RandomStep:
    """Make the step that follows ``if_so`` where the event happens, and else ``if_not``."""
    weights = np.array([probability, 1 - probability], np.float64)
    lengths = np.diff([if_so.indptr, if_not.indptr]).astype(np.uint32) * (weights > 0)
    out = _blank_rows(lengths[0] + lengths[1])
    _fill_part(rows_of(if_so), weights[0], out[0][:-1], out)
    _fill_part(rows_of(if_not), weights[1], out[0][:-1] + lengths[0], out)
    return RandomStep(matrix_of(out, if_so.shape[1]), event, lengths[0].copy())
