"""The joint states that can be reached from the cold start, and the moves between them.

A decision leads from a state *before* it to one *after* it, and arrivals lead on to the next state
before. Serving a terminal with nothing new never helps, so it is left out, and with it most states.
"""

from typing import NamedTuple

import numpy as np

from aoi_agents.optimum.states import Arms, keep_within_budget, pack, unpack
from aoi_agents.scoring.ranking import outranks
from aoi_agents.support.numbering import Numbering, bucket_count, new_numbering, number
from aoi_agents.support.progress import task
from aoi_gym.support.compiler import kernel

NONE = -1
_STATES_BETWEEN_REPORTS = 200_000


class Graph(NamedTuple):
    keys: np.ndarray  # [before]
    moves: np.ndarray  # [before, arm] the state after its delivery; last, after no delivery
    cost: np.ndarray  # [after] the mean of weight * d
    pattern: np.ndarray  # [after] which arms have a = 1, as bits
    following: np.ndarray  # [after, arrivals] the next state before
    chances: np.ndarray  # [pattern, arrivals]


def bytes_needed(before: float, after: float, terminals: int, random_terminals: int) -> float:
    """The most that a graph, and value iteration on it, can take."""
    rows = before * (4 * terminals + 40) + after * (4 * 2**random_terminals + 40)
    return rows + 4 * (bucket_count(before) + bucket_count(after)) + 8 * 4**random_terminals


def explore(arms: Arms, sizes: tuple[float, float], whittle_only: bool) -> Graph:
    """Breadth first, with every sensible action or with whittle's alone."""
    before, after = map(new_numbering, sizes)
    random_arms = np.flatnonzero(arms.chances.min(axis=1) < 1)
    chances = np.ones((1, 1))
    for arm in random_arms:
        chances = np.kron(np.stack([1 - arms.chances[arm], arms.chances[arm]], axis=1), chances)
    graph = Graph(
        before.keys,
        np.empty((len(before.keys), len(arms.cap) + 1), np.int32),
        np.empty(len(after.keys)),
        np.empty(len(after.keys), np.int32),
        np.empty((len(after.keys), len(chances)), np.int32),
        chances,
    )
    codes = np.zeros((2, len(arms.cap)), np.int64)
    number(before, 0)
    with task("finding the states", sizes[0]) as progress:
        while not _explore_some(arms, random_arms, whittle_only, before, after, graph, codes):
            progress.update(before.counts[1])
    found = [before.counts[0]] * 2 + [after.counts[0]] * 3 + [None]
    return Graph(*(array[:count] for array, count in zip(graph, found, strict=True)))


@kernel
def _explore_some(
    arms: Arms,
    random_arms: np.ndarray,
    whittle_only: bool,
    before: Numbering,
    after: Numbering,
    graph: Graph,
    scratch: np.ndarray,
) -> bool:
    """Returns whether everything is explored."""
    codes, changed = scratch[0], scratch[1]
    for _ in range(_STATES_BETWEEN_REPORTS):
        state = before.counts[1]
        if state == before.counts[0]:
            return True
        unpack(arms.radix, before.keys[state], codes)
        _link_decisions(arms, whittle_only, codes, after, graph.moves[state])
        before.counts[1] += 1
        while after.counts[1] < after.counts[0]:
            unpack(arms.radix, after.keys[after.counts[1]], codes)
            _link_arrivals(arms, random_arms, codes, changed, before, graph, after.counts[1])
            after.counts[1] += 1
    return False


@kernel
def _whittles_arm(arms: Arms, codes: np.ndarray) -> int:
    best, best_index, best_a = 0, -1.0, np.inf
    for arm in range(len(codes)):
        index, a = arms.score[arm, codes[arm]], arms.a[arm, codes[arm]]
        if outranks(index, a, best_index, best_a):
            best, best_index, best_a = arm, index, a
    return best


@kernel
def _link_decisions(
    arms: Arms, whittle_only: bool, codes: np.ndarray, after: Numbering, moves: np.ndarray
) -> None:
    only = _whittles_arm(arms, codes) if whittle_only else NONE
    can_act = can_fail = False
    for arm in range(len(codes)):
        local, moves[arm] = codes[arm], NONE
        if arms.d[arm, local] > 0 and (not whittle_only or arm == only):
            codes[arm] = arms.served[arm, local]
            moves[arm] = number(after, pack(arms.first, arms.radix, codes))
            codes[arm] = local
            can_act, can_fail = True, can_fail or arms.success[arm] < 1
    needed = can_fail or not can_act
    moves[-1] = number(after, pack(arms.first, arms.radix, codes)) if needed else NONE


@kernel
def _link_arrivals(
    arms: Arms,
    random_arms: np.ndarray,
    codes: np.ndarray,
    changed: np.ndarray,
    before: Numbering,
    graph: Graph,
    state: int,
) -> None:
    cost, pattern = 0.0, 0
    for arm in range(len(codes)):
        cost += arms.weight[arm] * arms.d[arm, codes[arm]]
    for bit in range(len(random_arms)):
        pattern |= (arms.a[random_arms[bit], codes[random_arms[bit]]] == 1) << bit
    graph.cost[state], graph.pattern[state] = cost, pattern
    for arrivals in range(len(graph.chances)):
        graph.following[state, arrivals] = 0
        if graph.chances[pattern, arrivals] > 0:
            for arm in range(len(codes)):
                changed[arm] = arms.following[arm, codes[arm], 1]
            for bit in range(len(random_arms)):
                arm = random_arms[bit]
                changed[arm] = arms.following[arm, codes[arm], (arrivals >> bit) & 1]
            keep_within_budget(arms, changed)
            key = pack(arms.first, arms.radix, changed)
            graph.following[state, arrivals] = number(before, key)
