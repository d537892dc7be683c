"""A terminal's battery. A transmission needs a unit and uses it, delivered or not.

    level' = min(capacity, level - used + harvested)

A terminal without a battery always has one unit, as it has in the simulator.
"""

import numpy as np

from aoi_agents.mdp.components.component import Component, moves_to
from aoi_agents.mdp.sparse_rows import either
from aoi_agents.mdp.terminal import TerminalClass
from aoi_agents.mdp.truncation import Truncation
from aoi_gym.stages.slot import EVENTS, HARVEST


def count_states(terminal: TerminalClass, truncation: Truncation) -> float:
    return terminal.battery + 1


def component(terminal: TerminalClass, truncation: Truncation) -> Component:
    states = np.arange(terminal.battery + 1)
    levels = 1.0 * states if terminal.battery else np.ones(1)
    lower, same, higher = (
        moves_to(np.clip(states + change, 0, terminal.battery), len(states))
        for change in (-1, 0, 1)
    )
    step = either(EVENTS[HARVEST], np.full(len(states), terminal.harvest_rate), higher, same)
    is_full = 1.0 * (states == terminal.battery)
    return Component({"battery": levels}, is_full, lower, lower, step, can_send=levels > 0)
