"""A queue of turns that terminals keep from public feedback alone, so that timers never tie.

The terminal in place j of the queue owns the mini-slots j, j + N, j + 2N and so on. Everyone hears
the winning timer, and so knows which place transmitted: that terminal goes to the back, and those
behind it move up. Terminals start in the order of their numbers.
"""

import numpy as np

from aoi_gym.model.slot import IDLE, OUTCOME, WAIT
from aoi_gym.support.compiler import kernel


@kernel
def move_queue(places: np.ndarray, channel: np.ndarray, minislots: int) -> None:
    """Update each terminal's own place, ``[terminal, lane]``, from the slot's feedback."""
    terminals = len(places)
    for i in range(places.shape[1]):
        if channel[OUTCOME, i] != IDLE:
            winner = channel[WAIT, i] % terminals
            for n in range(terminals):
                place = places[n, i]
                places[n, i] = terminals - 1 if place == winner else place - (place > winner)
        elif channel[WAIT, i] == minislots and terminals > minislots:
            # A slot is too short to ask everyone, so those who passed go to the back.
            for n in range(terminals):
                places[n, i] = (places[n, i] - minislots) % terminals
