"""Steps of policy iteration, for small joint problems.

Value iteration needs about T^2 sweeps where the best policy follows a cycle of T slots. A step of
policy iteration instead solves for the values of the current policy at once. With its transition
matrix P, and the change r = TV - V that a sweep would make, it adds to V the solution x of

    (I - discount P) x = r - r[0].

The discount keeps the matrix regular if the policy has several closed classes. It does not bias the
result, since x is 0 exactly when r is constant, which is the optimality equation.
"""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import sparse

from aoi_agents.solvers.optimum.reachable import JointAction, ReachableArm

_MOST_STATES, _MOST_ENTRIES = 50_000, 5e7  # Beyond that a sparse factorization can take minutes.
_DISCOUNT = 1 - 1e-8  # which leaves half of a float's digits


def joint_matrix(matrices: Sequence[sparse.sparray]) -> sparse.csr_array:
    return reduce(lambda left, right: sparse.kron(left, right, "csr"), matrices)


def has_room_for_steps(arms: Sequence[ReachableArm], actions: Sequence[JointAction]) -> bool:
    entries = len(actions) * math.prod(float(max(x.nnz for x in arm.decisions)) for arm in arms)
    return math.prod(len(arm.states) for arm in arms) <= _MOST_STATES and entries <= _MOST_ENTRIES


class PolicySteps:
    """For these arms, which take one of these joint ``actions`` in each slot."""

    def __init__(self, arms: Sequence[ReachableArm], actions: Sequence[JointAction]) -> None:
        self._exogenous = joint_matrix([arm.exogenous for arm in arms])
        self._decisions = [
            joint_matrix([arm.decisions[own] for arm, own in zip(arms, action, strict=True)])
            for action in actions
        ]

    def correction(self, choices: np.ndarray, change: np.ndarray) -> np.ndarray:
        """Return x, less its first entry. ``choices`` is each state's place in ``actions``."""
        from scipy.sparse.linalg import spsolve

        chosen = (
            sparse.diags_array(1.0 * (choices == k)) @ x for k, x in enumerate(self._decisions)
        )
        transitions = sum(chosen) @ self._exogenous
        matrix = sparse.eye_array(len(change)) - _DISCOUNT * transitions
        solution = spsolve(sparse.csc_array(matrix), change - change[0])
        return solution - solution[0]
