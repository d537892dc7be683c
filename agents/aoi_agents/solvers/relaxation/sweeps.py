"""The Bellman operator as a Gauss-Seidel sweep, in a good order.

A sweep updates the states in place, from the last to the first. Ages grow, so most transitions lead
to a state that has just been updated, and one sweep looks a whole inter-delivery time ahead. The
few states that are read before the sweep reaches them are the *regeneration states*. Their values
alone decide what a sweep gives, so they are the only unknowns.
"""

from typing import NamedTuple

import numpy as np

from aoi_agents.solvers.transition_graph import (
    TransitionGraph,
    action_row,
    chance_row,
    expectation,
)
from aoi_gym.jit.compiler import kernel
from aoi_gym.terminals.arm import IDLE_ACTION

# A chance node is provisional if a transmission needed it before all its next states were updated.
_UNSEEN, _PROVISIONAL, _FINAL = range(3)
_NODE, _OUTCOME, _END, _READS_OLD_VALUE = range(4)  # columns of the depth-first search's stack


class SweepOrder(NamedTuple):
    nodes: np.ndarray  # in the order of their updates
    regeneration_states: np.ndarray


def sweep_order(graph: TransitionGraph, depth: int) -> SweepOrder:
    """Put each chance node before the first state that needs it. ``depth`` is their layers' count.

    A delivery leads from an old state to a young afterstate, which is so updated early, from old
    values. It is updated once more when idling leads to it. Otherwise a terminal that idles there
    would advance by just one slot in a sweep.
    """
    nodes, status = np.empty(2 * graph.n_nodes, np.uint32), np.zeros(graph.n_nodes, np.uint8)
    is_regeneration = np.zeros(graph.n_states, np.bool_)
    count = _fill_order(graph, status, np.zeros((depth + 1, 4), np.int64), is_regeneration, nodes)
    return SweepOrder(nodes[:count], np.flatnonzero(is_regeneration))


@kernel
def _fill_order(
    graph: TransitionGraph,
    status: np.ndarray,
    stack: np.ndarray,
    is_regeneration: np.ndarray,
    nodes: np.ndarray,
) -> int:
    count = 0
    for state in range(np.int64(graph.n_states) - 1, -1, -1):
        for action in range(graph.n_actions):
            depth, row = 0, np.int64(action_row(graph, state, action))
            stack[0, _OUTCOME], stack[0, _END] = graph.starts[row], graph.starts[row + 1]
            while depth or stack[0, _OUTCOME] < stack[0, _END]:
                if stack[depth, _OUTCOME] == stack[depth, _END]:  # All that it leads to is placed.
                    is_early = stack[depth, _READS_OLD_VALUE] and action != IDLE_ACTION
                    status[stack[depth, _NODE]] = _PROVISIONAL if is_early else _FINAL
                    nodes[count] = stack[depth, _NODE]
                    stack[depth - 1, _READS_OLD_VALUE] |= stack[depth, _READS_OLD_VALUE]
                    count, depth = count + 1, depth - 1
                    continue
                node = graph.targets[stack[depth, _OUTCOME]]
                stack[depth, _OUTCOME] += 1
                if node < graph.n_states:
                    if node <= state:
                        is_regeneration[node] = stack[depth, _READS_OLD_VALUE] = True
                elif status[node] == _PROVISIONAL and action != IDLE_ACTION:
                    stack[depth, _READS_OLD_VALUE] = True
                elif status[node] != _FINAL:
                    depth, row = depth + 1, np.int64(chance_row(graph, node))
                    stack[depth, _NODE], stack[depth, _READS_OLD_VALUE] = node, False
                    stack[depth, _OUTCOME] = graph.starts[row]
                    stack[depth, _END] = graph.starts[row + 1]
        nodes[count] = state
        count += 1
    return count


@kernel
def bellman_sweep(
    graph: TransitionGraph,
    nodes: np.ndarray,
    costs: np.ndarray,
    prices: np.ndarray,
    mean_cost: float,
    values: np.ndarray,
    action_values: np.ndarray,
    policy: np.ndarray,
) -> None:
    """Update ``values``, and note Q(s, u) and the greedy policy. Ties go to the lowest action.

    Q(s, u) = c(s, u) + the expected V after the action u
    V(s) = min over u of Q(s, u) + prices[u] - mean_cost
    """
    for node in nodes:
        if node >= graph.n_states:
            values[node] = expectation(graph, chance_row(graph, node), values)
            continue
        least, best = np.inf, 0
        for action in range(np.int64(graph.n_actions)):
            value = costs[action, node] + expectation(
                graph, action_row(graph, node, action), values
            )
            action_values[action, node] = value
            value += prices[action]
            least, best = (value, action) if value < least else (least, best)
        values[node], policy[node] = least - mean_cost, best
