"""A queue of turns that terminals keep from the feedback alone, so that timers never tie.

The terminal in place j of the queue owns the mini-slots j, j + N, j + 2N and so on. Everyone hears
the winning timer, and so knows which place transmitted: that terminal goes to the back, and those
behind it move up. Terminals start in the order of their numbers. One that misses a slot stays where
it is, and nothing mends that.
"""

import numpy as np

from aoi_agents.agent.base import PolicyState
from aoi_agents.baselines.contention.protocol import heard
from aoi_agents.mdp.view import View
from aoi_gym import MISSED
from aoi_gym.jit.compiler import inlined, kernel
from aoi_gym.stages.slot import IDLE


@inlined
def next_place(place: float, outcome: float, wait: float, terminals: int, minislots: int) -> float:
    if outcome == MISSED:
        return place
    if outcome != IDLE:
        winner = wait - terminals * np.floor(wait / terminals)
        return terminals - 1.0 if place == winner else place - (place > winner)
    if wait == minislots and terminals > minislots:
        # A slot is too short to ask everyone, so those who passed go to the back.
        return (place - minislots) % terminals
    return place


@kernel
def move_queue(view: View, state: PolicyState, minislots: int) -> None:
    """Update each terminal's own place, in the first rows of the memory, from what it heard."""
    places, terminals = state.memory, len(view.a)
    for n in range(terminals):
        for i in range(places.shape[1]):
            outcome, wait = heard(view, state, n, i)
            places[n, i] = next_place(places[n, i], outcome, wait, terminals, minislots)


@inlined
def first_turn(place: float, earliest: float, period: float, silence: int) -> int:
    """The first of the mini-slots ``place``, ``place + period``, ... from ``earliest`` on."""
    return int(min(place + np.ceil(max(earliest - place, 0.0) / period) * period, silence))
