"""The cost of a slot: the mean over terminals of ``weight * penalty(AoI)``, after the deliveries.

The penalty is the AoI itself, a power of it, or 1 once it is past a deadline.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.jit.compiler import inlined, kernel
from aoi_gym.stages.fields import Draft, Field, filled
from aoi_gym.stages.slot import DELIVERY, OUTCOME, SENDER, Slot, aged, aligned_zeros, unsigned_range
from aoi_gym.support.errors import InputError, real_number, whole_number

MAX_POWER, MAX_DEADLINE = 8, 10**9
COST, AOI = range(2)  # rows of ``Charges.charged``

FIELDS = {
    "weight": Field(functools.partial(real_number, low=1e-9, high=1e9), 1.0),
    "age_power": Field(functools.partial(real_number, low=0, high=MAX_POWER, above=True)),
    "deadline": Field(functools.partial(whole_number, low=1, high=MAX_DEADLINE)),
}


def check(fields: Draft) -> None:
    fields["age_power"] = [None if power == 1 else power for power in fields["age_power"]]
    for n, (power, deadline) in enumerate(
        zip(fields["age_power"], fields["deadline"], strict=True)
    ):
        if power and deadline:
            raise InputError(
                f"Terminal {n} has both age_power {power:g} and deadline {deadline}. Keep one; in "
                "a list, None (0 in a file or a flag) leaves a terminal out."
            )


def penalty(aoi: Any, power: float, deadline: float) -> Any:
    """``deadline`` is 0 where there is none."""
    if deadline:
        return (aoi > deadline) * 1.0
    if power == 1.0:
        return aoi * 1.0
    return aoi * aoi * 1.0 if power == 2.0 else aoi**power


penalty_kernel = inlined(penalty)


class Charges(NamedTuple):
    weight: np.ndarray  # [terminal]
    charged: np.ndarray  # [2, env] the slot's cost, and its weighted AoI


class Penalties(NamedTuple):
    power: np.ndarray  # [terminal]
    deadline: np.ndarray  # [terminal]


def penalties_of(scenario: Any) -> Penalties:
    terminals = scenario.n_terminals
    return Penalties(
        filled(scenario.age_power, 1, terminals), filled(scenario.deadline, 0, terminals)
    )


def build(scenario: Any, count: int) -> dict[str, Any]:
    charges = Charges(np.array(scenario.weight), aligned_zeros((2, count)))
    has_penalties = scenario.age_power or scenario.deadline
    return {"charges": charges, "penalties": penalties_of(scenario) if has_penalties else None}


@kernel
def charge_and_age(
    charges: Charges, penalties: Penalties | None, slot: Slot, first: int, last: int
) -> None:
    """Deliver, charge, and let the packets arrive. One pass does the last two, for speed."""
    cost, aoi, terminals = charges.charged[COST], charges.charged[AOI], len(slot.a)
    for k in range(len(slot.feedback)):
        outcome, sender = slot.feedback[k, OUTCOME], slot.feedback[k, SENDER]
        for i in unsigned_range(first, last):
            if outcome[i] == DELIVERY:
                slot.d[np.uint64(sender[i]), i] = 0.0
    for i in unsigned_range(first, last):
        cost[i] = aoi[i] = 0.0
    for n in range(terminals):
        a, d, arrived, weight = slot.a[n], slot.d[n], slot.arrived[n], charges.weight[n]
        if penalties is not None:
            power, deadline = penalties.power[n], penalties.deadline[n]
            for i in unsigned_range(first, last):
                cost[i] += weight * penalty_kernel(a[i] + d[i], power, deadline)
        for i in unsigned_range(first, last):
            aoi[i] += weight * (a[i] + d[i])
            a[i], d[i] = aged(a[i], d[i], arrived[i], slot.buffer)
    for i in unsigned_range(first, last):
        aoi[i] /= terminals
        cost[i] = aoi[i] if penalties is None else cost[i] / terminals
