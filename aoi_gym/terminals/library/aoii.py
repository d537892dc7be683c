"""The age of incorrect information (AoII)."""

from collections.abc import Iterator
from typing import NamedTuple

from aoi_gym.support.errors import probability, real_number, whole_number
from aoi_gym.terminals.model import TerminalModel
from aoi_gym.terminals.recipes import library_model


class _State(NamedTuple):
    aoii: int = 0


@library_model
def aoii(values: int = 2, stay: float = 0.9, success: float = 0.9, cap: int = 300) -> TerminalModel:
    """A slot costs the slots for which the receiver has been wrong, which is 0 while it is right.

    Args:
        values: How many values the source can take.
        stay: The probability that it keeps its value. Else it takes one of the others.
        success: The probability that a transmission is delivered.
        cap: The largest AoII.
    """
    values, success = whole_number("values", values, 2), probability("success", success)
    stay = real_number("stay", stay, 0, 1)
    comes_back = (1 - stay) / (values - 1)  # to the value that the receiver holds

    def step(state: _State, action: int) -> Iterator[tuple[float, _State, float]]:
        delivered = success * action
        right = delivered * stay + (1 - delivered) * comes_back if state.aoii else stay
        yield right, _State(0), 0
        yield 1 - right, _State(state.aoii + 1), state.aoii + 1

    return TerminalModel(_State(), step, caps={"aoii": whole_number("cap", cap, 1)})
