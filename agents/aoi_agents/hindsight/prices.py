"""A price for each slot of a path. For any prices of at least 0,

    the least charge of a schedule >= sum of the terminals' cheapest ways - K * sum of the prices,

where a way through its trellis pays the price of each slot in which it sends. The right side is
concave, and its slope in a slot's price is the number of senders less K.
"""

from typing import NamedTuple

import numpy as np

from aoi_agents.hindsight.trellis import SEND, WAIT, WIDEST, Trellis
from aoi_gym.model.slot import lanes
from aoi_gym.support.compiler import kernel

_MOMENTUM = 0.9
_LAST_STEP = 0.02  # of the first


class Ways(NamedTuple):
    states: np.ndarray  # [terminal, slot], and after the last slot
    actions: np.ndarray  # [terminal, slot]


@kernel
def _cheapest_ways(
    trellis: Trellis,
    charges: np.ndarray,
    prices: np.ndarray,
    ways: Ways,
    sends: np.ndarray,
    to_come: np.ndarray,
) -> float:
    """Shortest paths, from any state of the first layer, by one pass back and one forward."""
    total, slots, following = 0.0, len(prices), trellis.following
    for n in range(len(trellis.starts)):
        starts, later, now = trellis.starts[n], to_come[0], to_come[1]
        for k in range(np.int64(starts[slots + 1] - starts[slots])):
            later[k] = 0.0
        for t in range(slots - 1, -1, -1):
            first, price = np.uint64(starts[t]), prices[t]
            for place in lanes(starts[t], starts[t + 1]):
                waiting = charges[place, WAIT] + later[following[place, WAIT]]
                sending = charges[place, SEND] + later[following[place, SEND]] + price
                now[place - first], sends[place] = min(waiting, sending), sending < waiting
            later, now = now, later
        state = 0
        for k in range(np.int64(starts[1] - starts[0])):
            state = k if later[k] < later[state] else state
        total += later[state]
        for t in range(slots):
            place = starts[t] + state
            ways.states[n, t], ways.actions[n, t] = trellis.states[place], sends[place]
            state = following[place, sends[place]]
        ways.states[n, slots] = trellis.states[starts[slots] + state]
    return total


class PricedPath:
    """Subgradient ascent, with momentum and shrinking steps.

    Attributes:
        charges: ``[place, action]``, for a penalty to fill.
        ways: Each terminal's cheapest way in the last round.
    """

    def __init__(self, trellis: Trellis, channels: int, price: float) -> None:
        self.trellis, self._channels = trellis, channels
        count, slots = len(trellis.starts), trellis.slots
        self.charges = np.empty(trellis.following.shape, np.float32)
        self.ways = Ways(
            np.empty((count, slots + 1), np.uint32), np.empty((count, slots), np.uint8)
        )
        self.prices, self._slope = np.full(trellis.slots, price), np.zeros(trellis.slots)
        self._room = np.empty(len(trellis.states), np.uint8), np.empty((2, 2 * WIDEST))

    def step(self, size: float) -> float:
        """Returns the bound, for a slot and a terminal, at the prices before the step."""
        total = _cheapest_ways(self.trellis, self.charges, self.prices, self.ways, *self._room)
        bound = (total - self._channels * self.prices.sum()) / self.ways.actions.size
        excess = self.ways.actions.sum(axis=0, dtype=np.int32) - self._channels
        self._slope += (1 - _MOMENTUM) * (excess - self._slope)
        np.maximum(self.prices + size * self._slope, 0, out=self.prices)
        return bound


def shrinking(rounds: int) -> np.ndarray:
    return np.geomspace(1, _LAST_STEP, rounds)
