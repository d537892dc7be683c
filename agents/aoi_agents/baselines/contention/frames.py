"""How often each terminal of ``slot-keeping`` transmits: once in its own *frame* of slots.

Frames are one base length times powers of two, so that they can fit together without a collision.
"""

import math

import numpy as np

from aoi_agents.mdp.time_scales import best_shares
from aoi_gym import Scenario

_MOST_DOUBLINGS = 3  # Longer frames would take far longer to settle.
_WORTHWHILE = 0.98  # of the cost with equal frames


def frames_of(scenario: Scenario, terminals: int) -> np.ndarray:
    """Return each terminal's, where all take the network to have so many ``terminals``.

    The best shares are rounded to powers of two, in the way that costs least. A frame of F slots
    and a success p give a mean wait of F (1/p - 1/2).
    """
    shares = best_shares(scenario)
    needs = np.multiply(scenario.weight, 1 / np.array(scenario.success_prob) - 0.5)

    def fitted(doublings: np.ndarray) -> np.ndarray:
        factors = 2 ** (doublings - doublings.min())
        slots = np.mean(1 / factors) * terminals / scenario.channels
        return math.ceil(slots - 1e-9) * factors

    exact = np.log2(shares.max() / shares)
    roundings = (np.floor(exact + shift).clip(0, _MOST_DOUBLINGS) for shift in np.arange(8) / 8)
    best, equal = min(map(fitted, roundings), key=needs.dot), fitted(np.zeros_like(exact))
    return best if needs @ best < _WORTHWHILE * needs @ equal else equal
