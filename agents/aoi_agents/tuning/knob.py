"""``Knob``: how an agent describes a parameter to the tuner."""

import math
from typing import NamedTuple

import numpy as np


class Knob(NamedTuple):
    """The values to start from, and the range to stay in. A discrete one keeps to its grid."""

    grid: np.ndarray
    low: float = 0.0
    high: float = math.inf
    is_discrete: bool = False

    def nearest(self, value: float) -> float:
        """The allowed value nearest ``value``, to three digits so that it can be quoted."""
        if self.is_discrete:
            value = self.grid[np.abs(self.grid - value).argmin()]
        return float(f"{min(max(value, self.low), self.high):.3g}")
