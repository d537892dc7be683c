"""The age at a query: freshness matters only when the receiver is asked."""

from collections.abc import Iterator
from typing import NamedTuple

from aoi_gym.support.errors import probability, real_number, whole_number
from aoi_gym.terminals.model import TerminalModel
from aoi_gym.terminals.recipes import library_model


class _State(NamedTuple):
    aoi: int = 1
    wait: int = 0  # slots until the next query


@library_model
def query(
    period: int = 5, jitter: float = 0.2, success: float = 0.7, cap: int = 200
) -> TerminalModel:
    """A slot with a query costs the AoI, and any other costs nothing.

    Args:
        period: The slots from one query to the next.
        jitter: The probability that it is one slot more.
        success: The probability that a transmission is delivered.
        cap: The largest AoI.
    """
    period, jitter = whole_number("period", period, 1), real_number("jitter", jitter, 0, 1)
    success = probability("success", success)

    def step(state: _State, action: int) -> Iterator[tuple[float, _State, float]]:
        aoi, wait = state
        delivered, is_asked = success * action, wait == 0
        waits = [(1 - jitter, period - 1), (jitter, period)] if is_asked else [(1.0, wait - 1)]
        for share, following in waits:
            yield share * delivered, _State(1, following), 1 * is_asked
            yield share * (1 - delivered), _State(aoi + 1, following), (aoi + 1) * is_asked

    return TerminalModel(_State(), step, caps={"aoi": whole_number("cap", cap, 2)})
