"""The Lagrangian subproblem of a base terminal: the paper's, with losses and bursts.

``subproblem`` solves this too. But this terminal's structure needs no table of states, which is
many times faster. With the AoI ``h = a + d``, the least mean cost g, and the probabilities p of
success and q of an arrival, the values after and before the decision are

    U(a, h) = h - g + (1 - q) V(a + 1, h + 1) + q V(1, h + 1)
    V(a, h) = min(U(a, h), price + p U(a, a) + (1 - p) U(a, h))

Only a delivery lowers h. So given g and the values U(a, a) just after a delivery, one pass down
from the largest h gives all the rest. Passes alternate with Newton steps on two unknowns: g, and a
shift of the values after an old packet's delivery against that after a fresh one's. With long
bursts those two sorts of delivery seldom follow each other, so the shift matters.

Values are concave in h, so a packet of age 2 or more that is not worth sending never will be. Two
vectors therefore describe the solution: ``fresh[h] = U(1, h)``, and ``stale[h]``, the value of
waiting for the next packet. A packet reaches a high age while being sent only through losses in a
row, so a pass follows just the first few ages.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from aoi_agents.mdp.terminal import TerminalClass
from aoi_agents.mdp.truncation import age_cap
from aoi_gym.jit.compiler import inlined, kernel
from aoi_gym.stages.slot import unsigned_range
from aoi_gym.support.errors import UnsupportedError

_TAIL_PROBABILITY = 1e-10
_TOLERANCE = 1e-11  # Equal indices must come out equal to six decimals, so that they tie.
# The threshold is about sqrt(2 price / p) if packets are always fresh, and else less.
_ABOVE_THRESHOLD = 1.2
_MAX_UPDATES = 30_000_000  # in a pass: a tenth of a second
_MAX_PASSES = 500  # It takes under 20 as a rule.
_PRICE, _MEAN_COST = 0, 1  # A guess has U(a, a) from a = 2 on, and these in its first two entries.


class _Slopes(NamedTuple):
    """The derivatives that a Newton step needs. Each is indexed by a."""

    slots: np.ndarray  # the mean slots to a delivery, which is -dV/dg, at the pass's current h
    ends_old: np.ndarray  # the probability that it is of an old packet, which is dV/dshift
    cycle_slots: np.ndarray  # the same two from (a, a)
    cycle_ends_old: np.ndarray


class BaseSubproblem(NamedTuple):
    """A terminal and its solution. Each price starts from the solutions at the last two."""

    after_arrival: float  # q for a = 1
    after_quiet: float  # q for any other a
    success: float
    tail: int  # the slots over which a pass forgets how it began
    fresh: np.ndarray  # [h]
    stale: np.ndarray  # [h]
    delivered: np.ndarray  # [a] U(a, a)
    values: np.ndarray  # [a] V at the pass's current h
    slopes: _Slopes
    solved: np.ndarray  # [2, entry] the last two solutions, the latest first


def base_subproblem(terminal: TerminalClass, largest_aoi: float) -> BaseSubproblem:
    """Make room for values up to ``largest_aoi``, and for prices whose thresholds are below it."""
    assert terminal.is_base
    after_arrival, after_quiet, p = terminal.arrivals[0], terminal.arrivals[-1], terminal.success
    stays_unsent = (1 - p) * (1 - after_quiet)
    ages = 2 + (math.ceil(math.log(_TAIL_PROBABILITY, stays_unsent)) if stays_unsent else 0)
    # Alone, it waits behind nobody. But a pass also remembers how it began for as long as a burst.
    slowest = TerminalClass((min(after_quiet, 1 - after_arrival + after_quiet),), p)
    tail = age_cap(slowest, 0, _TAIL_PROBABILITY) + ages
    size = math.ceil(_ABOVE_THRESHOLD * largest_aoi) + tail + 1
    if size * ages > _MAX_UPDATES:
        raise UnsupportedError(
            f"A terminal with arrival probability {after_quiet:g} and success_prob {p:g} needs "
            f"{size * ages:,} states, over the limit of {_MAX_UPDATES:,}. Raise those, or use "
            "whittle, which needs no table."
        )
    fresh, stale = np.zeros((2, size))
    delivered, values, *slopes = np.zeros((6, ages + 2))
    solved = np.zeros((2, ages + 2))
    solved[:, _PRICE] = np.nan  # There is no solution yet.
    traffic = float(after_arrival), float(after_quiet), float(p)
    return BaseSubproblem(*traffic, tail, fresh, stale, delivered, values, _Slopes(*slopes), solved)


@inlined
def _update(
    problem: BaseSubproblem,
    slopes: _Slopes | None,
    price: float,
    a: int,
    kept: float,
    kept_slopes: tuple,
) -> None:
    """Decide at the age ``a``, from U. ``kept_slopes`` has the derivatives of U."""
    p = problem.success
    saving = p * (kept - problem.delivered[a]) - price
    problem.values[a] = kept - max(saving, 0.0)
    if slopes is not None:
        delivered = p * (saving > 0)
        slopes.slots[a] = (1 - delivered) * kept_slopes[0]
        slopes.ends_old[a] = (1 - delivered) * kept_slopes[1] + delivered * (a > 1)


@inlined
def _slopes_after(slopes: _Slopes | None, q: float, older: Any, new: tuple) -> tuple[float, float]:
    """Return the derivatives of U, from those of V at the age ``older`` and at the age 1."""
    if slopes is None:
        return 0.0, 0.0
    slots, ends_old = slopes.slots[older], slopes.ends_old[older]
    return 1 + (1 - q) * slots + q * new[0], (1 - q) * ends_old + q * new[1]


@kernel
def _backward_pass(
    problem: BaseSubproblem, slopes: _Slopes | None, price: float, g: float, largest_aoi: int
) -> None:
    """Fill ``fresh`` and ``stale``, which are then exact up to ``largest_aoi``."""
    q, p, values, one = problem.after_quiet, problem.success, problem.values, np.uint64(1)
    ages, top = len(values) - 2, min(largest_aoi + problem.tail, len(problem.fresh) - 1)
    # At the top, take every packet to be sent until it is delivered. The error of that start
    # shrinks geometrically as h falls. The last entry is for a packet that is given up.
    for a in range(1, ages + 1):
        values[a] = problem.delivered[a] + (price + (top - a) * (1 - p)) / p
        if slopes is not None:
            slopes.slots[a], slopes.ends_old[a] = 1 / p, a > 1
    values[-1] = values[1] + (top - g + (1 - q) / q + (1 - p) / p) / q
    if slopes is not None:
        slopes.slots[-1], slopes.ends_old[-1] = 1 / p + 1 / q, 0.0
    for h in range(top - 1, 0, -1):
        new, new_slopes, first_q = values[1], (0.0, 0.0), problem.after_arrival
        if slopes is not None:
            new_slopes = slopes.slots[1], slopes.ends_old[1]
            if h <= ages:
                cycle = _slopes_after(slopes, q if h > 1 else first_q, h + 1, new_slopes)
                slopes.cycle_slots[h], slopes.cycle_ends_old[h] = cycle
        problem.fresh[h] = kept = h - g + (1 - first_q) * values[2] + first_q * new
        _update(problem, slopes, price, 1, kept, _slopes_after(slopes, first_q, 2, new_slopes))
        common = h - g + q * new
        for a in unsigned_range(2, min(ages, h - 1) + 1):
            kept = common + (1 - q) * values[a + one]
            _update(problem, slopes, price, a, kept, _slopes_after(slopes, q, a + one, new_slopes))
        if 1 < h <= ages:  # It has nothing new.
            values[h] = common + (1 - q) * values[h + 1]
            if slopes is not None:
                slopes.slots[h] = slopes.cycle_slots[h]
                slopes.ends_old[h] = slopes.cycle_ends_old[h]
        problem.stale[h] = values[-1] = common + (1 - q) * values[-1]
        if slopes is not None:
            slopes.slots[-1], slopes.ends_old[-1] = _slopes_after(slopes, q, ages + 1, new_slopes)


@inlined
def _first_guess(problem: BaseSubproblem, price: float) -> float:
    """Under one policy the solution is linear in the price, so continue the last two's line."""
    last, earlier = problem.solved[0], problem.solved[1]
    distance = last[_PRICE] - earlier[_PRICE]
    # From two prices that are nearly the same, the line would follow their rounding.
    is_known = abs(distance) > 1e-3 * abs(price - last[_PRICE])
    ahead = (price - last[_PRICE]) / distance if is_known else 0.0
    for a in range(2, len(last)):
        problem.delivered[a] = last[a] + ahead * (last[a] - earlier[a])
    return last[_MEAN_COST] + ahead * (last[_MEAN_COST] - earlier[_MEAN_COST])


