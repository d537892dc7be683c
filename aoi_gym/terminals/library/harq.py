"""Hybrid automatic repeat request (HARQ): the receiver combines the tries of a packet."""

from collections.abc import Iterator
from typing import NamedTuple

from aoi_gym.support.errors import real_number, whole_number
from aoi_gym.terminals.model import TerminalModel
from aoi_gym.terminals.recipes import library_model


class _State(NamedTuple):
    aoi: int = 1
    tries: int = 0  # that the held packet has had


@library_model
def harq(error: float = 0.5, decay: float = 0.5, retries: int = 3, cap: int = 300) -> TerminalModel:
    """A packet that is sent again is older, and likelier to be decoded. Idling drops it.

    Args:
        error: The probability that a first try fails.
        decay: Each further try fails so many times as often as the one before.
        retries: How often a packet may be sent again.
        cap: The largest AoI.
    """
    error, decay = real_number("error", error, 0, 1), real_number("decay", decay, 0, 1)
    retries = whole_number("retries", retries, 0)

    def step(state: _State, action: int) -> Iterator[tuple[float, _State, float]]:
        aoi, tries = state
        fails = error * decay**tries if action else 1.0
        yield 1 - fails, _State(tries + 1, 0), tries + 1
        yield fails, _State(aoi + 1, tries + 1 if action and tries < retries else 0), aoi + 1

    return TerminalModel(_State(), step, caps={"aoi": whole_number("cap", cap, retries + 2)})
