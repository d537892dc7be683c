"""Which joint states are kept: those that a good policy is not too unlikely to visit.

A local state's *rarity* estimates minus the logarithm of its probability. An old packet is rare, a
long wait for a delivery is rare, and at light load so is any waiting packet. Terminals are nearly
independent, so their rarities add. A joint state is kept if the sum is at most a *budget*:
terminals may be unusual, but not all at once.

A transition out of those states has its ages lowered until it is back in. That can only lower the
cost, and the budget rises with the caps from round to round. So the solver's error covers it, and a
poor estimate costs time but no accuracy.
"""

import math
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from aoi_agents.mdp.time_scales import mean_inter_delivery_times
from aoi_gym import Scenario

_LEVELS = 8  # Rarities are whole eighths, which makes the states easy to count.


class LocalStates(NamedTuple):
    """One terminal's, by rising AoI."""

    a: np.ndarray
    d: np.ndarray
    rarity: np.ndarray
    lowers_a: np.ndarray  # whether it is a that is lowered, and not d


class Region(NamedTuple):
    caps: list[int]
    terminals: list[LocalStates]
    budget: int


def region_of(scenario: Scenario, caps: list[int], tail_rarity: float) -> Region:
    """Choose a budget that leaves out about as much as the caps do.

    Each cap leaves out a probability of ``exp(-tail_rarity)``.
    """
    probabilities, success = np.array(scenario.arrival_chances()), np.array(scenario.success_prob)
    loads, lasting = (
        scenario.arrival_rate / success,
        max(0, (probabilities[0] - probabilities[1]).max()),
    )
    # A waiting packet's probability in a slot, if all the others went first.
    served = success * np.maximum(1 - (loads.sum() - loads), 0) * (1 - lasting)
    own = zip(
        caps,
        mean_inter_delivery_times(scenario),
        probabilities[1],
        scenario.arrival_rate,
        served,
        strict=True,
    )
    terminals = [_local_states(*each, tail_rarity) for each in own]
    probability_of_sum = np.ones(1)
    for each in terminals:
        weights = np.bincount(each.rarity, np.exp(-each.rarity / _LEVELS))
        probability_of_sum = np.convolve(probability_of_sum, weights / weights.sum())
    beyond = np.cumsum(probability_of_sum[::-1])[::-1]
    budget = np.count_nonzero(beyond > len(caps) * math.exp(-tail_rarity))
    return Region(caps, terminals, max(int(budget), math.ceil(_LEVELS * (tail_rarity + 1))))


def _local_states(
    cap: int,
    inter_delivery: float,
    probability: float,
    rate: float,
    served: float,
    tail_rarity: float,
) -> LocalStates:
    """List a terminal's states with their rarities, which are the sum of three parts.

    - A packet gets a slot older if no other arrives and, if it waits, it is not ``served``.
    - Past the inter-delivery time, d's rarity rises evenly, to ``tail_rarity`` at the cap.
    - A packet waits with a probability of about ``rate / served``. Half of that rarity counts, to
      be safe.
    """
    aoi, a = np.tril_indices(cap) if rate < 1 else (np.arange(cap), np.zeros(cap, np.int64))
    a, d = a + 1, aoi - a
    waits = d > 0
    of_a = -np.maximum(a - 2, 0) * np.log(
        np.maximum((1 - probability) * (1 - served * waits), 0.05)
    )
    of_d = np.maximum(d - inter_delivery, 0) * tail_rarity / (cap - inter_delivery)
    of_waiting = 0.5 * math.log(max(served / rate, 1)) * ((d > 1) | waits & (a > 2))
    rarity = (_LEVELS * (of_a + of_d + of_waiting)).astype(np.int64)
    return LocalStates(a, d, rarity, (a > 2) & ((of_a >= of_d) | (d < 2)))


def count_states(
    scenario: Scenario, groups: Sequence[Hashable], region: Region
) -> tuple[float, float]:
    """Bound the numbers of states and of afterstates that can be reached.

    Without losses some terminal has ``d = 0`` after a decision, and so ``d = 0`` or ``a = 1``
    before the next.
    """
    if math.prod(len(each.a) for each in region.terminals) >= 2**63:  # too many for a key
        return math.inf, math.inf

    def count(least_a: int, least_d: int) -> float:
        by_sum = np.ones(1)
        for group, size in Counter(groups).items():
            own = region.terminals[groups.index(group)]
            rarities = own.rarity[(own.a >= least_a) & (own.d >= least_d)]
            by_sum = np.convolve(by_sum, _multisets(rarities, size, region.budget))
        return float(by_sum[: region.budget + 1].sum())

    everything = count(1, 0)
    if min(scenario.success_prob) < 1:
        return everything, everything
    return everything - count(2, 1), everything - count(1, 1)


def _multisets(rarities: np.ndarray, size: int, budget: int) -> np.ndarray:
    """Count the unordered choices of ``size`` states, with repeats, for each sum of rarities."""
    choices = np.zeros((size + 1, budget + 1))
    choices[0, 0] = 1
    for level, states in enumerate(np.bincount(rarities)[: budget + 1].tolist()):
        before = choices.copy()
        for taken in range(1, size + 1):
            if not states or taken * level > budget:
                break
            ways, shift = math.comb(states + taken - 1, taken), taken * level
            choices[taken:, shift:] += float(ways) * before[:-taken, : budget + 1 - shift]
    return choices[size]