@kernel
def solve_base(problem: BaseSubproblem, price: float) -> float:
    """Return the least mean cost, prices included."""
    cycles, old = problem.slopes.cycle_slots, problem.slopes.cycle_ends_old
    g, largest_aoi = _first_guess(problem, price), threshold_bound(problem, price)
    change, earlier_change = np.inf, np.inf
    for _ in range(_MAX_PASSES):
        if change < earlier_change / 10:  # The last slopes serve well, and new ones cost more.
            _backward_pass(problem, None, price, g, largest_aoi)
        else:
            _backward_pass(problem, problem.slopes, price, g, largest_aoi)
        # U(1, 1) must come to 0, and U(2, 2) to what the pass took it for.
        fresh_error, old_error = problem.fresh[1], problem.stale[2] - problem.delivered[2]
        determinant = cycles[1] * (1 - old[2]) + cycles[2] * old[1]
        step = (fresh_error * (1 - old[2]) + old_error * old[1]) / determinant
        shift = (old_error * cycles[1] - fresh_error * cycles[2]) / determinant
        earlier_change, change = change, abs(fresh_error) / cycles[1]
        for a in range(2, len(problem.delivered) - 1):
            error = problem.stale[a] - problem.delivered[a]
            change = max(change, abs(error) / cycles[a])
            problem.delivered[a] += error - step * cycles[a] + shift * old[a]
        g += step
        if change <= _TOLERANCE * (g + price / cycles[1]):
            for entry in range(len(problem.delivered)):
                problem.solved[1, entry] = problem.solved[0, entry]
                problem.solved[0, entry] = problem.delivered[entry]
            problem.solved[0, _PRICE], problem.solved[0, _MEAN_COST] = price, g
            return g
    raise UnsupportedError(
        "The problem of a single terminal did not converge. Use whittle, which needs no table."
    )


