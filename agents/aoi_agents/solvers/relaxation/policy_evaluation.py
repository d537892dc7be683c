"""Evaluating one policy of an arm, on its regeneration states alone.

Watched only when it enters a regeneration state, the terminal is a semi-Markov process. Let M be
that process's transition matrix, and T the expected slots from each such state to the next. If a
reward r is earned on the way, its long-run mean g a slot and the relative values h solve

    (I - M) h + g T = r.

M is never written out. A sweep over the nodes that the policy can reach multiplies by it, and those
are often a small part of the arm. That is all that GMRES needs to solve the system.
"""

from typing import NamedTuple

import numpy as np

from aoi_agents.solvers.relaxation.sweeps import SweepOrder
from aoi_agents.solvers.transition_graph import (
    TransitionGraph,
    action_row,
    chance_row,
    outcomes,
)
from aoi_gym.jit.compiler import inlined, kernel
from aoi_gym.stages.slot import unsigned_range

# A policy with several closed classes makes I - M singular beyond its one constant solution. This
# slight discount keeps it regular. It is applied to corrections only, and so biases no result.
LEAST_DISCOUNT_RATE = 1e-9
_MOST_ITERATIONS, _MOST_BASIS_ENTRIES = 400, 2e7  # of GMRES: the latter take 160 MB
_CHANCE_NODE, _UNREACHED = -1, -1


class _Chain(NamedTuple):
    """The updates of a sweep that a policy needs. The regeneration states are numbered first."""

    updated: np.ndarray  # [update] the node
    action: np.ndarray  # [update] or _CHANCE_NODE
    starts: np.ndarray  # [update] its first outcome; one more closes the last
    targets: np.ndarray  # [outcome]
    probabilities: np.ndarray  # [outcome]
    values: np.ndarray  # [node] room for a sweep


@inlined
def _row_under(graph: TransitionGraph, policy: np.ndarray, node: int) -> np.uint64:
    is_state = node < graph.n_states
    return action_row(graph, node, policy[node]) if is_state else chance_row(graph, node)


@kernel
def _number_reachable(
    graph: TransitionGraph,
    order: SweepOrder,
    policy: np.ndarray,
    numbers: np.ndarray,
    nodes: np.ndarray,
) -> tuple[int, int, int]:
    """List the needed updates in ``nodes``, last first. Count them, their outcomes and nodes."""
    numbered, updates, total = len(order.regeneration_states), 0, 0
    for number in range(numbered):
        numbers[order.regeneration_states[number]] = number
    for place in range(len(order.nodes) - 1, -1, -1):
        node = order.nodes[np.uint64(place)]
        if numbers[node] != _UNREACHED:
            nodes[updates] = node
            updates += 1
            for outcome in outcomes(graph, _row_under(graph, policy, node)):
                total += 1
                if numbers[graph.targets[outcome]] == _UNREACHED:
                    numbers[graph.targets[outcome]] = numbered
                    numbered += 1
    return updates, total, numbered


@kernel
def _fill_chain(
    graph: TransitionGraph,
    policy: np.ndarray,
    numbers: np.ndarray,
    nodes: np.ndarray,
    chain: _Chain,
) -> None:
    filled = 0
    for update in range(len(chain.updated)):
        node = nodes[len(chain.updated) - 1 - update]
        chain.updated[update], chain.starts[update] = numbers[node], filled
        chain.action[update] = policy[node] if node < graph.n_states else _CHANCE_NODE
        for outcome in outcomes(graph, _row_under(graph, policy, node)):
            chain.targets[filled] = numbers[graph.targets[outcome]]
            chain.probabilities[filled] = graph.probabilities[outcome]
            filled += 1
    chain.starts[-1] = filled


@kernel
def _sweep(chain: _Chain, reward: float, least_action: int) -> None:
    """Sweep ``chain.values``, with a ``reward`` in each slot whose action is at least that one."""
    values, outcome = chain.values, np.uint64(0)
    for update in unsigned_range(0, len(chain.updated)):
        total = reward if chain.action[update] >= least_action else 0.0
        while outcome < chain.starts[update + np.uint64(1)]:
            total += chain.probabilities[outcome] * values[chain.targets[outcome]]
            outcome += np.uint64(1)
        values[chain.updated[update]] = total


