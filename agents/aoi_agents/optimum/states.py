"""The joint MDP's states: each terminal's ages clipped at its cap, packed into one integer.

Identical terminals are interchangeable, so their local states are kept sorted. Terminals are listed
with those of one group side by side, and a place in that list is called a seat.
"""

import math
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from aoi_agents.theory.closed_forms import index_kernel
from aoi_gym import Scenario
from aoi_gym.model.slot import aged
from aoi_gym.support.compiler import kernel


class Seats(NamedTuple):
    """Arrays are ``[seat]``, or ``[seat, local state]`` from ``a`` on."""

    terminal: np.ndarray
    first: np.ndarray  # the first seat of its group
    radix: np.ndarray  # the worth of its digit in a key
    cap: np.ndarray
    success: np.ndarray
    weight: np.ndarray  # over the number of terminals
    chances: np.ndarray  # [seat, 2] of an arrival after a quiet slot, and after an arrival
    code: np.ndarray  # [seat, a, a + d] the local state, or -1
    a: np.ndarray
    d: np.ndarray
    served: np.ndarray  # the local state after a delivery
    following: np.ndarray  # [seat, local state, arrival]
    score: np.ndarray  # whittle's


def _oldest_packet(scenario: Scenario, terminal: int, cap: int) -> int:
    return 1 if scenario.arrival_rate[terminal] == 1 else cap


def count_states(
    scenario: Scenario, groups: Sequence[Hashable], caps: Sequence[int]
) -> tuple[float, float]:
    """At most how many states can be reached: before a decision, and after it.

    Without losses some terminal has ``d = 0`` after a decision, and so ``d = 0`` or ``a = 1``
    before the next.
    """
    everything = all_waiting = all_waiting_old = radix = 1
    member = {group: terminal for terminal, group in enumerate(groups)}
    for group, size in Counter(groups).items():
        cap = caps[member[group]]
        oldest = _oldest_packet(scenario, member[group], cap)
        local = oldest * (2 * cap - oldest + 1) // 2
        radix *= local**size
        if radix >= 2**63:
            return math.inf, math.inf
        everything *= math.comb(local + size - 1, size)
        all_waiting *= math.comb(local - oldest + size - 1, size)
        all_waiting_old *= math.comb(local - oldest - (cap - 1) + size - 1, size)
    if min(scenario.success_prob) < 1:
        return everything, everything
    return everything - all_waiting_old, everything - all_waiting


def seat_terminals(scenario: Scenario, groups: Sequence[Hashable], caps: Sequence[int]) -> Seats:
    leader = [groups.index(group) for group in groups]
    terminal = np.argsort(leader, kind="stable")
    cap = np.array(caps)[terminal]
    locals_of = [
        [
            (a, h)
            for h in range(1, c + 1)
            for a in range(1, min(h, _oldest_packet(scenario, n, c)) + 1)
        ]
        for n, c in zip(terminal.tolist(), cap.tolist(), strict=True)
    ]
    sizes = [len(local) for local in locals_of]
    shape = (len(terminal), max(sizes))
    seats = Seats(
        terminal=terminal,
        first=np.searchsorted(np.sort(leader), np.sort(leader)),
        radix=np.cumprod([1, *sizes[:-1]]),
        cap=cap,
        success=np.array(scenario.success_prob)[terminal],
        weight=np.array(scenario.weight)[terminal] / len(terminal),
        chances=np.stack(scenario.arrival_chances()[::-1], axis=1)[terminal],
        code=np.full((len(terminal), cap.max() + 1, cap.max() + 1), -1),
        a=np.zeros(shape, np.int64),
        d=np.zeros(shape, np.int64),
        served=np.zeros(shape, np.int64),
        following=np.zeros((*shape, 2), np.int64),
        score=np.zeros(shape),
    )
    for seat, local in enumerate(locals_of):
        a, h = np.array(local).T
        seats.code[seat, a, h] = np.arange(len(a))
        seats.a[seat, : len(a)], seats.d[seat, : len(a)] = a, h - a
    _link_local_states(seats, np.array(scenario.arrival_rate)[terminal])
    return seats


@kernel
def _link_local_states(seats: Seats, rates: np.ndarray) -> None:
    for seat in range(len(seats.cap)):
        cap = seats.cap[seat]
        for local in range(seats.a.shape[1]):
            a, d = seats.a[seat, local], seats.d[seat, local]
            if a:
                seats.served[seat, local] = seats.code[seat, a, a]
                worth = seats.weight[seat] * seats.success[seat]
                seats.score[seat, local] = worth * index_kernel(a, d, rates[seat])
                for arrival in range(2):
                    new_a, new_d = aged(float(a), float(d), arrival == 1, True)
                    clipped = seats.code[seat, int(min(new_a, cap)), int(min(new_a + new_d, cap))]
                    seats.following[seat, local, arrival] = clipped


@kernel
def sorted_seat(first: np.ndarray, codes: np.ndarray, seat: int) -> int:
    """Where a seat's local state goes when its group is sorted."""
    place = first[seat]
    for other in range(first[seat], len(codes)):
        earlier = (codes[other] < codes[seat]) | ((codes[other] == codes[seat]) & (other < seat))
        place += earlier & (first[other] == first[seat])
    return place


@kernel
def pack(first: np.ndarray, radix: np.ndarray, codes: np.ndarray) -> int:
    key = 0
    for seat in range(len(codes)):
        key += int(codes[seat]) * radix[sorted_seat(first, codes, seat)]
    return key


@kernel
def unpack(radix: np.ndarray, key: int, codes: np.ndarray) -> None:
    for seat in range(len(codes) - 1, -1, -1):
        codes[seat], key = divmod(key, radix[seat])
