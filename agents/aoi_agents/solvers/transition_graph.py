"""An arm's matrices stacked into one, which a kernel can walk through.

Its *nodes* are the states, then the afterstates, and then whatever lies between two exogenous
transitions. Every node after the states is a *chance node*: nothing is decided there. The matrix
has a row for each action and state, and then one for each chance node. Its columns are the nodes.
"""

from typing import NamedTuple

import numpy as np

from aoi_agents.mdp.sparse_rows import rows_of
from aoi_gym.jit.compiler import inlined
from aoi_gym.terminals import TabularArm


class TransitionGraph(NamedTuple):
    n_states: np.uint32
    n_actions: np.uint32
    starts: np.ndarray  # [row] its first outcome; one more closes the last row
    targets: np.ndarray  # [outcome] a node
    probabilities: np.ndarray  # [outcome]

    @property
    def n_nodes(self) -> int:
        return len(self.starts) - 1 - int(self.n_states) * (int(self.n_actions) - 1)


def graph_of(arm: TabularArm) -> TransitionGraph:
    matrices = [step.matrix for step in (*arm.decisions, *arm.exogenous)]
    firsts = np.cumsum([arm.n_states, *(step.matrix.shape[0] for step in arm.exogenous)])
    firsts[-1] = 0  # The last step leads back to the states.
    first_targets = [firsts[0]] * arm.n_actions + firsts[1:].tolist()
    starts = np.zeros(1 + sum(each.shape[0] for each in matrices), np.uint32)
    targets = np.empty(sum(each.nnz for each in matrices), np.uint32)
    row = 0
    for matrix, first_target in zip(matrices, first_targets, strict=True):
        (own_starts, own_targets, _), outcome = rows_of(matrix), starts[row]
        np.add(own_starts, outcome, out=starts[row : row + len(own_starts)])
        np.add(own_targets, np.uint32(first_target), out=targets[outcome:][: matrix.nnz])
        row += matrix.shape[0]
    probabilities = np.concatenate([each.data for each in matrices], dtype=np.float64)
    sizes = np.uint32(arm.n_states), np.uint32(arm.n_actions)
    return TransitionGraph(*sizes, starts, targets, probabilities)


@inlined
def action_row(graph: TransitionGraph, state: int, action: int) -> np.uint64:
    return np.uint64(action) * graph.n_states + np.uint64(state)


@inlined
def chance_row(graph: TransitionGraph, node: int) -> np.uint64:
    return np.uint64(node) + np.uint64(graph.n_actions - 1) * graph.n_states


@inlined
def outcomes(graph: TransitionGraph, row: np.uint64) -> range:
    return range(graph.starts[row], graph.starts[row + np.uint64(1)])


@inlined
def expectation(graph: TransitionGraph, row: np.uint64, values: np.ndarray) -> float:
    total = 0.0
    for outcome in outcomes(graph, row):
        total += graph.probabilities[outcome] * values[graph.targets[outcome]]
    return total
