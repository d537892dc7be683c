"""Control variates: sums that have mean 0 under any policy, and that move with its luck.

Each sums a *surprise*, a draw's outcome less its mean, times that draw's effect on the long-run
cost. The effect is looked up before the draw, so the product has mean 0 whatever it is. The last
control is the value of the final state less that of the first, whose mean is 0 once a run has
settled. The estimate is the cost less what the controls explain of it.
"""

from typing import NamedTuple

import numpy as np

from aoi_agents.theory.effects import VALUE, Effects
from aoi_gym import Scenario
from aoi_gym.model.energy import Energy
from aoi_gym.model.slot import (
    ARRIVAL,
    DELIVERED,
    DELIVERY,
    GOOD_CHANNEL,
    HARVEST,
    NOBODY,
    OUTCOME,
    SENDER,
    SURPRISE_ROWS,
    Slot,
    lanes,
)
from aoi_gym.support.compiler import inlined, kernel

# Some luck is left in. Otherwise rare events that a run did not meet would decide the coverage.
_TAKEN_OUT = 0.98


class Controls(NamedTuple):
    effects: Effects
    surprises: np.ndarray  # [row, terminal, lane] which the model writes
    rows: np.ndarray  # those of the surprises that every terminal has in every slot
    cells: np.ndarray  # [terminal, lane]
    latest: np.ndarray  # [lane] one control's part of this slot
    sums: np.ndarray  # [surprise or value, lane]


def new_controls(effects: Effects, scenario: Scenario, count: int) -> Controls:
    shape = (scenario.n_terminals, count)
    has_fading = scenario.outage_length or scenario.sees_channel
    is_random = min(scenario.arrival_rate) < 1
    drawn = {ARRIVAL: is_random, GOOD_CHANNEL: has_fading, HARVEST: scenario.battery}
    return Controls(
        effects,
        np.zeros((SURPRISE_ROWS, *shape), np.float32),
        np.array([row for row, is_drawn in drawn.items() if is_drawn], np.int64),
        np.zeros(shape, np.uint32),
        np.zeros(count),
        np.zeros((VALUE + 1, count)),
    )


@inlined
def _place(age: float, density: float, size: float) -> float:
    return min(np.ceil(age * density), size - 1.0)


@kernel
def find_cells(controls: Controls | None, slot: Slot, energy: Energy | None) -> None:
    """Before the slot's transmissions."""
    if controls is None:
        return
    effects = controls.effects
    for n in range(len(slot.a)):
        (rows, columns), (by_a, by_d) = effects.sizes[n], effects.density[n]
        a, d, cells, first = slot.a[n], slot.d[n], controls.cells[n], effects.first[n]
        levels = (effects.ends[n] - first) / (rows * columns)
        for i in lanes(0, len(cells)):
            row = _place(a[i] - 1.0, by_a, rows)
            if energy is not None:
                row += min(energy.level[n, i], levels - 1.0) * rows
            cells[i] = np.int32(first + row * columns + _place(d[i], by_d, columns))


@kernel
def note_value(controls: Controls | None, lane: int, sign: float) -> None:
    if controls is not None:
        for n in range(len(controls.cells)):
            controls.sums[VALUE, lane] += (
                sign * controls.effects.table[VALUE, controls.cells[n, lane]]
            )


@kernel
def note_senders(controls: Controls | None, slot: Slot, is_open: np.ndarray) -> None:
    """After the transmissions: add their luck, and move their terminals' cells."""
    if controls is None:
        return
    effects = controls.effects
    for k in range(len(slot.feedback)):
        for i in lanes(0, len(is_open)):
            if slot.feedback[k, SENDER, i] == NOBODY:
                continue
            n = np.uint64(slot.feedback[k, SENDER, i])
            cell, columns = np.int64(controls.cells[n, i]), effects.sizes[n, 1]
            level = effects.sizes[n, 0] * columns
            cell -= int(level) * (cell >= effects.first[n] + level)  # the unit that it used
            luck = controls.surprises[DELIVERED, n, i] * effects.table[DELIVERED, np.uint64(cell)]
            controls.sums[DELIVERED, i] += luck * is_open[i]
            column = _place(slot.d[n, i], effects.density[n, 1], columns)
            controls.cells[n, i] = cell - int(column) * (slot.feedback[k, OUTCOME, i] == DELIVERY)


@kernel
def note_surprises(controls: Controls | None, is_open: np.ndarray) -> None:
    """After the slot's last draw."""
    if controls is None:
        return
    latest = controls.latest
    for row in controls.rows:
        table = controls.effects.table[row]
        for n in range(len(controls.cells)):
            cells, surprises = controls.cells[n], controls.surprises[row, n]
            for i in lanes(0, len(latest)):
                latest[i] += surprises[i] * table[cells[i]]
        for i in lanes(0, len(latest)):
            controls.sums[row, i] += latest[i] * is_open[i]
            latest[i] = 0.0


def adjusted(means: np.ndarray, controls: np.ndarray) -> np.ndarray:
    """Each replication's mean, less what its ``controls``, ``[control, replication]``, explain.

    Its coefficients are fitted on the half of the others that follow it in a circle. So they are
    independent of it, which keeps it unbiased, and no two replications are fitted on each other.
    """
    count, sizes = len(means), controls.std(axis=1)
    if not sizes.any():
        return means
    x = (controls / np.maximum(sizes, 1e-300)[:, None])[sizes > 1e-9 * sizes.max()].T
    others = (np.arange(count)[:, None] + np.arange(1, min((count + 1) // 2, 256))) % count
    given, wanted = (each - each.mean(axis=1, keepdims=True) for each in (x[others], means[others]))
    transposed = given.transpose(0, 2, 1)
    inverse = np.linalg.pinv(transposed @ given, 1e-9, hermitian=True)
    coefficients = (inverse @ transposed @ wanted[..., None])[..., 0]
    return means - _TAKEN_OUT * (x * coefficients).sum(axis=1)
