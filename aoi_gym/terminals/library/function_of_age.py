"""A cost that is any function of the age."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from aoi_gym.support.errors import InputError, probability, whole_number
from aoi_gym.terminals.model import TerminalModel
from aoi_gym.terminals.recipes import library_model

_USUAL_CAP = 200
_LARGEST_COST = 1e30  # An exponential cost gets a lower cap, so that sums of it stay floats.


class _State(NamedTuple):
    aoi: int = 1


@library_model
def function_of_age(
    f: Callable[[int], float] = float, success: float = 1.0, cap: int | None = None
) -> TerminalModel:
    """A slot costs ``f(aoi)``.

    Args:
        success: The probability that a transmission is delivered.
        cap: The largest AoI. By default it is 200, or where the cost passes 1e30 if that is sooner.
    """
    success = probability("success", success)
    if not callable(f):
        raise InputError(f"f is {f!r}. Give a function of the age, such as lambda h: h**2.")
    if cap is None:
        cap = next((h for h in range(2, _USUAL_CAP) if abs(f(h)) > _LARGEST_COST), _USUAL_CAP)

    def step(state: _State, action: int) -> Iterator[tuple[float, _State, float]]:
        delivered = success * action
        yield delivered, _State(1), f(1)
        yield 1 - delivered, _State(state.aoi + 1), f(state.aoi + 1)

    return TerminalModel(_State(), step, caps={"aoi": whole_number("cap", cap, 2)})
