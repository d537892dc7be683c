"""Relative value iteration on a graph of joint states.

    V(before) = min over seats of p W(after its delivery) + (1 - p) W(after none)
    W(after) <- cost + the mean of V over the arrivals

The least and the greatest change in W enclose the least mean cost. The update is damped, because
the chain can be periodic.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aoi_agents.optimum.graph import NONE, Graph
from aoi_gym.compiler import kernel
from aoi_gym.threads import map_threads, split

_DAMPING = 0.85
_MAX_SWEEPS = 100_000
_WORTH_A_THREAD = 20_000  # states


class Bounds(NamedTuple):
    low: float
    high: float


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
    seats = len(success)
    for state in range(first, last):
        moves = graph.moves[state]
        unserved = after[moves[seats]]
        best, choice = np.inf, NONE
        for seat in range(seats):
            value = success[seat] * after[moves[seat]] + (1 - success[seat]) * unserved
            better = (moves[seat] != NONE) & (value < best)
            best, choice = (value, seat) if better else (best, choice)
        before[state], choices[state] = unserved if choice == NONE else best, choice


@kernel
def _average(
    graph: Graph, before: np.ndarray, after: np.ndarray, first: int, last: int
) -> tuple[float, float]:
    low, high = np.inf, -np.inf
    for state in range(first, last):
        chances, following = graph.chances[graph.pattern[state]], graph.following[state]
        change = graph.cost[state] - after[state]
        for arrivals in range(len(chances)):
            change += chances[arrivals] * before[np.uint32(following[arrivals])]
        low, high = min(low, change), max(high, change)
        after[state] += _DAMPING * (change - before[0])
    return low, high


def iterate(
    graph: Graph, success: np.ndarray, width: float, report: Callable[[str], None]
) -> tuple[Bounds, np.ndarray]:
    """Bounds within ``width`` of each other, and the seat to serve in each state, or ``NONE``."""
    before, after = np.zeros(len(graph.keys)), np.zeros(len(graph.cost))
    choices = np.empty(len(before), np.int8)
    befores, afters = split(len(before), _WORTH_A_THREAD), split(len(after), _WORTH_A_THREAD)
    for sweep in range(1, _MAX_SWEEPS + 1):
        map_threads(lambda share: _decide(graph, success, after, before, choices, *share), befores)
        lows, highs = zip(
            *map_threads(lambda share: _average(graph, before, after, *share), afters), strict=True
        )
        bounds = Bounds(min(lows), max(highs))
        if bounds.high - bounds.low <= width:
            return bounds, choices
        report(f"{len(before):,} states, sweep {sweep}, within {bounds.high - bounds.low:.1e}")
    raise RuntimeError(f"Value iteration is only within {bounds} after {_MAX_SWEEPS:,} sweeps.")
