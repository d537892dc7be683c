"""A plain terminal that pays ``price`` for each transmission, solved exactly.

``priced`` solves any terminal. This is for the paper's, with losses and bursts, and is far faster.

With ``h = a + d``, ``g`` the least mean cost, ``p`` the chance of success and ``q`` that of an
arrival, the values after and before the decision are

    U(a, h) = h - g + (1 - q) V(a + 1, h + 1) + q V(1, h + 1)
    V(a, h) = min(U(a, h), price + p U(a, a) + (1 - p) U(a, h))

Only a delivery lowers ``h``, so given ``g`` and the values just after a delivery, one pass down
from the largest ``h`` solves the rest. Passes alternate with Newton steps on two unknowns:
``g``, and a shift of the values after an old packet's delivery against that after a fresh one's.
With long bursts those two kinds of delivery seldom follow each other, so the shift matters.

Values are concave in ``h``, so a packet of age 2 or more that is not worth sending never will be.
Two vectors therefore describe the solution: ``fresh[h] = U(1, h)``, and ``stale[h]``, the value
of waiting for the next packet. A packet reaches a high age while being sent only through losses in
a row, so the pass follows just the first few ages.
"""

import math
from typing import NamedTuple

import numpy as np

from aoi_agents.theory.terminal import Terminal, terminals_of
from aoi_gym import Scenario
from aoi_gym.support.compiler import kernel
from aoi_gym.support.errors import UnsupportedError

_E_FOLDS = 23  # what is cut off weighs under e^-23, about 1e-10
_MAX_STATES = 30_000_000
_MAX_PASSES = 500


class PlainTerminal(NamedTuple):
    """The chances of an arrival and of success. Terminals with the same are of one *kind*."""

    after_arrival: float
    after_quiet: float
    success: float


class Arm(NamedTuple):
    """A solution, which is also the starting guess for the next price."""

    kind: PlainTerminal
    cost: np.ndarray  # [1] g
    fresh: np.ndarray  # [h]
    stale: np.ndarray  # [h]
    delivered: np.ndarray  # [a] U(a, a)
    values: np.ndarray  # [a] V at the pass's current h
    waits: np.ndarray  # [a] the mean slots from there to a delivery, which is -dV/dg
    cycles: np.ndarray  # [a] the same from (a, a)
    ends_old: np.ndarray  # [a] the chance that the delivery is of an old packet, which is dV/dshift
    cycle_ends_old: np.ndarray  # [a] the same from (a, a)


def kind_of(terminal: Terminal) -> PlainTerminal:
    assert terminal.is_plain
    return PlainTerminal(terminal.arrivals[0], terminal.arrivals[-1], terminal.success)


def kinds_of(scenario: Scenario) -> list[PlainTerminal]:
    terminals, kinds = terminals_of(scenario)
    return [kind_of(terminals[kind]) for kind in kinds]


def new_arm(kind: PlainTerminal, largest_aoi: float) -> Arm:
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
    return Arm(kind, np.ones(1), np.zeros(size), np.zeros(size), *np.zeros((6, ages + 2)))


def largest_threshold(kind: PlainTerminal, price: float) -> float:
    """A generous AoI, past which a fresh packet is sent at this price."""
    return 3 * math.sqrt(2 * price / kind.success)


@kernel
def _backward_pass(arm: Arm, price: float) -> None:
    after_arrival, after_quiet, p = arm.kind
    values, waits, ends_old, g = arm.values, arm.waits, arm.ends_old, arm.cost[0]
    ages, top = len(values) - 2, len(arm.fresh) - 1
    # At the largest h, take every packet to be sent until it is delivered. The error of that start
    # shrinks geometrically as h falls, and ``new_arm`` leaves room for it to reach e^-23.
    for a in range(1, ages + 1):
        values[a] = arm.delivered[a] + (price + (top - a) * (1 - p)) / p
        waits[a], ends_old[a] = 1 / p, a > 1
    stale = values[1] + (top - g + (1 - after_quiet) / after_quiet + (1 - p) / p) / after_quiet
    stale_wait, stale_old = 1 / p + 1 / after_quiet, 0.0
    for h in range(top - 1, 0, -1):
        values[ages + 1], waits[ages + 1], ends_old[ages + 1] = stale, stale_wait, stale_old
        new, new_wait, new_old = values[1], waits[1], ends_old[1]
        for a in range(1, min(ages, h) + 1):
            q = after_arrival if a == 1 else after_quiet
            kept = h - g + (1 - q) * values[a + 1] + q * new
            wait = 1 + (1 - q) * waits[a + 1] + q * new_wait
            old = (1 - q) * ends_old[a + 1] + q * new_old
            if a == 1:
                arm.fresh[h] = kept
            if a == h:
                arm.cycles[a], arm.cycle_ends_old[a] = wait, old
            saving = p * (kept - arm.delivered[a]) - price
            sends = (saving > 0) & (a < h)
            sent = (kept - saving, (1 - p) * wait, (1 - p) * old + p * (a > 1))
            values[a], waits[a], ends_old[a] = sent if sends else (kept, wait, old)
        stale = arm.stale[h] = h - g + (1 - after_quiet) * stale + after_quiet * new
        stale_wait = 1 + (1 - after_quiet) * stale_wait + after_quiet * new_wait
        stale_old = (1 - after_quiet) * stale_old + after_quiet * new_old


@kernel
def solve_arm(arm: Arm, price: float) -> float:
    """Solve in place, and return the least mean cost, charges included."""
    cycles, old = arm.cycles, arm.cycle_ends_old
    for _ in range(_MAX_PASSES):
        _backward_pass(arm, price)
        # U(1, 1) must come to 0, and U(2, 2) to what the pass took it for.
        fresh_error, old_error = arm.fresh[1], arm.stale[2] - arm.delivered[2]
        determinant = cycles[1] * (1 - old[2]) + cycles[2] * old[1]
        step = (fresh_error * (1 - old[2]) + old_error * old[1]) / determinant
        shift = (old_error * cycles[1] - fresh_error * cycles[2]) / determinant
        change = abs(fresh_error) / cycles[1]
        for a in range(2, len(arm.delivered) - 1):
            error = arm.stale[a] - arm.delivered[a]
            change = max(change, abs(error) / cycles[a])
            arm.delivered[a] += error - step * cycles[a] + shift * old[a]
        arm.cost[0] += step
        if change <= 1e-11 * (arm.cost[0] + price / cycles[1]):
            return arm.cost[0]
    raise UnsupportedError(
        "The problem of a single terminal did not converge. Use whittle, which needs no table."
    )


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
