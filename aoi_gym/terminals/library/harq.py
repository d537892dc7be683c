"""Hybrid automatic repeat request (HARQ): the receiver combines the tries of a packet."""

from collections.abc import Iterator
from typing import NamedTuple

from aoi_gym.support.errors import real_number, true_or_false, whole_number
from aoi_gym.terminals.model import TerminalModel
from aoi_gym.terminals.recipes import library_model


class _State(NamedTuple):
    aoi: int = 1
    tries: int = 0  # that the held packet has had


@library_model
def harq(
    error: float = 0.5, decay: float = 0.5, retries: int = 3, cap: int = 300, choose: bool = False
) -> TerminalModel:
    """A packet that is sent again is older, and likelier to be decoded. Idling drops it.

    Args:
        error: The probability that a first try fails.
        decay: Each further try fails so many times as often as the one before.
        retries: How often a packet may be sent again.
        cap: The largest AoI.
        choose: Whether the policy chooses: action 1 sends a new packet, and action 2 the held one.
            Else a transmission is of the held packet, if there is one.
    """
    error, decay = real_number("error", error, 0, 1), real_number("decay", decay, 0, 1)
    retries = whole_number("retries", retries, 0)
    energy = (0, 1, 1) if true_or_false("choose", choose) else (0, 1)

    def step(state: _State, action: int) -> Iterator[tuple[float, _State, float]]:
        aoi, tries = state.aoi, 0 if choose and action == 1 else state.tries
        fails = error * decay**tries if action else 1.0
        yield 1 - fails, _State(tries + 1, 0), tries + 1
        yield fails, _State(aoi + 1, tries + 1 if action and tries < retries else 0), aoi + 1

    return TerminalModel(
        _State(), step, caps={"aoi": whole_number("cap", cap, retries + 2)}, energy=energy
    )
