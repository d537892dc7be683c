"""The built-in terminal as a ``TabularArm``. This is the one place that makes it one.

Its state is a product of independent components: the packets, the channel and the battery. A slot
goes so, as it does in the simulator:

1. If the terminal transmits, and every component lets it, it is delivered with the product of the
   components' ``success``. Each component then moves by its ``if_delivered`` or its ``if_lost``.
2. The afterstate is charged the sum of the components' ``cost``.
3. Each component takes its own exogenous ``step``.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from aoi_agents.mdp.components import battery, channel, packets
from aoi_agents.mdp.components.component import Component, moves_to
from aoi_agents.mdp.sparse_rows import either, product
from aoi_agents.mdp.terminal import TerminalClass
from aoi_agents.mdp.truncation import Truncation, age_cap
from aoi_gym.stages.cost import penalty
from aoi_gym.stages.slot import DELIVERED, EVENTS
from aoi_gym.support.errors import UnsupportedError
from aoi_gym.terminals import RandomStep, TabularArm

_OTHER_COMPONENTS = (channel, battery)  # each with ``count_states`` and ``component``
USUAL_STATES = 3e5  # An arm of this size is made and solved in a fraction of a second.
MAX_STATES = 2e7  # A state takes about 250 bytes while it is solved.
_OUTCOMES_A_STATE = 12  # that take as much memory as a state does
# Far ages are 3% apart at first. To fit an arm into fewer states, that is raised in steps to 20%.
_FINEST_GROWTH, _GROWTH_STEP, _COARSEST_GROWTH = 1.03, 0.04, 1.2


def count_states(terminal: TerminalClass, truncation: Truncation) -> float:
    """Count the arm's states without making any. Long rows of outcomes count as further states."""
    parts = (packets, *_OTHER_COMPONENTS)
    states = math.prod(each.count_states(terminal, truncation) for each in parts)
    return states + packets.count_new_packet_outcomes(terminal, truncation) / _OUTCOMES_A_STATE


def choose_truncation(
    terminal: TerminalClass,
    inter_delivery_time: float,
    max_states: float = USUAL_STATES,
    is_rough: bool = False,
) -> Truncation:
    """Choose the ages that the terminal's arm keeps, in about ``max_states`` if that can be done.

    The tail probability is e^-14 under the linear cost. A convex cost weighs long waits more, so it
    falls by e^2 with each unit of the power. Every age has a state up to that tail, and far ages
    are thinned out up to its square.

    Thinning loses nothing where the value function is linear in the age. Under the linear cost that
    holds from about twice the inter-delivery time, so a large arm may be thinned from there. Under
    a convex cost it holds nowhere, and only a long wait for a packet is thinned. An arm that
    ``is_rough`` may be thinned from any age.
    """
    tail_probability = math.exp(-12 - 2 * terminal.power)
    time, is_convex = max(inter_delivery_time, 2), terminal.power > 1
    if not terminal.sees_packets:  # Just after a fresh packet, a poll is seldom worth its price.
        time = max(time, (time**2 * terminal.packet_wait) ** (1 / 3))
    without_packets = age_cap(terminal, time, tail_probability, with_packets=False)
    dense = age_cap(terminal, time, tail_probability, is_convex and terminal.sees_packets)
    cap = age_cap(terminal, time, tail_probability**2)
    least_dense = 8 if is_rough else without_packets if is_convex else math.ceil(2 * time + 4)
    coarsest = _FINEST_GROWTH if is_convex and not is_rough else _COARSEST_GROWTH
    truncation = Truncation(tail_probability, dense, cap, _FINEST_GROWTH)
    while count_states(terminal, truncation) > max_states:
        if terminal.sees_packets:  # Hidden, every number of slots since a delivery needs its state.
            dense = max(math.ceil(0.7 * dense), least_dense)
        growth = min(truncation.growth + _GROWTH_STEP, coarsest)
        if truncation == (truncation := Truncation(tail_probability, dense, cap, growth)):
            break
    if (states := count_states(terminal, truncation)) > MAX_STATES:
        raise UnsupportedError(
            f"A terminal that waits {terminal.packet_wait:,.0f} slots for a packet and {time:,.0f} "
            f"for the channel needs {states:,.0f} states with these features, over the limit of "
            f"{MAX_STATES:,.0f}. Use whittle, which needs no table."
        )
    return truncation


def states_for_each(classes: int) -> float:
    """Share out the states of three usual arms, so that many classes' tables take seconds too."""
    return min(USUAL_STATES, 3 * USUAL_STATES / classes)


