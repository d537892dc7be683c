"""What is known of a terminal's channel: the probability b that it is good in this slot.

A transmission is delivered with the probability b, and shows the channel's state, so b becomes 1 or
0. By the next slot what is known has faded towards the long-run share p of good slots:

    b' = p + (b - p) * memory

If the channel is seen, its state is then drawn, and b is 1 or 0 again. If it is hidden, b is a
*belief*, and only some beliefs have a state. Any other goes at random to the two around it, in a
way that keeps its mean. That is as if the scheduler were told something, so it can only lower the
cost.
"""

import math

import numpy as np

from aoi_agents.mdp.components.component import (
    Component,
    moves_to,
    rounded_at_random,
    thinning_ages,
)
from aoi_agents.mdp.sparse_rows import either
from aoi_agents.mdp.terminal import TerminalClass
from aoi_agents.mdp.truncation import Truncation
from aoi_gym.stages.channel import faded
from aoi_gym.stages.slot import EVENTS, GOOD_CHANNEL
from aoi_gym.terminals import RandomStep

# Unless the truncation is dense, each of the first 24 slots after a transmission has its beliefs,
# and later slots have them 15% apart. By then a belief changes little from one slot to the next.
_EVERY_SLOT_UP_TO, _GROWTH = 24, 1.15


def _beliefs(terminal: TerminalClass, truncation: Truncation) -> np.ndarray:
    p, memory = terminal.success, terminal.memory
    if terminal.sees_channel and p < 1:
        return np.array([0.0, 1.0])
    if not memory:
        return np.array([p])
    # Forgetting a memory x costs about x^2, so x is followed down to the square root of the tail
    # probability. Where the ages are thinned out too, the cube root serves.
    faintest = truncation.tail_probability ** (1 / 2 if truncation.is_dense else 1 / 3)
    slots = math.log(faintest, abs(memory)) if abs(memory) < 1 else 1
    dense = math.ceil(slots if truncation.is_dense else min(slots, _EVERY_SLOT_UP_TO))
    left = memory ** thinning_ages(0, dense, slots, _GROWTH).astype(np.int64)
    return np.unique(np.clip(np.r_[p, faded(1, p, left), faded(0, p, left)], 0, 1).round(12))


def count_states(terminal: TerminalClass, truncation: Truncation) -> float:
    return math.inf if terminal.memory > 1 - 1e-6 else len(_beliefs(terminal, truncation))


def component(terminal: TerminalClass, truncation: Truncation) -> Component:
    beliefs, p = _beliefs(terminal, truncation), terminal.success
    good, bad = (moves_to(np.full(len(beliefs), x), len(beliefs)) for x in (len(beliefs) - 1, 0))
    later = np.clip(faded(beliefs, p, terminal.memory), 0, 1)
    if terminal.sees_channel:
        step = either(EVENTS[GOOD_CHANNEL], later, good, bad)
    else:
        step = RandomStep(rounded_at_random(later, beliefs))
    start = rounded_at_random(np.round([p], 12), beliefs).toarray()[0]
    return Component({"channel_good": beliefs}, start, good, bad, step, success=beliefs)
