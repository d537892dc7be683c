"""The joint state of base terminals, packed into one integer, its *key*.

A terminal's *local state* is the number of its pair (a, d), with the AoI clipped at its cap. The
key has these as its digits. Identical terminals are interchangeable, so their local states are
sorted first, which divides the number of keys by nearly the factorial of their number. As in a
restless bandit each terminal is an *arm*, and arms are numbered so that identical ones are side by
side.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from aoi_agents.mdp.closed_forms import index_kernel
from aoi_agents.solvers.optimum.base.rarity import Region
from aoi_gym import Scenario
from aoi_gym.jit.compiler import inlined, kernel
from aoi_gym.stages.slot import aged


class BaseArms(NamedTuple):
    """Arrays are ``[arm]``, or ``[arm, local state]`` from ``a`` on."""

    terminal: np.ndarray
    first: np.ndarray  # the first arm of its group
    radix: np.ndarray  # the worth of its digit in a key
    cap: np.ndarray
    success: np.ndarray
    weight: np.ndarray  # over the number of terminals
    probabilities: np.ndarray  # [arm, 2] of an arrival after a quiet slot, and after an arrival
    local_of: np.ndarray  # [arm, a, a + d] the local state, or -1
    a: np.ndarray
    d: np.ndarray
    served: np.ndarray  # the local state after a delivery
    following: np.ndarray  # [arm, local state, arrival]
    score: np.ndarray  # whittle's
    rarity: np.ndarray
    lowered: np.ndarray  # the local state with an AoI of one less
    budget: int  # of the rarities' sum


def arms_of(scenario: Scenario, groups: Sequence[Hashable], region: Region) -> BaseArms:
    """Tabulate every local state of the region. Terminals with equal ``groups`` are identical."""
    leader = [groups.index(group) for group in groups]
    terminal = np.argsort(leader, kind="stable")
    cap, locals_of = np.array(region.caps)[terminal], [region.terminals[n] for n in terminal]
    sizes = [len(local.a) for local in locals_of]
    shape = (len(terminal), max(sizes))
    arms = BaseArms(
        terminal=terminal,
        first=np.searchsorted(np.sort(leader), np.sort(leader)),
        radix=np.cumprod([1, *sizes[:-1]]),
        cap=cap,
        success=np.array(scenario.success_prob)[terminal],
        weight=np.array(scenario.weight)[terminal] / len(terminal),
        probabilities=np.stack(scenario.arrival_chances()[::-1], axis=1)[terminal],
        local_of=np.full((len(terminal), cap.max() + 1, cap.max() + 1), -1),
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
        arms.local_of[arm, a, a + d] = np.arange(len(a))
        arms.a[own], arms.d[own], arms.rarity[own] = a, d, rarity
        arms.lowered[own] = arms.local_of[arm, a - lowers_a, a + d - 1]
    _link_local_states(arms, np.array(scenario.arrival_rate)[terminal])
    return arms


@kernel
def _link_local_states(arms: BaseArms, rates: np.ndarray) -> None:
    """Fill in where a delivery and an arrival lead, by the simulator's own rule."""
    for arm in range(len(arms.cap)):
        cap = arms.cap[arm]
        for local in range(arms.a.shape[1]):
            a, d = arms.a[arm, local], arms.d[arm, local]
            if a:
                arms.served[arm, local] = arms.local_of[arm, a, a]
                worth = arms.weight[arm] * arms.success[arm]
                arms.score[arm, local] = worth * index_kernel(a, d, rates[arm])
                for arrival in range(2):
                    new_a, new_d = aged(float(a), float(d), arrival == 1, True)
                    clipped = arms.local_of[arm, int(min(new_a, cap)), int(min(new_a + new_d, cap))]
                    arms.following[arm, local, arrival] = clipped


@inlined
def rarest(rarity: np.ndarray, local_states: np.ndarray) -> tuple[int, int]:
    """Return the arm with the rarest state, and the sum of all rarities.

    Ties are broken by the state and not by the arm, so that identical arms stay interchangeable.
    """
    total, worst = 0, 0
    for arm in range(len(local_states)):
        own, highest = rarity[arm, local_states[arm]], rarity[worst, local_states[worst]]
        worst = (
            arm
            if own > highest or (own == highest and local_states[arm] > local_states[worst])
            else worst
        )
        total += own
    return worst, total


@inlined
def keep_within_budget(arms: BaseArms, local_states: np.ndarray) -> None:
    """Lower the rarest arm's AoI until the joint state is one that is kept."""
    arm, total = rarest(arms.rarity, local_states)
    while total > arms.budget:
        local_states[arm] = arms.lowered[arm, local_states[arm]]
        arm, total = rarest(arms.rarity, local_states)


@kernel
def sorted_arm(first: np.ndarray, local_states: np.ndarray, arm: int) -> int:
    """Return where an arm's local state goes when its group is sorted."""
    place = first[arm]
    for other in range(first[arm], len(local_states)):
        earlier = (local_states[other] < local_states[arm]) | (
            (local_states[other] == local_states[arm]) & (other < arm)
        )
        place += earlier & (first[other] == first[arm])
    return place


@kernel
def pack(first: np.ndarray, radix: np.ndarray, local_states: np.ndarray) -> int:
    key = 0
    for arm in range(len(local_states)):
        key += int(local_states[arm]) * radix[sorted_arm(first, local_states, arm)]
    return key


@kernel
def unpack(radix: np.ndarray, key: int, local_states: np.ndarray) -> None:
    for arm in range(len(local_states) - 1, -1, -1):
        local_states[arm], key = divmod(key, radix[arm])
