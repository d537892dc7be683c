"""Control variates: sums that have mean 0 under any policy, and that move with its cost's noise.

If C has mean 0, then ``cost - b C`` has the cost's mean for any b, and a smaller variance for a
good one. Each C here is a sum over slots and terminals of

    (1 if the event happened, less its probability) * the event's effect on the long-run cost.

The first factor is the event's *innovation*. The effect is decided before the event is drawn, so
the product has mean 0 whatever the effect is. There is a C for each event, such as an arrival. One
more is V of the last state less V of the first, whose mean is 0 once a run has settled.
"""

from typing import NamedTuple

import numpy as np

from aoi_agents.evaluation.control_effects import DELIVERED_CASE, LOST_CASE, VALUE, Effects
from aoi_agents.mdp.view import coordinate_names
from aoi_gym.jit.compiler import inlined, kernel
from aoi_gym.stages.dynamics import Model, state_columns_of
from aoi_gym.stages.slot import (
    DELIVERED,
    DELIVERY,
    INNOVATION_ROWS,
    NOBODY,
    OUTCOME,
    SENDER,
    Slot,
    unsigned_range,
)

# Some noise is left in. Otherwise rare events that a run did not meet would decide the coverage.
_TAKEN_OUT = 0.98
_MOST_FITTED_ON = 256  # replications, which is plenty for five coefficients


class Controls(NamedTuple):
    effects: Effects
    coordinates: tuple[np.ndarray, ...]  # the terminals' true states, each [terminal, env]
    innovations: np.ndarray  # [event, terminal, env] which the simulator writes
    events: np.ndarray  # the random ones of those that every terminal has in every slot
    cells: np.ndarray  # [terminal, env]
    latest: np.ndarray  # [env] one control's part of this slot
    sums: np.ndarray  # [event or VALUE, env]


def new_controls(effects: Effects, model: Model) -> Controls:
    shape, columns = model.slot.a.shape, state_columns_of(model)
    has_effect = effects.table[:INNOVATION_ROWS].any(axis=1)
    return Controls(
        effects,
        tuple(columns[name] for name in coordinate_names(columns)),
        np.zeros((INNOVATION_ROWS, *shape), np.float32),
        np.setdiff1d(np.flatnonzero(has_effect), DELIVERED),
        np.zeros(shape, np.uint32),
        np.zeros(shape[1]),
        np.zeros((VALUE + 1, shape[1])),
    )


@inlined
def _offset(axis: tuple[float, float, float, float], value: float) -> float:
    low, density, last, stride = axis
    return min(np.ceil((value - low) * density), last) * stride


@inlined
def _axis(effects: Effects, n: int, coordinate: int) -> tuple[float, float, float, float]:
    low, density, last, stride = effects.axes[n, coordinate]
    return low, density, last, stride


@kernel
def find_cells(controls: Controls | None) -> None:
    """Before the slot's transmissions, find each terminal's cell for the case that it idles."""
    if controls is None:
        return
    effects, coordinates = controls.effects, controls.coordinates
    for n in range(len(controls.cells)):
        cells, first = controls.cells[n], float(effects.first[n])
        one, other = coordinates[0][n], coordinates[1][n]
        one_axis, other_axis = _axis(effects, n, 0), _axis(effects, n, 1)
        for i in unsigned_range(0, len(cells)):
            cells[i] = np.int32(first + _offset(one_axis, one[i]) + _offset(other_axis, other[i]))
        for coordinate in range(2, len(coordinates)):
            values, axis = coordinates[coordinate][n], _axis(effects, n, coordinate)
            for i in unsigned_range(0, len(cells)):
                cells[i] += np.uint32(np.int32(_offset(axis, values[i])))


@kernel
def note_value(controls: Controls | None, env_index: int, sign: float) -> None:
    if controls is not None:
        for cell in controls.cells[:, env_index]:
            controls.sums[VALUE, env_index] += sign * controls.effects.table[VALUE, cell]


@kernel
def note_senders(controls: Controls | None, slot: Slot, is_open: np.ndarray) -> None:
    """After the transmissions, add their terms, and move their terminals to the case that came."""
    if controls is None:
        return
    effects = controls.effects
    for k in range(len(slot.feedback)):
        for i in unsigned_range(0, len(is_open)):
            if slot.feedback[k, SENDER, i] == NOBODY:
                continue
            n = np.uint64(slot.feedback[k, SENDER, i])
            case = DELIVERED_CASE if slot.feedback[k, OUTCOME, i] == DELIVERY else LOST_CASE
            effect = effects.table[DELIVERED, controls.cells[n, i]]
            controls.sums[DELIVERED, i] += (
                controls.innovations[DELIVERED, n, i] * effect * is_open[i]
            )
            controls.cells[n, i] += case * effects.case_stride[n]


@kernel
def note_innovations(controls: Controls | None, is_open: np.ndarray) -> None:
    """After the slot's last draw, add the terms of all other events."""
    if controls is None:
        return
    latest = controls.latest
    for event in controls.events:
        table = controls.effects.table[event]
        for n in range(len(controls.cells)):
            cells, innovations = controls.cells[n], controls.innovations[event, n]
            for i in unsigned_range(0, len(latest)):
                latest[i] += innovations[i] * table[cells[i]]
        for i in unsigned_range(0, len(latest)):
            controls.sums[event, i] += latest[i] * is_open[i]
            latest[i] = 0.0


def adjusted(means: np.ndarray, controls: np.ndarray) -> np.ndarray:
    """Return each replication's mean, less what the ``[control, replication]`` sums explain.

    Its coefficients b are fitted by least squares on the half of the others that follow it in a
    circle. So they are independent of it, which keeps it unbiased, and no two replications are
    fitted on each other.
    """
    count, sizes = len(means), controls.std(axis=1)
    if not sizes.any():
        return means
    x = (controls / np.maximum(sizes, 1e-300)[:, None])[sizes > 1e-9 * sizes.max()].T
    following = np.arange(1, min((count + 1) // 2, _MOST_FITTED_ON))
    others = (np.arange(count)[:, None] + following) % count
    given, wanted = (each - each.mean(axis=1, keepdims=True) for each in (x[others], means[others]))
    transposed = given.transpose(0, 2, 1)
    inverse = np.linalg.pinv(transposed @ given, 1e-9, hermitian=True)
    coefficients = (inverse @ transposed @ wanted[..., None])[..., 0]
    return means - _TAKEN_OUT * (x * coefficients).sum(axis=1)
