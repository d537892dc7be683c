"""Steps of policy iteration, for small joint problems on which value iteration is slow.

Value iteration needs about T^2 sweeps where the best policy follows a cycle of T slots. A step of
policy iteration instead solves for the values of the current policy at once. With its transition
matrix P, and the change r = TV - V that a sweep would make, it adds to V the solution x of

    (I - discount P) x = r - r[0].

The discount keeps the matrix regular if the policy has several closed classes. It does not bias the
result, since x is 0 exactly when r is constant, which is the optimality equation.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import sparse

from aoi_agents.theory.priced import Moves

MOST_STATES = 50_000  # Beyond that a sparse factorization can take minutes.
_DISCOUNT = 1 - 1e-8  # which leaves half of a float's digits


def _matrix(moves: Moves) -> sparse.csr_array:
    starts, targets, chances = moves
    return sparse.csr_array((chances, targets, starts), (len(starts) - 1,) * 2)


def _product(matrices: Sequence[sparse.sparray]) -> sparse.csr_array:
    return reduce(lambda left, right: sparse.kron(left, right, "csr"), matrices)


class PolicySteps:
    """For terminals with these moves, of which one of ``sets`` sends in each slot."""

    def __init__(
        self, steps: Sequence[Moves], sends: Sequence[Moves], sets: Sequence[tuple[int, ...]]
    ) -> None:
        self._step = _product([_matrix(each) for each in steps])
        sending = [_matrix(each) for each in sends]
        idle = [sparse.eye_array(each.shape[0], format="csr") for each in sending]
        self._sends = [
            _product([sending[n] if n in senders else idle[n] for n in range(len(idle))])
            for senders in sets
        ]

    def correction(self, choices: np.ndarray, change: np.ndarray) -> np.ndarray:
        """x, less its first entry. ``choices`` is each state's place in ``sets``."""
        from scipy.sparse.linalg import spsolve

        chosen = (sparse.diags_array(1.0 * (choices == k)) @ x for k, x in enumerate(self._sends))
        transitions = sum(chosen) @ self._step
        matrix = sparse.eye_array(len(change)) - _DISCOUNT * transitions
        solution = spsolve(sparse.csc_array(matrix), change - change[0])
        return solution - solution[0]
