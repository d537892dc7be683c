"""Fitting the penalty's coefficients, together with the prices, on paths that are not reported.

The bound is concave in the coefficients b too. Its slope in one is the sum of that term along the
terminals' cheapest routes. Each update is a step of Newton's method, with the terms' second moments
S in place of the curvature:

    b <- b + step * S^-1 slope

The constants were chosen by trial. Any coefficients give a valid bound.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from aoi_agents.solvers.information_relaxation.penalty import Penalty
from aoi_agents.solvers.information_relaxation.prices import PricedPath, shrinking
from aoi_gym.support.threads import map_threads

_UPDATES, _ROUNDS_BETWEEN, _ROUNDS_BEFORE = 40, 6, 18
FITTING_ROUNDS = _UPDATES * (_ROUNDS_BETWEEN + 10)  # an update takes about as long as 10 rounds
_STEP, _MOMENTUM = 0.8, 0.5  # in steps of the prices
_FASTER, _SLOWER, _FASTEST = 1.15, 0.5, 3.0  # The step grows until it overshoots, and then halves.
_RIDGE = 1e-2  # It keeps S regular where two terms are nearly the same.
_MOST_GROUPS = 4  # With more, each would have too little data.

Path = tuple[PricedPath, Penalty]


def _products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return ``[terminal, :, :]``: the sum over the slots of each pair of factors' product."""
    return left.transpose(0, 2, 1) @ right


def _inverse_moments(paths: Sequence[Path], same: np.ndarray) -> np.ndarray:
    """Return S^-1 for each terminal's group. A term's two factors are taken to be independent."""
    from scipy.linalg import block_diag

    moments = np.zeros((len(same), *(np.prod(paths[0][1].shape[1:]),) * 2))
    for priced, penalty in paths:
        pairs = [(_products(x, x), _products(y, y)) for x, y in penalty.factors(priced.routes)]
        for n, own in enumerate(moments):
            own += block_diag(*(np.kron(x[n], y[n]) for x, y in pairs)) / priced.trellis.slots
    moments = np.tensordot(same, moments, 1)
    sizes = np.sqrt(np.einsum("nii->ni", moments))
    # Where nothing is random, an innovation is only rounding.
    scales = np.where(sizes > 1e-10 * sizes.max(), 1 / np.maximum(sizes, 1e-300), 0)
    scaling = scales[:, :, None] * scales[:, None]
    return np.linalg.inv(moments * scaling + _RIDGE * np.eye(len(sizes[0]))) * scaling


def _slopes(coefficients: np.ndarray, steps: Sequence[float], path: Path) -> np.ndarray:
    """Let the prices follow these coefficients for some rounds, and return the bound's slopes."""
    priced, penalty = path
    penalty.fill(priced.charges, coefficients)
    for step in steps:
        priced.step(step)
    return np.hstack([_products(*each) for each in penalty.factors(priced.routes)])


def fit(
    paths: Sequence[Path], class_of: np.ndarray, step: float, advance: Callable[[float], None]
) -> np.ndarray:
    """Return the coefficients. A few classes get their own, and many share theirs."""
    groups = class_of if class_of.max() < _MOST_GROUPS else 0 * class_of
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
