"""Relative value iteration on a graph of joint states.

With p an arm's success probability, the values of states and of afterstates are updated in turn:

    V(state) = min over arms of  p W(after its delivery) + (1 - p) W(after none)
    W(afterstate) = cost + the mean of V over the arrivals

The least and the greatest change in W enclose the least mean cost.
"""

import numpy as np

from aoi_agents.solvers.optimum.base.graph import NONE, Graph
from aoi_agents.solvers.optimum.convergence import DAMPING, Iteration, show_closing_in
from aoi_agents.support.progress import task
from aoi_gym.jit.compiler import kernel
from aoi_gym.support.threads import map_threads, split

_WORTH_A_THREAD = 20_000  # states


@kernel
def _decide(
    graph: Graph,
    success: np.ndarray,
    after: np.ndarray,
    before: np.ndarray,
    choices: np.ndarray,
    first: int,
    last: int,
) -> None:
    """Update V, and note the best arm, for the states from ``first`` to ``last``."""
    arms = len(success)
    for state in range(first, last):
        moves = graph.moves[state]
        unserved = after[moves[arms]]
        best, choice = np.inf, NONE
        for arm in range(arms):
            value = success[arm] * after[moves[arm]] + (1 - success[arm]) * unserved
            better = (moves[arm] != NONE) & (value < best)
            best, choice = (value, arm) if better else (best, choice)
        before[state], choices[state] = unserved if choice == NONE else best, choice


@kernel
def _average(
    graph: Graph, before: np.ndarray, after: np.ndarray, first: int, last: int
) -> tuple[float, float]:
    """Update W, relative to the first state's V. Return the least and the greatest change."""
    low, high = np.inf, -np.inf
    for state in range(first, last):
        probabilities, following = graph.probabilities[graph.pattern[state]], graph.following[state]
        change = graph.cost[state] - after[state]
        for arrivals in range(len(probabilities)):
            change += probabilities[arrivals] * before[np.uint32(following[arrivals])]
        low, high = min(low, change), max(high, change)
        after[state] += DAMPING * (change - before[0])
    return low, high


def iterate(graph: Graph, success: np.ndarray, width: float, most_sweeps: int) -> Iteration | None:
    """Iterate until the mean cost is enclosed within ``width``; ``None`` if that takes too long."""
    before, after = np.zeros(len(graph.keys)), np.zeros(len(graph.cost))
    choices = np.empty(len(before), np.int8)
    befores, afters = split(len(before), _WORTH_A_THREAD), split(len(after), _WORTH_A_THREAD)
    with task(f"{len(before):,} states") as progress:
        for sweep in range(1, most_sweeps + 1):
            map_threads(
                lambda part: _decide(graph, success, after, before, choices, *part), befores
            )
            ranges = map_threads(lambda part: _average(graph, before, after, *part), afters)
            low, high = min(low for low, _ in ranges), max(high for _, high in ranges)
            if high - low <= width:
                return Iteration(low, high, choices, sweep)
            show_closing_in(progress, high - low, width)
    return None
