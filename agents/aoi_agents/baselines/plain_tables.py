"""Scores looked up in a table over ``(a, d)``, with one table for each kind of plain terminal."""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from aoi_agents.scoring.ranking import highest
from aoi_agents.support.progress import task
from aoi_agents.theory.beliefs import View
from aoi_agents.theory.closed_forms import timescale
from aoi_gym import Scenario
from aoi_gym.support.compiler import inlined
from aoi_gym.support.errors import UnsupportedError
from aoi_gym.support.threads import map_threads

_EVERY_AGE_UP_TO = 128
_GROWTH = 1.02  # of the ages in the table after that
_MAX_ENTRIES = 2**28
_MAX_AGE = 10**7


class Tables(NamedTuple):
    scores: np.ndarray  # [kind, row for a, column for d]
    kind: np.ndarray  # [terminal]
    weight: np.ndarray  # [terminal]
    position: np.ndarray  # [age] where that age falls among the columns


def tabulate(
    scenario: Scenario,
    kinds: Sequence[Hashable],
    fill: Callable[[Any, np.ndarray, np.ndarray], np.ndarray],
) -> Tables:
    """Call ``fill(kind, ages, gains)`` once for each of the terminals' distinct ``kinds``."""
    oldest = max(32.0, 10 / min(table[-1] for table in scenario.arrival_tables()))
    reach = max(64.0, oldest + 3 * timescale(scenario))
    steps = max(0, math.ceil(math.log(reach / _EVERY_AGE_UP_TO, _GROWTH)))
    sparse = _EVERY_AGE_UP_TO * _GROWTH ** np.arange(steps + 1)
    gains = np.append(np.arange(_EVERY_AGE_UP_TO), sparse.round()).astype(np.int64)
    ages = gains[1 : np.searchsorted(gains, oldest) + 1]
    numbers = {kind: number for number, kind in enumerate(dict.fromkeys(kinds))}
    if len(numbers) * len(ages) * len(gains) > _MAX_ENTRIES or reach > _MAX_AGE:
        raise UnsupportedError(
            f"Tables for {len(numbers):,} kinds of terminal and ages up to {reach:,.0f} are too "
            "large. Round the terminals' values into fewer kinds, or use whittle."
        )

    def table(kind: Hashable) -> np.ndarray:
        scores = fill(kind, ages, gains)
        progress.advance()
        return scores

    with task(f"Tables for {scenario.name}", len(numbers)) as progress:
        scores = np.array(map_threads(table, numbers))
    return Tables(
        scores,
        np.array([numbers[kind] for kind in kinds]),
        np.array(scenario.weight),
        np.interp(np.arange(gains[-1] + 1), gains, np.arange(len(gains))),
    )


@inlined
def _look_up(tables: Tables, view: View, n: int, i: int) -> float:
    """Bilinear between entries. Past the table it is constant in ``a`` and grows with ``d``."""
    a, d = view.a[n, i], view.d[n, i]
    scores, reach = tables.scores[tables.kind[n]], len(tables.position) - 1
    row = min(tables.position[int(min(a, reach))], len(scores)) - 1
    column = tables.position[int(min(d, reach))]
    top, j = min(int(row), len(scores) - 2), min(int(column), scores.shape[1] - 2)
    young = scores[top, j] + (column - j) * (scores[top, j + 1] - scores[top, j])
    old = scores[top + 1, j] + (column - j) * (scores[top + 1, j + 1] - scores[top + 1, j])
    return tables.weight[n] * (young + (row - top) * (old - young)) * max(d / reach, 1.0)


serve_by_plain_tables = highest(_look_up)
