"""An unbounded first-in, first-out queue."""

from collections.abc import Iterator
from typing import NamedTuple

from aoi_gym.support.errors import probability, whole_number
from aoi_gym.terminals.model import TerminalModel
from aoi_gym.terminals.recipes import library_model


class _State(NamedTuple):
    aoi: int = 1
    head: int = 0  # the age of the oldest packet, or 0 for none


@library_model
def fifo(rate: float = 0.12, success: float = 0.9, cap: int = 120) -> TerminalModel:
    """Packets come at random, and are sent in their order.

    Arrivals have no memory, so the packets behind the head need no state. The next one came k + 1
    slots after it with the probability ``rate (1 - rate)^k``.

    Args:
        rate: The probability of a packet in a slot.
        success: The probability that a transmission is delivered.
        cap: The largest AoI, and the largest age of the head.
    """
    rate, success = probability("rate", rate), probability("success", success)
    cap = whole_number("cap", cap, 2)

    def step(state: _State, action: int) -> Iterator[tuple[float, _State, float]]:
        aoi, head = state
        if not head:
            yield rate, _State(aoi + 1, 1), aoi + 1
            yield 1 - rate, _State(aoi + 1, 0), aoi + 1
            return
        delivered = success * action
        for k in range(head * action):
            yield delivered * rate * (1 - rate) ** k, _State(head, head - k), head
        yield delivered * (1 - rate) ** head, _State(head, 0), head
        yield 1 - delivered, _State(aoi + 1, head + 1), aoi + 1

    return TerminalModel(_State(), step, caps={"aoi": cap, "head": cap})
