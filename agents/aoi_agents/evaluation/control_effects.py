"""The *effect* of each random event on a terminal's long-run cost, for the control variates.

Let V be the relative values of the terminal's Lagrangian subproblem. An event's effect is

    E[V(next state) | it happens] - E[V(next state) | it does not],

given the state, the action and whether a transmission was delivered. Effects times innovations then
sum to nearly ``V(next state) - (P_u V)(state)``, which is most of a slot's noise.

They need not be exact: an error here widens an interval, and cannot bias a mean. So they come from
small arms, and take what is hidden as seen.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from aoi_agents.mdp.arm import built_in_arm, choose_truncation, count_states
from aoi_agents.mdp.components.component import rounded_at_random
from aoi_agents.mdp.state_index import Axes, grid_of
from aoi_agents.mdp.terminal import DESCRIBED, weighted_classes
from aoi_agents.mdp.time_scales import longest_inter_delivery_times
from aoi_agents.mdp.view import coordinate_names, fully_observed
from aoi_agents.solvers.relaxation.bound import ROUGH_STATES, energy_charges, rough_price
from aoi_agents.solvers.relaxation.subproblem import LagrangianSubproblem
from aoi_gym import Scenario
from aoi_gym.stages.slot import EVENTS, INNOVATION_ROWS
from aoi_gym.support.errors import UnsupportedError
from aoi_gym.terminals import RandomStep, TabularArm
from aoi_gym.terminals.arm import IDLE_ACTION

VALUE = INNOVATION_ROWS  # the row of V itself, after those of the events
IDLED, DELIVERED_CASE, LOST_CASE = range(3)  # what became of a terminal in a slot
# Beyond these the tables would take longer than a few seconds, and the mean is left plain.
MOST_CLASSES, _MOST_STATES = 100, 2e6
_CELLS, _FEWEST_ON_AN_AXIS = 2e5, 32  # over all classes, so that the tables stay in the cache
_TOLERANCE = 1e-4


class Effects(NamedTuple):
    """Tables on even grids, so that finding a terminal's cell in every slot takes no look-up.

    cell = first + case * case_stride + sum over the coordinates x of stride * place(x)
    place(x) = min(ceil((x - low) * density), last)
    """

    table: np.ndarray  # [event or VALUE, cell] times the weight, over the number of terminals
    first: np.ndarray  # [terminal]
    case_stride: np.ndarray  # [terminal]
    axes: np.ndarray  # [terminal, coordinate, 4] low, density, last and stride


@functools.lru_cache(maxsize=16)
def effects_for(scenario: Scenario) -> Effects | None:
    """Return ``None`` for a log, and where they would take longer than a few seconds."""
    if scenario.trace or not set(scenario.features) <= set(DESCRIBED):
        return None
    try:
        return _effects(fully_observed(scenario))
    except UnsupportedError:
        return None


def _effects(scenario: Scenario) -> Effects | None:
    (classes, class_of), times = weighted_classes(scenario), longest_inter_delivery_times(scenario)
    if len(classes) > MOST_CLASSES:
        return None
    rough = functools.partial(choose_truncation, max_states=ROUGH_STATES, is_rough=True)
    sizes = (count_states(x.terminal, rough(x.terminal, times[x.first])) for x in classes)
    if sum(sizes) > _MOST_STATES:
        return None
    prices = rough_price(scenario) + energy_charges(scenario, is_rough=True)
    names, tables, layouts = coordinate_names(scenario.columns()), [], []
    for terminal, weight, _, first in classes:
        time = max(times[first], terminal.threshold(prices[first] / weight))
        arm = built_in_arm(terminal, rough(terminal, time))
        problem = LagrangianSubproblem(arm)
        problem.solve(prices[first] / weight, _TOLERANCE)
        by_state = event_effects(arm, problem.values()) * (weight / scenario.n_terminals)
        axes, states = grid_of(arm)
        table, layout = _on_even_grid(by_state[..., states], axes, _CELLS / len(classes))
        tables.append(table.reshape(len(table), -1))
        layouts.append([layout[name] for name in names])
    cells = np.array([each.shape[1] for each in tables], np.uint32)
    starts = np.cumsum(cells, dtype=np.uint32) - cells
    own = (starts, cells // np.uint32(LOST_CASE + 1), np.array(layouts, np.float64))
    return Effects(np.hstack(tables), *(each[class_of] for each in own))


def _given_event(step: RandomStep, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each row's probability of the event, and the mean of ``values`` with and without it.

    Where only one of the two can happen, both means are its own, so the effect is 0.
    """
    matrix, lengths = step.matrix, np.diff(step.matrix.indptr)
    ends = matrix.indptr[:-1] + (0 if step.event_outcomes is None else step.event_outcomes)
    is_event = np.arange(matrix.nnz) < np.repeat(ends, lengths)
    part = sparse.csr_array((matrix.data * is_event, matrix.indices, matrix.indptr), matrix.shape)
    probability, whole = (part @ np.ones(matrix.shape[1]))[:, None], matrix @ values
    is_random = (probability > 0) & (probability < 1 - 1e-9)
    p, if_so = np.where(is_random, probability, 0.5), np.where(is_random, part @ values, whole / 2)
    return probability[:, 0], if_so / p, (whole - if_so) / (1 - p)


def event_effects(arm: TabularArm, values: np.ndarray) -> np.ndarray:
    """Return ``[event or VALUE, case, state]``, for an arm that idles or transmits."""
    found = np.zeros((arm.n_states, VALUE + 1))
    found[:, VALUE] = values
    for step in reversed(arm.exogenous):  # Later events' effects are averaged over earlier events.
        _, if_so, if_not = _given_event(step, found[:, [VALUE]])
        found = step.matrix @ found
        if step.event:
            found[:, EVENTS.index(step.event)] = (if_so - if_not)[:, 0]
    idle, send = arm.decisions
    probability, delivered, lost = _given_event(send, found)
    # A loss costs about what idling does, so the slot's whole saving is due to a delivery.
    saving = (arm.costs[IDLE_ACTION] - arm.costs[1]) / np.maximum(probability, 1e-300)
    cases = np.array([idle.matrix @ found, delivered, lost]).transpose(2, 0, 1)
    cases[EVENTS.index(send.event)] = (delivered - lost)[:, VALUE] - saving * (probability > 0)
    cases[VALUE] = values
    return cases


def _on_even_grid(table: np.ndarray, axes: Axes, cells: float) -> tuple[np.ndarray, dict]:
    """Interpolate ``[row, case, *axes]`` onto even steps. Also return its ``Effects.axes``."""
    others = math.prod(table.shape[4:])
    most = max(math.sqrt(cells / others), _FEWEST_ON_AN_AXIS)
    layout, stride, table = {}, 1, table.astype(np.float32)
    for axis, (name, values) in reversed(list(enumerate(axes.items(), 2))):
        step = math.ceil((np.ptp(values) + 1) / most) if axis < 4 else 1
        points = np.arange(values[0], values[-1] + 0.5, step)
        if not np.array_equal(points, values):
            lines = np.moveaxis(table, axis, 0)
            even = rounded_at_random(points, values) @ lines.reshape(len(values), -1)
            table = np.moveaxis(even.astype(np.float32).reshape(-1, *lines.shape[1:]), 0, axis)
        layout[name] = values[0], 1 / step, len(points) - 1, stride
        stride *= len(points)
    return table, layout