def built_in_arm(
    terminal: TerminalClass, truncation: Truncation, cost_of: packets.CostOfAoI | None = None
) -> TabularArm:
    """Make the arm of a terminal of weight 1. ``cost_of`` may replace its own cost of an AoI."""
    cost_of = cost_of or functools.partial(
        penalty, power=terminal.power, deadline=terminal.deadline
    )
    others = (each.component(terminal, truncation) for each in _OTHER_COMPONENTS)
    return arm_of([packets.component(terminal, truncation, cost_of), *others])


def is_far_from_edges(terminal: TerminalClass, arm: TabularArm, time: float) -> np.ndarray:
    """Mark the usual states at that inter-delivery time, which do not feel the truncation."""
    first, second, good, *_ = arm.columns.values()
    is_usual = (first + second <= (terminal.deadline or time)) & (second <= second.max() / 2)
    # A belief of 0 or 1 in a hidden channel is held only just after a transmission.
    return is_usual & (terminal.sees_channel or not terminal.memory or good % 1 != 0)


def arm_of(components: Sequence[Component]) -> TabularArm:
    """Make the arm whose state has these components. Only the first may have more afterstates."""
    shape = tuple(len(each.start) for each in components)
    after_shape = (components[0].step.matrix.shape[0], *shape[1:])
    count, afterstates = math.prod(shape), math.prod(after_shape)

    def combined(operation: np.ufunc, parts: list, shape: tuple[int, ...] = shape) -> np.ndarray:
        whole = [np.broadcast_to(part, size) for part, size in zip(parts, shape, strict=True)]
        return _from_the_last(operation.outer, whole).ravel()

    can_send = combined(np.logical_and, [each.can_send for each in components])
    idle = RandomStep(moves_to(np.arange(count), afterstates))
    send = either(
        EVENTS[DELIVERED],
        combined(np.multiply, [each.success for each in components]) * can_send,
        _from_the_last(product, [each.if_delivered for each in components]),
        _from_the_last(product, [each.if_lost for each in components]),
    )
    if not can_send.all():  # An order to transmit then changes nothing, as in the simulator.
        send = send._replace(matrix=either("", 1.0 * can_send, send.matrix, idle.matrix).matrix)
    cost = combined(np.add, [each.cost for each in components], after_shape)
    costs = np.array([cost[:count], send.matrix @ cost])

    is_reached = np.arange(afterstates) < count
    if afterstates > count:  # Of the further afterstates, most cannot follow a delivery.
        is_reached[send.matrix.indices] = True
        idle, send = (_among(step, is_reached) for step in (idle, send))
    steps = [_first_step(components[0].step, math.prod(shape[1:]), is_reached)]
    steps += [_step_of(x.step, shape, k) for k, x in enumerate(components) if k and shape[k] > 1]
    return TabularArm(
        columns={
            name: _spread(values, shape, k)
            for k, each in enumerate(components)
            for name, values in each.columns.items()
        },
        decisions=(idle, send),
        exogenous=tuple(steps),
        costs=costs,
        allowed=np.array([np.ones(count, bool), can_send]),
        start=combined(np.multiply, [each.start for each in components]),
    )


def _from_the_last(combine: Callable[[Any, Any], Any], parts: list) -> Any:
    """Combine the small components first, so that the large one is gone through only once."""
    return functools.reduce(lambda later, earlier: combine(earlier, later), reversed(parts))


def _spread(values: np.ndarray, shape: tuple[int, ...], axis: int) -> np.ndarray:
    """Repeat one component's values for every state. A single value takes no memory."""
    along_axis = values.reshape([-1 if k == axis else 1 for k in range(len(shape))])
    return np.broadcast_to(along_axis, shape).reshape(-1)


def _identity(count: int) -> sparse.csr_array:
    return moves_to(np.arange(count), count)


def _among(step: RandomStep, is_kept: np.ndarray) -> RandomStep:
    """Number its targets among the kept ones."""
    numbers, matrix = np.cumsum(is_kept, dtype=np.int32) - 1, step.matrix
    parts = (matrix.data, numbers[matrix.indices], matrix.indptr)
    return step._replace(matrix=sparse.csr_array(parts, (matrix.shape[0], numbers[-1] + 1)))


def _first_step(step: RandomStep, others: int, is_reached: np.ndarray) -> RandomStep:
    matrix, event, outcomes = step
    outcomes = None if outcomes is None else np.repeat(outcomes, others)[is_reached]
    return RandomStep(product(matrix, _identity(others), is_reached), event, outcomes)


def _step_of(step: RandomStep, shape: tuple[int, ...], axis: int) -> RandomStep:
    """Extend one component's step to whole states, of which it leaves the rest alone."""
    before, after = (_identity(math.prod(each)) for each in (shape[:axis], shape[axis + 1 :]))
    matrix, event, outcomes = step
    outcomes = None if outcomes is None else _spread(outcomes, shape, axis)
    return RandomStep(product(before, product(matrix, after)), event, outcomes)
