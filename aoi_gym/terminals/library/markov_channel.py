"""A channel whose quality drifts between levels, and is seen."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from aoi_gym.support.errors import InputError, real_number, whole_number
from aoi_gym.terminals.model import TerminalModel
from aoi_gym.terminals.recipes import library_model


class _State(NamedTuple):
    aoi: int = 1
    level: int = 0


@library_model
def markov_channel(
    success: Sequence[float] = (0.1, 0.5, 0.95), move: float = 0.1, cap: int = 300
) -> TerminalModel:
    """A transmission is delivered with the probability ``success[level]``.

    Args:
        move: The probability that the level goes up, and also that it goes down. At an end it
            stays instead.
        cap: The largest AoI.
    """
    if not isinstance(success, Sequence) or not success:
        raise InputError(f"success is {success!r}. Give a list, with a probability for each level.")
    success = [real_number(f"success[{k}]", each, 0, 1) for k, each in enumerate(success)]
    move, top = real_number("move", move, 0, 0.5), len(success) - 1

    def step(state: _State, action: int) -> Iterator[tuple[float, _State, float]]:
        aoi, level = state
        delivered = success[level] * action
        moves = (move, max(level - 1, 0)), (1 - 2 * move, level), (move, min(level + 1, top))
        for share, following in moves:
            yield share * delivered, _State(1, following), 1
            yield share * (1 - delivered), _State(aoi + 1, following), aoi + 1

    return TerminalModel(_State(), step, caps={"aoi": whole_number("cap", cap, 2)})
