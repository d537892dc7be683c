"""The cheapest schedule on a known path, bounded from below by a price for each slot.

Let each terminal choose its own *route* through its trellis, and pay the price of each slot in
which it transmits. A real schedule has at most K senders in a slot, so for any prices of at least
0,

    the least charge of a schedule >= sum of the terminals' cheapest routes - K * sum of the prices.

The right side is concave in the prices, and its slope in one slot's price is that slot's number of
senders less K. It is raised by subgradient ascent.
"""

from typing import NamedTuple

import numpy as np

from aoi_agents.solvers.information_relaxation.trellis import WIDEST, Trellis
from aoi_gym.jit.compiler import kernel
from aoi_gym.stages.slot import unsigned_range
from aoi_gym.terminals.arm import IDLE_ACTION

# Both were chosen by trial. They decide how tight the bound gets, and cannot make it wrong.
_MOMENTUM = 0.9  # A slot's number of senders jumps about, so its slope is averaged over rounds.
_LAST_STEP = 0.02  # of the first


class Routes(NamedTuple):
    states: np.ndarray  # [terminal, slot], and after the last slot
    actions: np.ndarray  # [terminal, slot]


@kernel
def _cheapest_routes(
    trellis: Trellis,
    charges: np.ndarray,
    prices: np.ndarray,
    routes: Routes,
    best_actions: np.ndarray,
    to_come: np.ndarray,
) -> float:
    """Find shortest paths from any state of the first layer: one pass back, and one forward."""
    total, slots, following = 0.0, len(prices), trellis.following
    for n in range(len(trellis.starts)):
        starts, later, now = trellis.starts[n], to_come[0], to_come[1]
        for k in range(np.int64(starts[slots + 1] - starts[slots])):
            later[k] = 0.0
        for t in range(slots - 1, -1, -1):
            first, price = np.uint64(starts[t]), prices[t]
            for place in unsigned_range(starts[t], starts[t + 1]):
                least, best = charges[place, IDLE_ACTION] + later[following[place, IDLE_ACTION]], 0
                for action in range(1, len(trellis.actions)):
                    sending = charges[place, action] + later[following[place, action]] + price
                    least, best = min(least, sending), action if sending < least else best
                now[place - first], best_actions[place] = least, best
            later, now = now, later
        state = 0
        for k in range(np.int64(starts[1] - starts[0])):
            state = k if later[k] < later[state] else state
        total += later[state]
        for t in range(slots):
            place = starts[t] + state
            routes.states[n, t], routes.actions[n, t] = trellis.states[place], best_actions[place]
            state = following[place, best_actions[place]]
        routes.states[n, slots] = trellis.states[starts[slots] + state]
    return total


class PricedPath:
    """A path with its prices.

    Attributes:
        charges: ``[place, action]``, for a penalty to fill.
        routes: Each terminal's cheapest route in the last round.
    """

    def __init__(self, trellis: Trellis, channels: int, price: float) -> None:
        self.trellis, self._channels = trellis, channels
        count, slots = len(trellis.starts), trellis.slots
        self.charges = np.empty(trellis.following.shape, np.float32)
        self.routes = Routes(
            np.empty((count, slots + 1), np.uint32), np.empty((count, slots), np.uint8)
        )
        self.prices, self._slope = np.full(trellis.slots, float(price)), np.zeros(trellis.slots)
        self._room = np.empty(len(trellis.states), np.uint8), np.empty((2, WIDEST))

    def step(self, size: float) -> float:
        """Play a round. Return the bound, for a slot and a terminal, at the prices before it."""
        total = _cheapest_routes(self.trellis, self.charges, self.prices, self.routes, *self._room)
        bound = (total - self._channels * self.prices.sum()) / self.routes.actions.size
        senders = (self.routes.actions != IDLE_ACTION).sum(axis=0, dtype=np.int32)
        self._slope += (1 - _MOMENTUM) * (senders - self._channels - self._slope)
        np.maximum(self.prices + size * self._slope, 0, out=self.prices)
        return bound


def shrinking(rounds: int) -> np.ndarray:
    """List the steps of so many rounds, relative to the first."""
    return np.geomspace(1, _LAST_STEP, rounds)
