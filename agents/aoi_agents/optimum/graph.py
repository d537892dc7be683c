"""The joint states that can be reached from the cold start, and the moves between them.

A decision leads from a state *before* it to one *after* it, and arrivals lead on to the next state
before. Serving a terminal with nothing new never helps, so it is left out, and with it most states.
"""

from typing import NamedTuple

import numpy as np

from aoi_agents.optimum.states import Seats, keep_within_budget, pack, unpack
from aoi_agents.scoring.ranking import outranks
from aoi_agents.support.numbering import Numbering, bucket_count, new_numbering, number
from aoi_agents.support.progress import task
from aoi_gym.support.compiler import kernel

NONE = -1
_STATES_BETWEEN_REPORTS = 200_000


class Graph(NamedTuple):
    keys: np.ndarray  # [before]
    moves: np.ndarray  # [before, seat] the state after its delivery; last, after no delivery
    cost: np.ndarray  # [after] the mean of weight * d
    pattern: np.ndarray  # [after] which seats have a = 1, as bits
    following: np.ndarray  # [after, arrivals] the next state before
    chances: np.ndarray  # [pattern, arrivals]


def bytes_needed(before: float, after: float, terminals: int, random_terminals: int) -> float:
    """The most that a graph, and value iteration on it, can take."""
    rows = before * (4 * terminals + 40) + after * (4 * 2**random_terminals + 40)
    return rows + 4 * (bucket_count(before) + bucket_count(after)) + 8 * 4**random_terminals


def explore(seats: Seats, sizes: tuple[float, float], whittle_only: bool) -> Graph:
    """Breadth first, with every sensible action or with whittle's alone."""
    before, after = map(new_numbering, sizes)
    random_seats = np.flatnonzero(seats.chances.min(axis=1) < 1)
    chances = np.ones((1, 1))
    for seat in random_seats:
        chances = np.kron(np.stack([1 - seats.chances[seat], seats.chances[seat]], axis=1), chances)
    graph = Graph(
        before.keys,
        np.empty((len(before.keys), len(seats.cap) + 1), np.int32),
        np.empty(len(after.keys)),
        np.empty(len(after.keys), np.int32),
        np.empty((len(after.keys), len(chances)), np.int32),
        chances,
    )
    codes = np.zeros((2, len(seats.cap)), np.int64)
    number(before, 0)
    with task("finding the states", sizes[0]) as progress:
        while not _explore_some(seats, random_seats, whittle_only, before, after, graph, codes):
            progress.update(before.counts[1])
    found = [before.counts[0]] * 2 + [after.counts[0]] * 3 + [None]
    return Graph(*(array[:count] for array, count in zip(graph, found, strict=True)))


@kernel
def _explore_some(
    seats: Seats,
    random_seats: np.ndarray,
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
        unpack(seats.radix, before.keys[state], codes)
        _link_decisions(seats, whittle_only, codes, after, graph.moves[state])
        before.counts[1] += 1
        while after.counts[1] < after.counts[0]:
            unpack(seats.radix, after.keys[after.counts[1]], codes)
            _link_arrivals(seats, random_seats, codes, changed, before, graph, after.counts[1])
            after.counts[1] += 1
    return False


@kernel
def _whittles_seat(seats: Seats, codes: np.ndarray) -> int:
    best, best_index, best_a = 0, -1.0, np.inf
    for seat in range(len(codes)):
        index, a = seats.score[seat, codes[seat]], seats.a[seat, codes[seat]]
        if outranks(index, a, best_index, best_a):
            best, best_index, best_a = seat, index, a
    return best


@kernel
def _link_decisions(
    seats: Seats, whittle_only: bool, codes: np.ndarray, after: Numbering, moves: np.ndarray
) -> None:
    only = _whittles_seat(seats, codes) if whittle_only else NONE
    can_act = can_fail = False
    for seat in range(len(codes)):
        local, moves[seat] = codes[seat], NONE
        if seats.d[seat, local] > 0 and (not whittle_only or seat == only):
            codes[seat] = seats.served[seat, local]
            moves[seat] = number(after, pack(seats.first, seats.radix, codes))
            codes[seat] = local
            can_act, can_fail = True, can_fail or seats.success[seat] < 1
    needed = can_fail or not can_act
    moves[-1] = number(after, pack(seats.first, seats.radix, codes)) if needed else NONE


@kernel
def _link_arrivals(
    seats: Seats,
    random_seats: np.ndarray,
    codes: np.ndarray,
    changed: np.ndarray,
    before: Numbering,
    graph: Graph,
    state: int,
) -> None:
    cost, pattern = 0.0, 0
    for seat in range(len(codes)):
        cost += seats.weight[seat] * seats.d[seat, codes[seat]]
    for bit in range(len(random_seats)):
        pattern |= (seats.a[random_seats[bit], codes[random_seats[bit]]] == 1) << bit
    graph.cost[state], graph.pattern[state] = cost, pattern
    for arrivals in range(len(graph.chances)):
        graph.following[state, arrivals] = 0
        if graph.chances[pattern, arrivals] > 0:
            for seat in range(len(codes)):
                changed[seat] = seats.following[seat, codes[seat], 1]
            for bit in range(len(random_seats)):
                seat = random_seats[bit]
                changed[seat] = seats.following[seat, codes[seat], (arrivals >> bit) & 1]
            keep_within_budget(seats, changed)
            key = pack(seats.first, seats.radix, changed)
            graph.following[state, arrivals] = number(before, key)
