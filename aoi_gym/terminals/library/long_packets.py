"""Packets that take several slots to send."""

from collections.abc import Iterator
from typing import NamedTuple

from aoi_gym.support.errors import probability, whole_number
from aoi_gym.terminals.model import TerminalModel
from aoi_gym.terminals.recipes import library_model


class _State(NamedTuple):
    aoi: int = 1
    age: int = 0  # of the packet under way, or 0 for none
    parts: int = 0  # of it that are delivered


@library_model
def long_packets(length: int = 2, success: float = 0.9, cap: int = 200) -> TerminalModel:
    """A packet is sampled in the slot that delivers its first part, and counts with its last.

    One of the age ``4 length`` that is not completed in this slot is dropped.

    Args:
        length: The parts of a packet, of which a slot carries one.
        success: The probability that a part is delivered.
        cap: The largest AoI.
    """
    length, success = whole_number("length", length, 1), probability("success", success)

    def after(state: _State, is_delivered: bool) -> _State:
        parts = state.parts + is_delivered
        if parts == length:
            return _State(state.age + 1, 0, 0)
        if parts == 0 or state.age == 4 * length:
            return _State(state.aoi + 1, 0, 0)
        return _State(state.aoi + 1, state.age + 1, parts)

    def step(state: _State, action: int) -> Iterator[tuple[float, _State, float]]:
        for share, is_delivered in ((success * action, True), (1 - success * action, False)):
            following = after(state, is_delivered)
            yield share, following, following.aoi

    return TerminalModel(_State(), step, caps={"aoi": whole_number("cap", cap, 4 * length + 2)})
