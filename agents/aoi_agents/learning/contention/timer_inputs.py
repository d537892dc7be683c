"""What a terminal without a number gives its network: its own ages and history, and what it heard.

No index is among them, and no queue. Its *recency* is the slots since its last lone transmission.
"""

import numpy as np

from aoi_agents.agent.base import PolicyState
from aoi_agents.baselines.contention.history import (
    COLLISIONS,
    ITEMS,
    RECENCY,
    WINDOW,
    has_sent,
    note_slot,
)
from aoi_agents.baselines.contention.protocol import heard
from aoi_agents.learning.inputs.interface import PATIENCE_IN_WAITS
from aoi_agents.mdp.time_scales import mean_inter_delivery_times
from aoi_agents.mdp.view import View
from aoi_gym import MISSED, Scenario
from aoi_gym.jit.compiler import inlined, kernel
from aoi_gym.stages.slot import COLLISION

TIMER_INPUTS = 14
_INTERVAL, _PACKET_WAIT, _TRAITS = range(3)
_CAP = 4.0  # usual waits, past which the network sees no difference


def timer_traits(scenario: Scenario) -> np.ndarray:
    """Return ``[terminal, trait]``: its waits for a delivery and a packet, and three inputs."""
    waits = 1 / scenario.arrival_chances()[1]
    relative = (x - x.mean() for x in np.log([waits, scenario.weight, scenario.success_prob]))
    return np.column_stack(
        [np.maximum(mean_inter_delivery_times(scenario), waits), waits, *relative]
    )


@kernel
def listen(view: View, state: PolicyState) -> None:
    """Bring every terminal's history up to the last slot."""
    for n in range(len(view.a)):
        note_slot(view, state, n)
        own = state.memory[ITEMS * n :]
        for i in range(own.shape[1]):
            outcome, wait = heard(view, state, n, i)
            was_alone = has_sent(own, i, outcome, wait) & (outcome != COLLISION)
            own[RECENCY, i] = 1.0 if was_alone else own[RECENCY, i] + 1


@inlined
def is_overdue(traits: np.ndarray, view: View, n: int, i: int) -> bool:
    return view.d[n, i] > PATIENCE_IN_WAITS * (traits[n, _INTERVAL] + traits[n, _PACKET_WAIT])


@inlined
def _soft_sign(x: float) -> float:
    return x / (1 + abs(x) / 2)


@inlined
def describe(
    traits: np.ndarray, view: View, state: PolicyState, n: int, i: int, out: np.ndarray
) -> None:
    """Fill ``out`` with one terminal's inputs, each scaled to lie within a few units of 0."""
    own, interval = state.memory[ITEMS * n :], traits[n, _INTERVAL]
    outcome, wait = heard(view, state, n, i)
    gain, age = min(view.d[n, i] / interval, _CAP), view.a[n, i] - 1
    out[0] = 2 * gain - 2
    out[1] = 4 * np.sqrt(gain) - 4
    out[2] = np.sqrt(min(age / traits[n, _PACKET_WAIT], _CAP))
    out[3] = 1 / (1 + age)
    out[4] = 2 * min(own[RECENCY, i] / interval, _CAP) - 2
    out[5] = min(own[WINDOW, i] / 2, 2.0)
    out[6] = own[COLLISIONS, i]
    out[7] = 0.0 if outcome == MISSED else min(wait / 10, 2.0) - 0.5
    out[8] = outcome == MISSED
    # In a large network all is decided within a few slots of the usual interval.
    out[9] = _soft_sign((view.d[n, i] - interval) / np.sqrt(interval))
    out[10] = _soft_sign((own[RECENCY, i] - interval) / np.sqrt(interval))
    for k in range(3):
        out[11 + k] = traits[n, _TRAITS + k]
