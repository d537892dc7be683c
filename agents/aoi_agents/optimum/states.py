"""The joint MDP's states: each terminal's ages clipped at its cap, packed into one integer.

Identical terminals are interchangeable, so their local states are kept sorted. Terminals are listed
with those of one group side by side, and a place in that list is called a seat.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from aoi_agents.optimum.rarity import Region
from aoi_agents.theory.closed_forms import index_kernel
from aoi_gym import Scenario
from aoi_gym.model.slot import aged
from aoi_gym.support.compiler import inlined, kernel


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
    rarity: np.ndarray
    lowered: np.ndarray  # the local state with an AoI of one less
    budget: int  # of the rarities' sum


def seat_terminals(scenario: Scenario, groups: Sequence[Hashable], region: Region) -> Seats:
    leader = [groups.index(group) for group in groups]
    terminal = np.argsort(leader, kind="stable")
    cap, locals_of = np.array(region.caps)[terminal], [region.terminals[n] for n in terminal]
    sizes = [len(local.a) for local in locals_of]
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
        rarity=np.zeros(shape, np.int64),
        lowered=np.zeros(shape, np.int64),
        budget=region.budget,
    )
    for seat, (a, d, rarity, lowers_a) in enumerate(locals_of):
        own = seat, slice(len(a))
        seats.code[seat, a, a + d] = np.arange(len(a))
        seats.a[own], seats.d[own], seats.rarity[own] = a, d, rarity
        seats.lowered[own] = seats.code[seat, a - lowers_a, a + d - 1]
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


@inlined
def rarest(rarity: np.ndarray, codes: np.ndarray) -> tuple[int, int]:
    """That seat, and the sum of all rarities. Equals are told apart by state, and not by seat."""
    total, worst = 0, 0
    for seat in range(len(codes)):
        own, highest = rarity[seat, codes[seat]], rarity[worst, codes[worst]]
        worst = seat if own > highest or (own == highest and codes[seat] > codes[worst]) else worst
        total += own
    return worst, total


@inlined
def keep_within_budget(seats: Seats, codes: np.ndarray) -> None:
    seat, total = rarest(seats.rarity, codes)
    while total > seats.budget:
        codes[seat] = seats.lowered[seat, codes[seat]]
        seat, total = rarest(seats.rarity, codes)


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
