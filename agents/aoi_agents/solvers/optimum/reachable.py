"""An arm cut down to the states that it can reach. The joint problem's size is their product."""

import functools
from typing import NamedTuple

import numpy as np
from scipy import sparse

from aoi_gym.terminals import TabularArm
from aoi_gym.terminals.arm import IDLE_ACTION

JointAction = tuple[int, ...]  # an action for each terminal


class ReachableArm(NamedTuple):
    """Its tables are those of ``TabularArm``, with the exogenous transitions multiplied out."""

    arm: TabularArm
    states: np.ndarray  # their numbers in the arm
    decisions: tuple[sparse.csr_array, ...]
    exogenous: sparse.csr_array
    costs: np.ndarray
    allowed: np.ndarray
    idling_keeps_state: bool  # D_0 is the identity, and need not be applied

    @property
    def size(self) -> int:
        """The number of its states or of its afterstates, whichever is more."""
        return max(self.exogenous.shape)


def reached_from(successors: sparse.sparray, starting: np.ndarray) -> np.ndarray:
    from scipy.sparse.csgraph import dijkstra

    steps = dijkstra(successors, indices=starting, unweighted=True, min_only=True)
    return np.flatnonzero(np.isfinite(steps))


def reachable_part(arm: TabularArm) -> ReachableArm:
    decisions = [step.matrix.copy() for step in arm.decisions]
    idle, count, starting = decisions[IDLE_ACTION], arm.n_states, np.flatnonzero(arm.start)
    factors = (step.matrix for step in arm.exogenous)
    identity = sparse.eye_array(idle.shape[1], format="csr")
    exogenous, any_decision = (
        functools.reduce(sparse.csr_array.dot, factors, identity),
        sum(decisions),
    )
    keeps_state = idle.shape[1] == count and not (idle != identity).nnz
    if keeps_state:  # Afterstates are then states, and one set serves for both.
        states = afterstates = reached_from(any_decision + exogenous, starting)
    else:
        nodes = reached_from(
            sparse.block_array([[None, any_decision], [exogenous, None]]), starting
        )
        states, afterstates = nodes[nodes < count], nodes[nodes >= count] - count
    return ReachableArm(
        arm,
        states,
        tuple(each[states][:, afterstates] for each in decisions),
        exogenous[afterstates][:, states],
        arm.costs[:, states],
        arm.allowed[:, states],
        keeps_state,
    )
