"""The Whittle index of any arm: the price at which transmitting in a state stops being best.

The price rises in steps. In each state, the *excess* is the advantage of transmitting less the
price, and the index is interpolated between the two prices at which that changes sign. The arm is
*indexable* if no state that has stopped transmitting starts again at a higher price.
"""

from functools import partial
from itertools import pairwise

import numpy as np

from aoi_agents.solvers.relaxation.subproblem import LagrangianSubproblem
from aoi_agents.support.progress import Task, task
from aoi_gym.jit.compiler import kernel
from aoi_gym.support.errors import UnsupportedError
from aoi_gym.support.threads import map_threads
from aoi_gym.terminals import TabularArm

_TOLERANCE = 1e-6
_CLEAR_RETURN = 1e-3  # of the price. Less may be the solver's or the truncation's error.
_RANGES = 4  # of prices, for threads. The number is fixed, so that the result is the same on any.


class NotIndexableError(UnsupportedError):
    """A terminal has no Whittle index."""


def scan_indices(arm: TabularArm, prices: np.ndarray, is_checked: np.ndarray) -> np.ndarray:
    """Return each state's index, from solutions at 0 and at these ascending ``prices``.

    A state that is not worth sending even for free gets its advantage at 0, which is at most 0. One
    that still sends at the last price gets its advantage there, which keeps such states in order.
    Only states that are marked in ``is_checked`` can make the arm not indexable.
    """
    prices = np.r_[0.0, prices]
    ends = np.unique(np.linspace(0, len(prices) - 1, _RANGES + 1).round().astype(int))
    ranges = [prices[first : last + 1] for first, last in pairwise(ends)]
    with task("scanning prices", len(prices)) as progress:
        scan = partial(_scan_range, arm, LagrangianSubproblem(arm), is_checked, progress)
        *lower, (indices, _) = map_threads(scan, ranges)
    for own_indices, has_stopped in reversed(lower):
        indices = np.where(has_stopped, own_indices, indices)
    return indices


def _scan_range(
    arm: TabularArm,
    shared: LagrangianSubproblem,
    is_checked: np.ndarray,
    progress: Task,
    prices: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the indices as far as this range tells, and which states have stopped by its end."""
    problem = shared.twin()
    problem.solve(prices[0], _TOLERANCE)
    advantages = problem.advantages()
    indices, excess = advantages.copy(), advantages - prices[0]
    for last, price in pairwise(prices.tolist()):
        problem.solve(price, _TOLERANCE)
        advantages = problem.advantages()
        if (state := _note_crossings(last, price, advantages, excess, indices, is_checked)) >= 0:
            raise NotIndexableError(
                f"A terminal is not indexable: with {arm.describe(state)}, sending is best at "
                f"price {price:.4g} but not at a lower one. Use lagrange, which needs no index."
            )
        progress.advance()
    return np.where(excess > 0, advantages, indices), excess <= 0


@kernel
def _note_crossings(
    last: float,
    price: float,
    advantages: np.ndarray,
    excess: np.ndarray,
    indices: np.ndarray,
    is_checked: np.ndarray,
) -> int:
    """Return a state that sends again, or -1. One that has stopped keeps an ``excess`` of 0."""
    for state in range(len(advantages)):
        earlier, now = excess[state], advantages[state] - price
        if earlier > 0:
            excess[state] = max(now, 0.0)
            indices[state] = last + (price - last) * earlier / max(earlier - now, 1e-300)
        elif is_checked[state] and now > _CLEAR_RETURN * price:
            return state
    return -1
