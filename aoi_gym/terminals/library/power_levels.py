"""A terminal that chooses its transmit power."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from aoi_gym.support.errors import InputError, real_number, whole_number
from aoi_gym.terminals.model import TerminalModel
from aoi_gym.terminals.recipes import library_model


class _State(NamedTuple):
    aoi: int = 1


@library_model
def power_levels(
    success: Sequence[float] = (0, 0.5, 0.9), energy: Sequence[float] = (0, 1, 3), cap: int = 300
) -> TerminalModel:
    """The action u uses ``energy[u]``, and is delivered with the probability ``success[u]``.

    Both lists begin with idling, which delivers nothing. ``cap`` is the largest AoI.
    """
    are_lists = isinstance(success, Sequence) and isinstance(energy, Sequence)
    if not (are_lists and len(success) == len(energy) > 1 and success[0] == 0):
        raise InputError(
            f"success is {success!r}, and energy is {energy!r}. Give two lists of one length, "
            "with idling first, as in success=(0, 0.5, 0.9), energy=(0, 1, 3)."
        )
    success = [real_number(f"success[{u}]", each, 0, 1) for u, each in enumerate(success)]

    def step(state: _State, action: int) -> Iterator[tuple[float, _State, float]]:
        yield success[action], _State(1), 1
        yield 1 - success[action], _State(state.aoi + 1), state.aoi + 1

    return TerminalModel(_State(), step, caps={"aoi": whole_number("cap", cap, 2)}, energy=energy)