@inlined
def _dot(left: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@kernel
def _gmres(
    chain: _Chain,
    slots: np.ndarray,
    scale: np.ndarray,
    reduction: float,
    discount_rate: float,
    basis: np.ndarray,
    triangle: np.ndarray,
    rotations: np.ndarray,
    residuals: np.ndarray,
) -> int:
    """Run GMRES from the unit vector ``basis[0]``. Count its iterations.

    The system is ``(I - M) y + (y[0] / T[0]) T = r``, with y and r in units of ``scale``. SciPy's
    GMRES would take longer in Python than these sweeps take, and would keep other threads waiting.
    """
    size, residuals[0] = len(slots), 1.0
    for k in range(len(triangle)):
        old, new, column = basis[k], basis[k + 1], triangle[k]
        for i in range(size):
            chain.values[i] = old[i] * scale[i]
        mean = chain.values[0] / slots[0]
        _sweep(chain, 0.0, 0)
        for i in range(size):
            new[i] = (1 + discount_rate) * old[i] + (mean * slots[i] - chain.values[i]) / scale[i]
        for j in range(k + 1):  # Gram-Schmidt
            column[j] = overlap = _dot(basis[j], new)
            for i in range(size):
                new[i] -= overlap * basis[j, i]
        length = np.sqrt(_dot(new, new))
        for i in range(size):
            new[i] /= max(length, 1e-300)
        for j in range(k):  # Givens rotations keep the least-squares problem triangular.
            (cos, sin), upper, lower = rotations[j], column[j], column[j + 1]
            column[j], column[j + 1] = cos * upper + sin * lower, cos * lower - sin * upper
        diagonal = np.hypot(column[k], length)
        rotations[k, 0], rotations[k, 1] = cos, sin = column[k] / diagonal, length / diagonal
        column[k], residuals[k], residuals[k + 1] = (
            diagonal,
            cos * residuals[k],
            -sin * residuals[k],
        )
        if abs(residuals[k + 1]) <= reduction:
            break
    for j in range(k, -1, -1):  # Back substitution leaves each basis vector's coefficient.
        residuals[j] /= triangle[j, j]
        for i in range(j):
            residuals[i] -= triangle[j, i] * residuals[j]
    return k + 1


class PolicyEvaluation:
    """The semi-Markov process of one ``policy``, which has an action for each state."""

    def __init__(self, graph: TransitionGraph, order: SweepOrder, policy: np.ndarray) -> None:
        numbers, nodes = np.full(graph.n_nodes, _UNREACHED, np.int32), np.empty_like(order.nodes)
        updates, total, numbered = _number_reachable(graph, order, policy, numbers, nodes)
        self._chain = _Chain(
            *(np.empty(updates, np.uint32), np.empty(updates, np.int16)),
            *(np.empty(updates + 1, np.uint32), np.empty(total, np.uint32), np.empty(total)),
            np.zeros(numbered),
        )
        _fill_chain(graph, policy, numbers, nodes, self._chain)
        self._size = len(order.regeneration_states)
        self.slots = self.count_slots(least_action=0)

    def count_slots(self, least_action: int) -> np.ndarray:
        """Return the expected slots with at least that action, up to the next regeneration."""
        self._chain.values[: self._size] = 0
        _sweep(self._chain, 1.0, least_action)
        return self._chain.values[: self._size].copy()

    def solve(
        self,
        rewards: np.ndarray,
        scale: np.ndarray,
        reduction: float,
        discount_rate: float = LEAST_DISCOUNT_RATE,
    ) -> tuple[float, np.ndarray]:
        """Return g and h, with ``h[0] = 0``.

        It stops once the residual, in units of ``scale``, is ``reduction`` times the ``rewards``.
        """
        most = int(min(self._size, _MOST_ITERATIONS, max(_MOST_BASIS_ENTRIES / self._size, 10)))
        basis, coefficients = np.empty((most + 1, self._size)), np.empty(most + 1)
        if not (length := np.sqrt(np.square(rewards / scale).sum())):
            return 0.0, np.zeros(self._size)
        basis[0] = rewards / scale / length
        room = (basis, np.empty((most, most)), np.empty((most, 2)), coefficients)
        count = _gmres(self._chain, self.slots, scale, reduction, discount_rate, *room)
        solution = length * scale * np.einsum("k,ki", coefficients[:count], basis[:count])
        return float(solution[0] / self.slots[0]), solution - solution[0]
