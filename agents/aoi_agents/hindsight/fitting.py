"""Fitting the penalty's coefficients, together with the prices, on paths that are not reported.

The bound is concave in the coefficients too, and its slope in one is the sum of that term along the
terminals' cheapest ways. Steps are divided by the terms' second moments, as in Newton's method.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from aoi_agents.hindsight.penalty import Penalty
from aoi_agents.hindsight.prices import PricedPath, shrinking
from aoi_gym.support.threads import map_threads

_UPDATES, _ROUNDS_BETWEEN, _ROUNDS_BEFORE = 40, 6, 18
FITTING_ROUNDS = _UPDATES * (_ROUNDS_BETWEEN + 10)  # an update takes about as long as 10 rounds
_STEP, _MOMENTUM = 0.8, 0.5  # in steps of the prices
_FASTER, _SLOWER, _FASTEST = 1.15, 0.5, 3.0
_RIDGE = 1e-2
_MOST_GROUPS = 4

Path = tuple[PricedPath, Penalty]


def _products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """``[terminal, :, :]``, summed over the slots."""
    return left.transpose(0, 2, 1) @ right


def _inverse_moments(paths: Sequence[Path], same: np.ndarray) -> np.ndarray:
    """For each terminal's group. The two factors of a term are taken to be independent."""
    from scipy.linalg import block_diag

    moments = np.zeros((len(same), *(np.prod(paths[0][1].shape[1:]),) * 2))
    for priced, penalty in paths:
        pairs = [(_products(x, x), _products(y, y)) for x, y in penalty.factors(priced.ways)]
        for n, own in enumerate(moments):
            own += block_diag(*(np.kron(x[n], y[n]) for x, y in pairs)) / priced.trellis.slots
    moments = np.tensordot(same, moments, 1)
    sizes = np.sqrt(np.einsum("nii->ni", moments))
    # Where nothing is random, a surprise is only rounding.
    scales = np.where(sizes > 1e-10 * sizes.max(), 1 / np.maximum(sizes, 1e-300), 0)
    scaling = scales[:, :, None] * scales[:, None]
    return np.linalg.inv(moments * scaling + _RIDGE * np.eye(len(sizes[0]))) * scaling


def _slopes(coefficients: np.ndarray, steps: Sequence[float], path: Path) -> np.ndarray:
    priced, penalty = path
    penalty.fill(priced.charges, coefficients)
    for step in steps:
        priced.step(step)
    return np.hstack([_products(*each) for each in penalty.factors(priced.ways)])


def fit(
    paths: Sequence[Path], kinds: np.ndarray, step: float, advance: Callable[[float], None]
) -> np.ndarray:
    """A few kinds of terminal get coefficients of their own, and many share theirs."""
    groups = kinds if kinds.max() < _MOST_GROUPS else 0 * kinds
    same = 1.0 * (groups[:, None] == groups)
    coefficients, direction = np.zeros((2, *paths[0][1].shape))
    map_threads(partial(_slopes, coefficients, [step] * _ROUNDS_BEFORE), paths)
    inverse = _inverse_moments(paths, same)
    pace = _STEP
    for size in np.sqrt(shrinking(_UPDATES)):
        steps = [step * size**1.4] * _ROUNDS_BETWEEN
        slopes = sum(map_threads(partial(_slopes, coefficients, steps), paths))
        newton = inverse @ np.tensordot(same, slopes, 1).reshape(len(same), -1, 1)
        has_overshot = np.vdot(slopes, direction) < 0
        pace = pace * _SLOWER if has_overshot else min(pace * _FASTER, _FASTEST)
        direction += (1 - _MOMENTUM) * (newton.reshape(direction.shape) - direction)
        coefficients += pace * step * math.sqrt(size) * direction
        advance(1 / _UPDATES)
    return coefficients
