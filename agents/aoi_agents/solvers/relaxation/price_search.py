"""Maximizing a concave function of the price, by Kelley's cutting-plane method.

A concave function lies below each of its tangents. So given a rising tangent and a falling one, the
maximum lies between their prices, and is at most the height at which they cross. The next price to
try is that crossing. On a piecewise linear function, as ours is, this ends at the exact maximum.
"""

from collections.abc import Callable
from typing import NamedTuple

_STEPS_BEFORE_ZERO = 3  # downwards. At light load the best price is 0, which no step would reach.
_MOST_CUTS = 50  # Each about halves the range of prices, so this is past any float's precision.


class Tangent(NamedTuple):
    price: float
    value: float
    slope: float


def maximize(
    tangent_at: Callable[[float], Tangent], guess: float, factor: float, tolerance: float
) -> Tangent:
    """Find a price of at least 0 whose value is within a relative ``tolerance`` of the most.

    The search steps from ``guess`` by ``factor`` until it has passed the maximum. Each further step
    is twice as long, up to a factor of 2.
    """
    rising = falling = tangent_at(guess)
    steps = 0
    while falling.slope > 0:
        rising, falling = falling, tangent_at(falling.price * factor)
        factor = min(factor**2, 2)
    while rising.slope < 0 and rising.price > 0:
        price = rising.price / factor if steps < _STEPS_BEFORE_ZERO else 0.0
        falling, rising = rising, tangent_at(price)
        factor, steps = min(factor**2, 2), steps + 1
    best = max(rising, falling, key=lambda each: each.value)
    for _ in range(_MOST_CUTS):
        if rising.slope <= 0 or falling.slope >= 0:
            break
        width = falling.price - rising.price
        run = (falling.value - falling.slope * width - rising.value) / (
            rising.slope - falling.slope
        )
        most = rising.value + rising.slope * run
        if most - best.value <= tolerance * abs(best.value) or not 0 < run < width:
            break
        middle = tangent_at(rising.price + run)
        rising, falling = (middle, falling) if middle.slope > 0 else (rising, middle)
        best = max(best, middle, key=lambda each: each.value)
    return best
