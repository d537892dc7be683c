"""Group polling: round robin in which a slot is offered to several terminals at once.

Most of round robin's turns are wasted at light load. Here the next ``size`` terminals share a turn,
and those with news transmit. A collision halves the group, as in Capetanakis's tree algorithm.
Every terminal follows the same feedback, and so knows whose turn it is.
"""

import numpy as np

from aoi_agents.agent.base import PolicyState
from aoi_agents.baselines.contention.protocol import Listener, heard, is_ready
from aoi_agents.mdp.view import View
from aoi_agents.tuning.knob import Knob
from aoi_gym import Scenario
from aoi_gym.jit.compiler import inlined, kernel
from aoi_gym.stages.slot import COLLISION, IDLE
from aoi_gym.support.errors import real_number

# A terminal's rows of the memory: its distance from the group's first, the group's size, the size
# of the collided group that this one is part of, and the fraction that the sizes so far left over.
PLACE, SIZE, COLLIDED, FRACTION = range(4)
ITEMS = 4


@inlined
def _next_group(own: np.ndarray, i: int, outcome: float, size: float, terminals: int) -> None:
    last = own[SIZE, i]
    if outcome == COLLISION and last > 1:
        own[SIZE, i], own[COLLIDED, i] = np.floor(last / 2), last
        return
    own[PLACE, i] += terminals * (own[PLACE, i] < last) - last
    rest, own[COLLIDED, i] = own[COLLIDED, i] - last, 0.0
    if rest > 1 and outcome == IDLE:  # Then the rest would surely collide.
        own[SIZE, i], own[COLLIDED, i] = np.floor(rest / 2), rest
    elif rest > 0:
        own[SIZE, i] = rest
    else:
        own[SIZE, i] = np.floor(own[FRACTION, i] + size)
        own[FRACTION, i] += size - own[SIZE, i]


@kernel
def _poll(
    constants: tuple[float, np.ndarray], view: View, state: PolicyState, out: np.ndarray
) -> None:
    size, least_gain = constants
    for n in range(len(out)):
        own = state.memory[ITEMS * n :]
        for i in range(out.shape[1]):
            _next_group(own, i, heard(view, state, n, i)[0], size, len(out))
            is_worth_it = (own[SIZE, i] == 1) | (view.d[n, i] >= least_gain[n])
            out[n, i] = (own[PLACE, i] < own[SIZE, i]) & is_worth_it & is_ready(view, n, i)


class GroupPolling(Listener):
    """``size`` is a group's mean, and 1 gives round robin.

    A terminal that shares its turn sends only a gain ``d`` of at least ``threshold`` mean gaps
    between its packets.
    """

    access, assumes = "random", ("numbers", "feedback")
    decide = staticmethod(_poll)

    def __init__(self, scenario: Scenario, size: float, threshold: float) -> None:
        super().__init__(scenario)
        size = real_number("size", size, 1, scenario.n_terminals)
        threshold = real_number("threshold", threshold, 0)
        self.parameters = {"size": size, "threshold": threshold}
        self.constants = size, threshold / np.array(scenario.arrival_rate)
        self.initial_memory = np.outer(
            np.arange(float(scenario.n_terminals)), np.eye(ITEMS)[PLACE]
        ).ravel()

    @staticmethod
    def knobs(scenario: Scenario) -> dict[str, Knob]:
        count = scenario.n_terminals
        return {
            "size": Knob(np.append(np.geomspace(1, count, 6), [1.5, 2, 3]), 1, count),
            "threshold": Knob(np.array([0.1, 0.4, 0.8, 1.5])),
        }
