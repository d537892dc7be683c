"""What the contention protocols share."""

from aoi_agents.scoring.agent import RuleAgent
from aoi_agents.theory.beliefs import View, delivery_chance
from aoi_agents.theory.terminal import DESCRIBED
from aoi_gym.support.compiler import inlined


class Protocol(RuleAgent):
    """Each terminal decides alone, on the one channel, and sees its own packet."""

    decentralized = True
    handles = tuple(name for name in DESCRIBED if name not in ("channels", "sees_packets"))


@inlined
def is_ready(view: View, n: int, i: int) -> bool:
    """Whether it has something new, energy to send it, and a channel not known to be bad."""
    return (view.d[n, i] > 0) & (delivery_chance(view, n, i) > 0)
