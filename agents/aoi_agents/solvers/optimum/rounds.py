"""Solving on ever larger arms, until the result stops moving.

Truncation lowers the cost as a rule, so the result rises towards the optimum. Each *round* cuts the
tail probability to a quarter, and with it about the error. If the result rose by r, and that was a
share s of the rise before, then about ``r s + r s^2 + ... = r s / (1 - s)`` is left. At least r is
reported, and a quarter of the rise before, since a round may happen to add no state that matters.
"""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from aoi_agents.solvers.optimum.limits import Limits
from aoi_agents.support.progress import task
from aoi_gym.support.errors import UnsupportedError

_LARGEST_SHARE = 0.95  # of one rise in the rise before, so that what is left stays finite
Round = Callable[[int, Limits], tuple[dict[str, Any], float]]


def solve_in_rounds(name: str, solve_round: Round, first: int, limits: Limits) -> dict[str, Any]:
    """``solve_round`` gives a ``mean`` with its own ``error``, and the updates that it took.

    It may add that it ``is_whole``, since nothing was left out, or an ``exit_error``.
    """
    means = []
    for number in itertools.count(first):
        with task(f"Solving {name}, round {number - first + 1}"):
            found, updates = solve_round(number, limits)
        limits = limits.less(updates)
        means.append(found["mean"])
        if found["error"] > limits.tolerance:
            raise UnsupportedError(
                f"Rounding leaves the optimum of {name} uncertain by {found['error']:.2g}, as it "
                "does where rare states have huge costs. Raise tolerance above that, or lower caps."
            )
        if found.get("is_whole"):
            break
        if len(means) >= 3:
            earlier, rise = np.abs(np.diff(means[-3:]))
            # Rises within the iteration's own error have no ratio to speak of.
            share = min(max(rise - 2 * found["error"], 0) / (earlier or 1e-300), _LARGEST_SHARE)
            left = max(rise, rise * share / (1 - share), earlier / 4)
            found["error"] += max(left, found.get("exit_error", 0))
            if found["error"] <= limits.tolerance:
                break
    return found