@inlined
def threshold_bound(problem: BaseSubproblem, price: float) -> int:
    """Return an AoI past which a fresh packet is surely sent."""
    return int(_ABOVE_THRESHOLD * np.sqrt(2 * price / problem.success))


@kernel
def extend_values(problem: BaseSubproblem, largest_aoi: int) -> None:
    """Make the last solution exact up to ``largest_aoi``. It is so only up to its threshold."""
    price, g = problem.solved[0, _PRICE], problem.solved[0, _MEAN_COST]
    if largest_aoi > threshold_bound(problem, price):
        _backward_pass(problem, None, price, g, largest_aoi)


@inlined
def advantage_if_last_try(problem: BaseSubproblem, a: int, d: int) -> float:
    """Return what sending now lowers the value by, if the packet would not be sent later.

    It is above the price exactly where sending is best.
    """
    values = problem.fresh if a == 1 else problem.stale
    return problem.success * (values[a + d] - values[a])


@kernel
def fill_advantages(
    problem: BaseSubproblem, ages: np.ndarray, gains: np.ndarray, table: np.ndarray
) -> None:
    """Set ``table[i, j]`` to Q(idle) - Q(send), but for the price, at ``(ages[i], gains[j])``."""
    quiet, p, price = 1 - problem.after_quiet, problem.success, problem.solved[0, _PRICE]
    oldest = min(ages[-1] + problem.tail, len(problem.stale) - 2 - gains[-1])
    extend_values(problem, oldest + gains[-1])
    for j in range(len(gains)):
        d, i = gains[j], len(ages) - 1
        later = 0.0  # what the right to send the packet later is worth, times p
        for a in range(oldest, 1, -1):
            advantage = advantage_if_last_try(problem, a, d) - later
            if a == ages[i]:
                table[i, j] = advantage
                i -= 1
            later = quiet * (later + p * max(advantage - price, 0.0))
        table[0, j] = advantage_if_last_try(problem, 1, d)
