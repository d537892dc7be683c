"""One terminal that pays ``price`` for each transmission, solved exactly, with losses and bursts.

With ``h = a + d``, ``g`` the least mean cost, ``p`` the chance of success and ``q`` that of an
arrival, the values after and before the decision are

    U(a, h) = h - g + (1 - q) V(a + 1, h + 1) + q V(1, h + 1)
    V(a, h) = min(U(a, h), price + p U(a, a) + (1 - p) U(a, h))

Only a delivery lowers ``h``, so given ``g`` and the values just after a delivery, one pass down
from the largest ``h`` solves the rest. Passes alternate with Newton steps on ``g``.

Values are concave in ``h``, so a packet of age 2 or more that is not worth sending never will be.
Two vectors therefore describe the solution: ``fresh[h] = U(1, h)``, and ``stale[h]``, the value
of waiting for the next packet. A packet reaches a high age while being sent only through losses in
a row, so the pass follows just the first few ages.
"""

import math
from typing import NamedTuple

import numpy as np

from aoi_gym import Scenario
from aoi_gym.compiler import kernel
from aoi_gym.errors import UnsupportedError

_E_FOLDS = 23  # what is cut off weighs under e^-23, about 1e-10
_MAX_STATES = 30_000_000
_MAX_PASSES = 5000


class Kind(NamedTuple):
    """All that a terminal's problem depends on."""

    after_arrival: float
    after_quiet: float
    success: float


class Arm(NamedTuple):
    """A solution, which is also the starting guess for the next price."""

    kind: Kind
    cost: np.ndarray  # [1] g
    fresh: np.ndarray  # [h]
    stale: np.ndarray  # [h]
    delivered: np.ndarray  # [a] U(a, a)
    values: np.ndarray  # [a] V at the pass's current h
    waits: np.ndarray  # [a] the mean slots from there to a delivery, which is -dV/dg
    cycles: np.ndarray  # [a] the same from (a, a)
    moves: np.ndarray  # [a] the last change that was asked of ``delivered``


def kinds_of(scenario: Scenario) -> list[Kind]:
    after_arrival, after_quiet = (chances.tolist() for chances in scenario.arrival_chances())
    return list(map(Kind, after_arrival, after_quiet, scenario.success_prob))


def new_arm(kind: Kind, largest_aoi: float) -> Arm:
    """Room for exact values up to ``largest_aoi``, at prices whose thresholds are below it."""
    unsent = (1 - kind.success) * (1 - kind.after_quiet)
    ages = 2 + (math.ceil(_E_FOLDS / -math.log(unsent)) if unsent else 0)
    slowest = min(kind.after_quiet, kind.success, 1 - kind.after_arrival + kind.after_quiet)
    size = math.ceil(largest_aoi + _E_FOLDS / slowest) + ages
    if size * ages > _MAX_STATES:
        raise UnsupportedError(
            f"A terminal with arrival chance {kind.after_quiet:g} and success_prob "
            f"{kind.success:g} needs {size * ages:,} states, over the limit of {_MAX_STATES:,}. "
            "Raise those, or use whittle, which needs no table."
        )
    return Arm(kind, np.ones(1), np.zeros(size), np.zeros(size), *np.zeros((5, ages + 2)))


def largest_threshold(kind: Kind, price: float) -> float:
    """A generous AoI, past which a fresh packet is sent at this price."""
    return 3 * math.sqrt(2 * price / kind.success)


@kernel
def _backward_pass(arm: Arm, price: float) -> None:
    after_arrival, after_quiet, p = arm.kind
    values, waits, g = arm.values, arm.waits, arm.cost[0]
    ages, top = len(values) - 2, len(arm.fresh) - 1
    # At the top every packet is sent until it gets through. What that guess lacks dies out.
    for a in range(1, ages + 1):
        values[a] = arm.delivered[a] + (price + (top - a) * (1 - p)) / p
        waits[a] = 1 / p
    stale = values[1] + (top - g + (1 - after_quiet) / after_quiet + (1 - p) / p) / after_quiet
    stale_wait = 1 / p + 1 / after_quiet
    for h in range(top - 1, 0, -1):
        values[ages + 1], waits[ages + 1] = stale, stale_wait
        new, new_wait = values[1], waits[1]
        for a in range(1, min(ages, h) + 1):
            q = after_arrival if a == 1 else after_quiet
            kept = h - g + (1 - q) * values[a + 1] + q * new
            wait = 1 + (1 - q) * waits[a + 1] + q * new_wait
            if a == 1:
                arm.fresh[h] = kept
            if a == h:
                arm.cycles[a] = wait
            saving = p * (kept - arm.delivered[a]) - price
            sends = (saving > 0) & (a < h)
            values[a], waits[a] = (kept - saving, (1 - p) * wait) if sends else (kept, wait)
        stale = arm.stale[h] = h - g + (1 - after_quiet) * stale + after_quiet * new
        stale_wait = 1 + (1 - after_quiet) * stale_wait + after_quiet * new_wait


@kernel
def solve_arm(arm: Arm, price: float) -> float:
    """Solve in place, and return the least mean cost, charges included."""
    pace, last_change = 1.0, np.inf
    for _ in range(_MAX_PASSES):
        _backward_pass(arm, price)
        step = arm.fresh[1] / arm.cycles[1]  # values are relative to U(1, 1) = 0
        change = agreement = 0.0
        for a in range(1, len(arm.delivered) - 1):
            move = arm.stale[a] - step * arm.cycles[a] - arm.delivered[a] if a > 1 else arm.fresh[1]
            change, agreement = max(change, abs(move)), agreement + move * arm.moves[a]
            arm.moves[a] = move
        if change <= 1e-11 * (1.0 + price + arm.cost[0] * arm.cycles[1]):
            return arm.cost[0] + step
        # With long bursts, full steps can swing between two policies for ever.
        swings = agreement < 0 and change > last_change / 2
        pace, last_change = pace / 2 if swings else min(1.0, 1.1 * pace), change
        arm.cost[0] += pace * step
        for a in range(2, len(arm.delivered) - 1):
            arm.delivered[a] += pace * arm.moves[a]
    raise RuntimeError("The problem of a single terminal did not converge.")


@kernel
def gain_if_last_chance(arm: Arm, a: int, d: int) -> float:
    """What sending now lowers the value by, if the packet would not be sent later.

    It is above the price exactly where sending is best.
    """
    values = arm.fresh if a == 1 else arm.stale
    return arm.kind.success * (values[a + d] - values[a])


@kernel
def fill_gains(
    arm: Arm, price: float, ages: np.ndarray, gains: np.ndarray, table: np.ndarray
) -> None:
    """``table[i, j]``: what sending lowers the value by, at ``a = ages[i]``, ``d = gains[j]``."""
    quiet, p = 1 - arm.kind.after_quiet, arm.kind.success
    for j in range(len(gains)):
        d, i = gains[j], len(ages) - 1
        later = 0.0  # what the right to send the packet later is worth, times p
        for a in range(len(arm.stale) - 2 - d, 1, -1):
            gain = gain_if_last_chance(arm, a, d) - later
            if a == ages[i]:
                table[i, j] = gain
                i -= 1
            later = quiet * (later + p * max(gain - price, 0.0))
        table[0, j] = gain_if_last_chance(arm, 1, d)
