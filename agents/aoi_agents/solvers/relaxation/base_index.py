"""The true Whittle index of a base terminal: the price at which sending stops being best.

The price rises in steps of 1%. In each state, the advantage of sending less the price must change
sign once and never back, which is *indexability*. The crossing is interpolated between two prices,
and then refined by the method of false position.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from aoi_agents.mdp.terminal import TerminalClass, terminal_classes
from aoi_agents.solvers.relaxation.base_subproblem import (
    BaseSubproblem,
    advantage_if_last_try,
    base_subproblem,
    extend_values,
    solve_base,
)
from aoi_agents.solvers.relaxation.index_scan import NotIndexableError
from aoi_agents.support.progress import task
from aoi_gym import InputError, Scenario
from aoi_gym.jit.compiler import kernel

_STEP = 1.01  # between prices. Interpolating is then right to 0.01% in most states, and 1% in all.
_CLEAR_RETURN = 1e-7  # of the price: far above the solver's error
_MAX_STATES = 1_000_000
_AT_ONCE = 100  # solves in a kernel, between which progress is shown and Ctrl-C is heard


def exact_whittle_index(
    a: ArrayLike,
    d: ArrayLike,
    arrival_rate: float,
    success_prob: float = 1.0,
    burst_length: float | None = None,
) -> Any:
    """The true index of one terminal of weight 1. ``a`` and ``d`` broadcast."""
    scenario = Scenario(1, arrival_rate, success_prob, burst_length=burst_length)
    a, d = np.broadcast_arrays(np.asarray(a, np.float64), np.asarray(d, np.float64))
    if not (valid := (a >= 1) & (d >= 0) & (a % 1 == 0) & (d % 1 == 0)).all():
        raise InputError(
            f"(a, d) is ({a[~valid][0]:g}, {d[~valid][0]:g}). Give whole numbers, a >= 1, d >= 0."
        )
    (ages, rows), (gains, columns) = (np.unique(x, return_inverse=True) for x in (a, d))
    if len(ages) * len(gains) > _MAX_STATES:
        raise InputError(f"There are over {_MAX_STATES:,} pairs of a and d. Ask for fewer.")
    (terminal,), _ = terminal_classes(scenario)
    return index_table(terminal, ages, gains, (np.inf, np.inf))[rows, columns][()]


class _Scan(NamedTuple):
    """The advantage never falls with d, so in each row those that have stopped come first."""

    ages: np.ndarray
    gains: np.ndarray
    stopped: np.ndarray  # [row] how many of its states no longer send
    brackets: np.ndarray  # [row, column, 4] the prices around the crossing, and the excess at each


_LOW, _HIGH, _ABOVE, _BELOW = range(4)


def index_table(
    terminal: TerminalClass, ages: np.ndarray, gains: np.ndarray, refined: tuple[float, float]
) -> np.ndarray:
    """Return the index at ascending ``ages`` and ``gains``, refined up to ``(a, d) = refined``."""
    problem = base_subproblem(terminal, ages[-1] + gains[-1] + 1)
    ages, gains = ages.astype(np.int64), gains.astype(np.int64)
    brackets = _bracket_crossings(terminal, problem, ages, gains)
    low, high, above, below = np.moveaxis(brackets, 2, 0)
    table = low + (high - low) * above / np.maximum(above - below, 1e-300)
    chosen = np.argwhere((ages[:, None] <= refined[0]) & (gains <= refined[1]) & (gains > 0))
    chosen = chosen[np.argsort(table[tuple(chosen.T)], kind="stable")]  # so guesses stay near
    with task("refining", len(chosen)) as progress:
        for first in range(0, len(chosen), _AT_ONCE):
            _refine(problem, ages, gains, brackets, chosen[first : first + _AT_ONCE], table)
            progress.advance(_AT_ONCE)
    return table


def _bracket_crossings(
    terminal: TerminalClass, problem: BaseSubproblem, ages: np.ndarray, gains: np.ndarray
) -> np.ndarray:
    stopped = np.full(len(ages), int(gains[0] == 0))  # With nothing new, the index is 0.
    scan = _Scan(ages, gains, stopped, np.zeros((len(ages), len(gains), 4)))
    # Any index is at least the success probability, since a delivery saves at least 1.
    prices = np.r_[0, terminal.success / 2 * _STEP ** np.arange(_AT_ONCE)]
    with task("scanning prices", len(gains)) as progress:
        while (stopped < len(gains)).any():
            if (price := _try_prices(problem, prices, scan)) >= 0:
                raise NotIndexableError(
                    f"A terminal is not indexable: at price {price:g} sending becomes best again "
                    "where it was not. Use lagrange, which needs no index."
                )
            prices = prices[-1] * _STEP ** np.arange(1, _AT_ONCE + 1)
            progress.update(stopped.min())
    return scan.brackets


@kernel
def _try_prices(problem: BaseSubproblem, prices: np.ndarray, scan: _Scan) -> float:
    """Return a price at which a state sends that had stopped, or -1."""
    ages, gains, stopped, brackets = scan
    for price in prices:
        # No step of the price comes near to doubling the d from which a packet is sent.
        largest_aoi = 0
        for i in range(len(ages)):
            if stopped[i] < len(gains):
                largest_aoi = max(largest_aoi, ages[i] + min(2 * gains[stopped[i]], gains[-1]))
        if not largest_aoi:
            break
        solve_base(problem, price)
        extend_values(problem, largest_aoi)
        for i in range(len(ages)):
            first = stopped[i]
            if 0 < first < len(gains):
                excess = advantage_if_last_try(problem, ages[i], gains[first - 1]) - price
                if excess > _CLEAR_RETURN * price and gains[first - 1]:
                    return price
            for j in range(first, len(gains)):
                # Only the next few states can stop at the next price.
                if gains[j] > min(2 * gains[first], 1.1 * gains[stopped[i]] + 2):
                    break
                excess = advantage_if_last_try(problem, ages[i], gains[j]) - price
                if excess > 0 or j > stopped[i]:
                    brackets[i, j, _LOW], brackets[i, j, _ABOVE] = price, excess
                else:
                    brackets[i, j, _HIGH], brackets[i, j, _BELOW] = price, excess
                    stopped[i] += 1
    return -1.0


@kernel
def _refine(
    problem: BaseSubproblem,
    ages: np.ndarray,
    gains: np.ndarray,
    brackets: np.ndarray,
    cells: np.ndarray,
    table: np.ndarray,
) -> None:
    """Use the Illinois method. The advantage is piecewise linear, so it takes few steps."""
    for i, j in cells:
        (low, high, above, below), side = brackets[i, j], 0
        for _ in range(60):
            table[i, j] = price = low + (high - low) * above / (above - below)
            solve_base(problem, price)
            extend_values(problem, ages[i] + gains[j])
            excess = advantage_if_last_try(problem, ages[i], gains[j]) - price
            if abs(excess) <= 1e-10 * price or high - low <= 1e-9 * price:
                break
            if excess > 0:
                low, above, below, side = price, excess, below / (2 if side > 0 else 1), 1
            else:
                high, below, above, side = price, excess, above / (2 if side < 0 else 1), -1
