"""Where a terminal's MDP is cut off. Ages have no end, and a table must have one.

Every solver and every table takes its largest age from one rule, ``age_cap``:

    cap = T + m + s log_4(1 / epsilon)

- T is the terminal's *inter-delivery time*: how long the policy lets it wait for the channel.
- m is the part of a gap between packets that its table spells out, such as a period.
- s is the number of slots over which any further wait gets four times rarer. A wait for a packet, a
  good channel or energy is geometric: if it goes on with the probability x, then x^s = 1/4. A wait
  behind other terminals has no such formula, and is given s = T / 4. The longest s counts.
- epsilon is the *tail probability*: about the share of slots in which the AoI is above the cap.

``arm`` cuts off only in ways that lower the cost, so that a bound stays a bound.
"""

import math
from typing import NamedTuple

from aoi_agents.mdp.terminal import TerminalClass

_ROUNDING = 1e-9  # so that a whole number which is off in its last digit is not rounded up


class Truncation(NamedTuple):
    """Which states an arm keeps.

    Attributes:
        tail_probability: A gap between packets, or a channel's memory, is followed until it is
            this unlikely, or has faded this far.
        dense: Every age up to this one has a state.
        cap: The largest age. If it is ``dense``, the AoI stops growing there.
        growth: Between ``dense`` and ``cap``, each age that has a state is this many times the
            last.
    """

    tail_probability: float
    dense: int
    cap: int
    growth: float = 1.0

    @classmethod
    def at(cls, cap: int, tail_probability: float) -> "Truncation":
        """Keep every age up to ``cap``."""
        return cls(tail_probability, cap, cap)

    @property
    def is_dense(self) -> bool:
        return self.growth == 1


def age_cap(
    terminal: TerminalClass,
    inter_delivery_time: float,
    tail_probability: float,
    with_packets: bool = True,
) -> int:
    """Apply the rule above. Without ``with_packets``, the random wait for a packet is left out.

    That suits a table of the slots since the last delivery, which no wait for a packet lengthens.
    """
    tail = max(terminal.channel_tail, terminal.packet_tail * with_packets)
    stride = max(math.ceil(math.log(4) * tail - _ROUNDING), inter_delivery_time // 4, 1)
    parts = (inter_delivery_time, stride * math.log(1 / tail_probability, 4))
    return terminal.fixed_packet_wait + sum(math.ceil(part - _ROUNDING) for part in parts)


def longest_gap(terminal: TerminalClass, tail_probability: float) -> int:
    """Return the gap between packets that is exceeded with at most that probability."""
    return len(terminal.arrivals) + math.ceil(terminal.packet_tail * -math.log(tail_probability))
