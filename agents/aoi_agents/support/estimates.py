"""``Estimate``: a mean with its confidence interval."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit


class Estimate(NamedTuple):
    """A mean, and the half-width of its 95% interval."""

    mean: float
    ci95: float


def estimate(samples: ArrayLike, confidence: float = 0.95) -> Estimate:
    """Return Student's interval for the mean of independent samples."""
    values = np.asarray(samples, np.float64)
    error = values.std(ddof=1) / math.sqrt(len(values))
    return Estimate(
        float(values.mean()), float(stdtrit(len(values) - 1, (1 + confidence) / 2) * error)
    )


def percent_of(difference: Estimate, whole: float) -> Estimate:
    """Divide by ``whole``. Under a lax deadline that may be 0, of which only 0 is a percentage."""
    if whole > 0:
        return Estimate(100 * difference.mean / whole, 100 * difference.ci95 / whole)
    return Estimate(math.nan, math.nan) if difference.mean else Estimate(0.0, 0.0)
