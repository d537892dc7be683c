"""The joint MDP's states: each terminal's ages clipped at its cap, packed into one integer.

Identical terminals are interchangeable, so their local states are kept sorted. As in a restless
bandit each is an *arm*, and arms are numbered so that identical terminals are side by side.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from aoi_agents.optimum.rarity import Region
from aoi_agents.theory.closed_forms import index_kernel
from aoi_gym import Scenario
from aoi_gym.model.slot import aged
from aoi_gym.support.compiler import inlined, kernel


class Arms(NamedTuple):
    """Arrays are ``[arm]``, or ``[arm, local state]`` from ``a`` on."""

    terminal: np.ndarray
    first: np.ndarray  # the first arm of its group
    radix: np.ndarray  # the worth of its digit in a key
    cap: np.ndarray
    success: np.ndarray
    weight: np.ndarray  # over the number of terminals
    chances: np.ndarray  # [arm, 2] of an arrival after a quiet slot, and after an arrival
    code: np.ndarray  # [arm, a, a + d] the local state, or -1
    a: np.ndarray
    d: np.ndarray
    served: np.ndarray  # the local state after a delivery
    following: np.ndarray  # [arm, local state, arrival]
    score: np.ndarray  # whittle's
    rarity: np.ndarray
    lowered: np.ndarray  # the local state with an AoI of one less
    budget: int  # of the rarities' sum


def arms_of(scenario: Scenario, groups: Sequence[Hashable], region: Region) -> Arms:
    leader = [groups.index(group) for group in groups]
    terminal = np.argsort(leader, kind="stable")
    cap, locals_of = np.array(region.caps)[terminal], [region.terminals[n] for n in terminal]
    sizes = [len(local.a) for local in locals_of]
    shape = (len(terminal), max(sizes))
    arms = Arms(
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
    for arm, (a, d, rarity, lowers_a) in enumerate(locals_of):
        own = arm, slice(len(a))
        arms.code[arm, a, a + d] = np.arange(len(a))
        arms.a[own], arms.d[own], arms.rarity[own] = a, d, rarity
        arms.lowered[own] = arms.code[arm, a - lowers_a, a + d - 1]
    _link_local_states(arms, np.array(scenario.arrival_rate)[terminal])
    return arms


@kernel
def _link_local_states(arms: Arms, rates: np.ndarray) -> None:
    for arm in range(len(arms.cap)):
        cap = arms.cap[arm]
        for local in range(arms.a.shape[1]):
            a, d = arms.a[arm, local], arms.d[arm, local]
            if a:
                arms.served[arm, local] = arms.code[arm, a, a]
                worth = arms.weight[arm] * arms.success[arm]
                arms.score[arm, local] = worth * index_kernel(a, d, rates[arm])
                for arrival in range(2):
                    new_a, new_d = aged(float(a), float(d), arrival == 1, True)
                    clipped = arms.code[arm, int(min(new_a, cap)), int(min(new_a + new_d, cap))]
                    arms.following[arm, local, arrival] = clipped


@inlined
def rarest(rarity: np.ndarray, codes: np.ndarray) -> tuple[int, int]:
    """That arm, and the sum of all rarities. Equals are told apart by state, and not by arm."""
    total, worst = 0, 0
    for arm in range(len(codes)):
        own, highest = rarity[arm, codes[arm]], rarity[worst, codes[worst]]
        worst = arm if own > highest or (own == highest and codes[arm] > codes[worst]) else worst
        total += own
    return worst, total


@inlined
def keep_within_budget(arms: Arms, codes: np.ndarray) -> None:
    arm, total = rarest(arms.rarity, codes)
    while total > arms.budget:
        codes[arm] = arms.lowered[arm, codes[arm]]
        arm, total = rarest(arms.rarity, codes)


@kernel
def sorted_arm(first: np.ndarray, codes: np.ndarray, arm: int) -> int:
    """Where an arm's local state goes when its group is sorted."""
    place = first[arm]
    for other in range(first[arm], len(codes)):
        earlier = (codes[other] < codes[arm]) | ((codes[other] == codes[arm]) & (other < arm))
        place += earlier & (first[other] == first[arm])
    return place


@kernel
def pack(first: np.ndarray, radix: np.ndarray, codes: np.ndarray) -> int:
    key = 0
    for arm in range(len(codes)):
        key += int(codes[arm]) * radix[sorted_arm(first, codes, arm)]
    return key


@kernel
def unpack(radix: np.ndarray, key: int, codes: np.ndarray) -> None:
    for arm in range(len(codes) - 1, -1, -1):
        codes[arm], key = divmod(key, radix[arm])
