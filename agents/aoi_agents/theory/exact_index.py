"""The true Whittle index: the price at which sending a state's packet stops being best.

The price rises in steps of 1%. Each state's advantage of sending must change sign once and never
back, which is indexability. The crossing is interpolated, and then refined by false position.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aoi_agents.support.progress import task
from aoi_agents.theory.arm import (
    Arm,
    PlainTerminal,
    gain_if_last_chance,
    kinds_of,
    new_arm,
    solve_arm,
)
from aoi_gym import InputError, Scenario
from aoi_gym.support.compiler import kernel
from aoi_gym.support.errors import UnsupportedError

_STEP = 1.01
_MAX_STATES = 1_000_000


class NotIndexableError(UnsupportedError):
    """A terminal has no Whittle index."""


def exact_whittle_index(
    a: ArrayLike,
    d: ArrayLike,
    arrival_rate: float,
    success_prob: float = 1.0,
    burst_length: float | None = None,
) -> Any:
    """The true index of one terminal of weight 1. ``a`` and ``d`` broadcast."""
    (kind,) = kinds_of(Scenario(1, arrival_rate, success_prob, burst_length=burst_length))
    a, d = np.broadcast_arrays(np.asarray(a, np.float64), np.asarray(d, np.float64))
    if not (valid := (a >= 1) & (d >= 0) & (a % 1 == 0) & (d % 1 == 0)).all():
        raise InputError(
            f"(a, d) is ({a[~valid][0]:g}, {d[~valid][0]:g}). Give whole numbers, a >= 1, d >= 0."
        )
    (ages, rows), (gains, columns) = (np.unique(x, return_inverse=True) for x in (a, d))
    if len(ages) * len(gains) > _MAX_STATES:
        raise InputError(f"There are over {_MAX_STATES:,} pairs of a and d. Ask for fewer.")
    return index_table(kind, ages, gains, (np.inf, np.inf))[rows, columns][()]


def index_table(
    kind: PlainTerminal, ages: np.ndarray, gains: np.ndarray, refined: tuple[float, float]
) -> np.ndarray:
    """The index at ascending ``ages`` and ``gains``, refined up to ``(a, d) = refined``."""
    # Refining takes most solves, so it gets a small arm, with room to spare for the thresholds.
    close = min(ages[-1], refined[0]) + 2 * min(gains[-1], refined[1])
    arm = new_arm(kind, max(ages[-1] + gains[-1], close))
    ages, gains = ages.astype(np.int64), gains.astype(np.int64)
    # For each state: the prices around its crossing, and its advantage at each.
    brackets = np.zeros((4, len(ages), len(gains)))
    _scan(arm, ages, gains, brackets)
    low, high, above, below = brackets
    table = low + (high - low) * above / np.maximum(above - below, 1e-300)
    chosen = np.argwhere((ages[:, None] <= refined[0]) & (gains <= refined[1]) & (gains > 0))
    arm = new_arm(kind, close)
    with task("refining", len(chosen)) as progress:
        for i, j in chosen[np.argsort(table[tuple(chosen.T)])].tolist():  # so guesses stay near
            table[i, j] = _refine(arm, ages[i], gains[j], *brackets[:, i, j])
            progress.advance()
    return table


def _scan(arm: Arm, ages: np.ndarray, gains: np.ndarray, brackets: np.ndarray) -> None:
    """Bracket every crossing."""
    price, sending = 0.0, 1
    price_range = (gains[-1] + 1) * (gains[-1] + 1 / arm.kind.after_quiet)  # last over first
    with task("scanning prices", math.log(price_range, _STEP)) as progress:
        while sending > 0:
            sending = _try_price(arm, price, ages, gains, brackets)
            if sending < 0:
                raise NotIndexableError(
                    f"{arm.kind} is not indexable: at price {price:g} sending becomes best again "
                    "where it was not. Use lagrange, which needs no index."
                )
            price = max(price * _STEP, arm.kind.success / 2)
            progress.advance()


@kernel
def _try_price(
    arm: Arm, price: float, ages: np.ndarray, gains: np.ndarray, brackets: np.ndarray
) -> int:
    """How many states still send, or -1 if one sends that had stopped."""
    low, high, above, below = brackets[0], brackets[1], brackets[2], brackets[3]
    solve_arm(arm, price)
    sending = 0
    for i in range(len(ages)):
        for j in range(int(gains[0] == 0), len(gains)):
            advantage = gain_if_last_chance(arm, ages[i], gains[j]) - price
            if high[i, j]:
                if advantage > 1e-7 * price:
                    return -1
            elif advantage > 0:
                low[i, j], above[i, j] = price, advantage
                sending += 1
            else:
                high[i, j], below[i, j] = price, advantage
    return sending


@kernel
def _refine(arm: Arm, a: int, d: int, low: float, high: float, above: float, below: float) -> float:
    """The Illinois method. The advantage is piecewise linear, so it takes few steps."""
    price, side = low, 0
    for _ in range(60):
        price = low + (high - low) * above / (above - below)
        solve_arm(arm, price)
        advantage = gain_if_last_chance(arm, a, d) - price
        if abs(advantage) <= 1e-10 * price or high - low <= 1e-9 * price:
            break
        if advantage > 0:
            low, above, below, side = price, advantage, below / (2 if side > 0 else 1), 1
        else:
            high, below, above, side = price, advantage, above / (2 if side < 0 else 1), -1
    return price
