"""The joint states that can be reached from the cold start, and the transitions between them.

A decision leads from a state, *before* it, to an afterstate, *after* it. Arrivals then lead to the
next state. Serving a terminal with nothing new never helps, so that action is left out, and with it
most states.
"""

from typing import NamedTuple

import numpy as np

from aoi_agents.agent.ranking import outranks
from aoi_agents.solvers.optimum.base.states import BaseArms, keep_within_budget, pack, unpack
from aoi_agents.support.numbering import Numbering, bucket_count, new_numbering, number
from aoi_agents.support.progress import task
from aoi_gym.jit.compiler import kernel

NONE = -1
_STATES_BETWEEN_REPORTS = 200_000


class Graph(NamedTuple):
    keys: np.ndarray  # [before]
    moves: np.ndarray  # [before, arm] the state after its delivery; last, after no delivery
    cost: np.ndarray  # [after] the mean of weight * d
    pattern: np.ndarray  # [after] which arms have a = 1, as bits
    following: np.ndarray  # [after, arrivals] the next state before
    probabilities: np.ndarray  # [pattern, arrivals]


def bytes_needed(before: float, after: float, terminals: int, random_terminals: int) -> float:
    """Bound the memory of a graph and of value iteration on it.

    A state has 4 bytes for each action and an afterstate for each set of arrivals. Each also has
    about 40 for its key, its cost and its values.
    """
    rows = before * (4 * terminals + 40) + after * (4 * 2**random_terminals + 40)
    return rows + 4 * (bucket_count(before) + bucket_count(after)) + 8 * 4**random_terminals


def explore(arms: BaseArms, sizes: tuple[float, float], whittle_only: bool) -> Graph:
    """Search breadth first, with every sensible action or with whittle's alone."""
    before, after = map(new_numbering, sizes)
    random_arms = np.flatnonzero(arms.probabilities.min(axis=1) < 1)
    probabilities = np.ones((1, 1))
    for arm in random_arms:
        probabilities = np.kron(
            np.stack([1 - arms.probabilities[arm], arms.probabilities[arm]], axis=1), probabilities
        )
    graph = Graph(
        before.keys,
        np.empty((len(before.keys), len(arms.cap) + 1), np.int32),
        np.empty(len(after.keys)),
        np.empty(len(after.keys), np.int32),
        np.empty((len(after.keys), len(probabilities)), np.int32),
        probabilities,
    )
    local_states = np.zeros((2, len(arms.cap)), np.int64)
    number(before, 0)
    with task("finding the states", sizes[0]) as progress:
        while not _explore_some(
            arms, random_arms, whittle_only, before, after, graph, local_states
        ):
            progress.update(before.counts[1])
    found = [before.counts[0]] * 2 + [after.counts[0]] * 3 + [None]
    return Graph(*(array[:count] for array, count in zip(graph, found, strict=True)))


@kernel
def _explore_some(
    arms: BaseArms,
    random_arms: np.ndarray,
    whittle_only: bool,
    before: Numbering,
    after: Numbering,
    graph: Graph,
    scratch: np.ndarray,
) -> bool:
    """Explore more states, and return whether that was the last."""
    local_states, changed = scratch[0], scratch[1]
    for _ in range(_STATES_BETWEEN_REPORTS):
        state = before.counts[1]
        if state == before.counts[0]:
            return True
        unpack(arms.radix, before.keys[state], local_states)
        _link_decisions(arms, whittle_only, local_states, after, graph.moves[state])
        before.counts[1] += 1
        while after.counts[1] < after.counts[0]:
            unpack(arms.radix, after.keys[after.counts[1]], local_states)
            _link_arrivals(arms, random_arms, local_states, changed, before, graph, after.counts[1])
            after.counts[1] += 1
    return False


@kernel
def _whittles_arm(arms: BaseArms, local_states: np.ndarray) -> int:
    best, best_index, best_a = 0, -1.0, np.inf
    for arm in range(len(local_states)):
        index, a = arms.score[arm, local_states[arm]], arms.a[arm, local_states[arm]]
        if outranks(index, a, best_index, best_a):
            best, best_index, best_a = arm, index, a
    return best


@kernel
def _link_decisions(
    arms: BaseArms,
    whittle_only: bool,
    local_states: np.ndarray,
    after: Numbering,
    moves: np.ndarray,
) -> None:
    """Find a state's afterstates: after each arm's delivery, and after none."""
    only = _whittles_arm(arms, local_states) if whittle_only else NONE
    can_act = can_fail = False
    for arm in range(len(local_states)):
        local, moves[arm] = local_states[arm], NONE
        if arms.d[arm, local] > 0 and (not whittle_only or arm == only):
            local_states[arm] = arms.served[arm, local]
            moves[arm] = number(after, pack(arms.first, arms.radix, local_states))
            local_states[arm] = local
            can_act, can_fail = True, can_fail or arms.success[arm] < 1
    needed = can_fail or not can_act
    moves[-1] = number(after, pack(arms.first, arms.radix, local_states)) if needed else NONE


@kernel
def _link_arrivals(
    arms: BaseArms,
    random_arms: np.ndarray,
    local_states: np.ndarray,
    changed: np.ndarray,
    before: Numbering,
    graph: Graph,
    state: int,
) -> None:
    """Find an afterstate's cost, and its next state for each set of arrivals."""
    cost, pattern = 0.0, 0
    for arm in range(len(local_states)):
        cost += arms.weight[arm] * arms.d[arm, local_states[arm]]
    for bit in range(len(random_arms)):
        pattern |= (arms.a[random_arms[bit], local_states[random_arms[bit]]] == 1) << bit
    graph.cost[state], graph.pattern[state] = cost, pattern
    for arrivals in range(len(graph.probabilities)):
        graph.following[state, arrivals] = 0
        if graph.probabilities[pattern, arrivals] > 0:
            for arm in range(len(local_states)):
                changed[arm] = arms.following[arm, local_states[arm], 1]
            for bit in range(len(random_arms)):
                arm = random_arms[bit]
                changed[arm] = arms.following[arm, local_states[arm], (arrivals >> bit) & 1]
            keep_within_budget(arms, changed)
            key = pack(arms.first, arms.radix, changed)
            graph.following[state, arrivals] = number(before, key)
