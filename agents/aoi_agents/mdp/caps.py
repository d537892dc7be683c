"""Telling whether a model's caps distort a result.

A cap stops a field from growing, so past it neglect costs no more. What the terminal would cost
without the cap is not in its table. So a result counts as distorted if more than a thousandth of a
terminal's slots, or of its cost, lie in outcomes that a cap clips.
"""

from collections.abc import Callable, Iterable

import numpy as np

from aoi_agents.support.warning import warn
from aoi_gym import TerminalModel

NOTICEABLE = 1e-3


class CapWarning(UserWarning):
    """A result depends on a cap of a terminal model, and is too good as a rule."""


def capped_shares(model: TerminalModel, mean_of: Callable[[np.ndarray], float]) -> dict[str, float]:
    """Return the fields whose caps matter, each with its share of the slots or of the cost.

    ``mean_of`` gives the long-run mean of a number that is given for each outcome.
    """
    table, found = model.table, {}
    for field in table.capped_fields():
        is_clipped, sizes = table.is_clipped(field), np.abs(table.costs)
        of_cost = mean_of(sizes * is_clipped) / (mean_of(sizes) or 1)
        if (share := max(mean_of(1.0 * is_clipped), of_cost)) > NOTICEABLE:
            found[field] = min(share, 1.0)
    return found


def largest(shares: Iterable[dict[str, float]]) -> dict[str, float]:
    """Join several models' shares."""
    return dict(sorted((pair for each in shares for pair in each.items()), key=lambda x: x[1]))


def warn_of_caps(what: str, shares: dict[str, float]) -> None:
    if shares:
        warn(
            f"{what} is distorted by the cap on {' and '.join(shares)}, which acts in up to "
            f"{max(shares.values()):.1%} of a terminal's slots or cost. A cap makes neglect cheap, "
            "so raise it. If the field really ends there, clip it in step and not with caps.",
            CapWarning,
        )
