"""What a terminal without a number remembers of its own transmissions and of collisions.

A terminal's ``own`` rows of the memory have an item each, its random stream included, and all start
alike. So nothing tells two terminals apart but what has happened to them.

A contention window, as in binary exponential backoff, is what rules out a jam. It doubles with each
of the terminal's own collisions, and from the second on the terminal adds a random delay from it.
"""

import numpy as np

from aoi_agents.agent.base import PolicyState
from aoi_agents.baselines.contention.protocol import heard
from aoi_agents.mdp.view import View
from aoi_gym import MISSED
from aoi_gym.jit.compiler import inlined
from aoi_gym.stages.access import has_transmitted
from aoi_gym.stages.slot import COLLISION
from aoi_gym.support.rng import uniform

# The items: its last timer, its count of random draws, its window, and a fading count of the
# collisions that it heard. A protocol that uses the last two keeps them up itself.
TIMER, DRAWS, WINDOW, COLLISIONS, RECENCY, CROWDING = range(6)
ITEMS = 6
_FADING = 0.8  # of that count, in each slot
_FIRST_WINDOW, _WIDEST = 2.0, 2.0**20  # mini-slots
_FORGOTTEN = 1e-3  # or what fades would end as a subnormal number, which is slow
_MOST_DRAWS = 3  # in a slot


def blank_history(terminals: int, recency: float) -> np.ndarray:
    return np.tile([0, 0, 0, 0, float(recency), 0], terminals)


@inlined
def has_sent(own: np.ndarray, i: int, outcome: float, wait: float) -> bool:
    """Whether it transmitted in the last slot, in which case it has heard the outcome."""
    return (outcome != MISSED) & has_transmitted(own[TIMER, i], outcome, wait)


@inlined
def note_slot(view: View, state: PolicyState, n: int) -> None:
    """Bring a terminal's history up to the last slot."""
    own, shrinking = state.memory[ITEMS * n :], 1 - 0.5 / len(view.a)
    draws, window, collisions = own[DRAWS], own[WINDOW], own[COLLISIONS]
    for i in range(len(draws)):
        if draws[i] == 0:  # as a device seeds its generator when it is switched on
            draws[i] = np.floor(uniform(state.stream[i], n) * 2.0**52)
    for i in range(len(draws)):
        outcome, wait = heard(view, state, n, i)
        doubled = min(2 * window[i] + _FIRST_WINDOW, _WIDEST) * (outcome == COLLISION)
        shrunk = window[i] * shrinking * (window[i] > _FORGOTTEN)
        window[i] = doubled if has_sent(own, i, outcome, wait) else shrunk
        faded = _FADING * collisions[i] * (collisions[i] > _FORGOTTEN)
        collisions[i] = faded + (outcome == COLLISION)
        draws[i] += _MOST_DRAWS


@inlined
def own_draw(own: np.ndarray, i: int, which: int) -> float:
    """A terminal's uniform random number. Number 0 is for ``delay``."""
    return uniform(np.uint64(0), int(own[DRAWS, i]) + which)


@inlined
def delay(own: np.ndarray, i: int) -> float:
    """The mini-slots that a terminal adds to its timer, after repeated collisions."""
    beyond = own[WINDOW, i] - _FIRST_WINDOW
    return np.floor(own_draw(own, i, 0) * beyond) if beyond > 0 else 0.0
