"""Relative value iteration on the joint state of several arms.

The joint value function V has an axis for each terminal. Terminals move independently, so the mean
over all that can happen is taken one axis at a time. A *joint action* has an action for each
terminal.

    W = V, with each arm's exogenous transitions applied along its axis
    TV = the least, over the joint actions, of their cost + W with each arm's decision applied

The least and the greatest entry of TV - V enclose the least mean cost.
"""

import itertools
import math
from collections.abc import Sequence
from functools import cache, partial, reduce
from typing import NamedTuple

import numpy as np

from aoi_agents.mdp.sparse_rows import Rows, rows_of
from aoi_agents.solvers.optimum.convergence import DAMPING, Iteration, show_closing_in
from aoi_agents.solvers.optimum.policy_iteration import PolicySteps, has_room_for_steps
from aoi_agents.solvers.optimum.reachable import JointAction, ReachableArm
from aoi_agents.support.progress import task
from aoi_gym.jit.compiler import kernel
from aoi_gym.support.threads import map_threads, split
from aoi_gym.terminals.arm import IDLE_ACTION

BYTES_PER_STATE = 64  # six arrays of floats, the policy, and room for a temporary one
_WORTH_A_THREAD = 50_000  # states
# Most problems settle within a few hundred sweeps, and policy iteration within a few dozen steps.
_SWEEPS_FIRST, _MOST_POLICY_STEPS = 1000, 100
_STANDING_STILL = 0.99  # of the span is left after a thousand more sweeps


class Move(NamedTuple):
    """A matrix to apply along one axis, with what to add to each row's mean."""

    axis: int
    rows: Rows
    costs: np.ndarray


def joint_actions(
    arms: Sequence[ReachableArm], fewest_senders: int, channels: int
) -> list[JointAction]:
    """List those with the most senders first, so that a tie leaves no channel unused."""
    found: list[JointAction] = []
    for count in range(channels, fewest_senders - 1, -1):
        for senders in itertools.combinations(range(len(arms)), count):
            options = (
                range(1, len(x.decisions)) if n in senders else [0] for n, x in enumerate(arms)
            )
            found += itertools.product(*options)
    return found


def _decision_moves(
    arms: Sequence[ReachableArm], weights: Sequence[float], action: JointAction, is_chosen: bool
) -> list[Move]:
    """Costs are beyond idling's. If ``is_chosen``, a forbidden one's is infinite."""
    moves = []
    for axis, (arm, weight, own) in enumerate(zip(arms, weights, action, strict=True)):
        if own != IDLE_ACTION or not arm.idling_keeps_state:
            costs = weight * (arm.costs[own] - arm.costs[IDLE_ACTION])
            costs[~arm.allowed[own] & is_chosen] = np.inf
            moves.append(Move(axis, rows_of(arm.decisions[own]), costs))
    return moves


def moved(source: np.ndarray, moves: list[Move], buffers: list[np.ndarray]) -> np.ndarray:
    """Apply each move in turn, writing to the two ``buffers`` by turns."""
    for number, move in enumerate(moves):
        shape = (*source.shape[: move.axis], len(move.costs), *source.shape[move.axis + 1 :])
        target, inner = buffers[number % 2][: math.prod(shape)], math.prod(shape[move.axis + 1 :])
        lines = split(len(target) // inner, max(1, _WORTH_A_THREAD // inner))
        given = (source.ravel(), source.shape[move.axis], target, inner)
        map_threads(partial(_along_axis, move.rows, move.costs, *given), lines)
        source = target.reshape(shape)
    return source


def iterate_joint(
    arms: Sequence[ReachableArm],
    weights: Sequence[float],
    actions: list[JointAction],
    width: float,
    most_sweeps: int,
    policy: np.ndarray | None = None,
    is_unreachable: np.ndarray | None = None,
) -> Iteration | None:
    """Iterate until the mean cost is enclosed within ``width``; ``None`` if that takes too long.

    A ``policy`` has each joint state's place in ``actions``, and is followed instead of minimizing.
    With ``is_unreachable``, those states take no part, and it gives up once the bounds stand still,
    as they do where closed classes differ in their cost. The first state must be reachable.
    """
    shape = [len(arm.states) for arm in arms]
    idle_costs = (w * arm.costs[IDLE_ACTION] for arm, w in zip(arms, weights, strict=True))
    cost = reduce(np.add.outer, idle_costs).ravel()
    values, best = np.zeros((2, len(cost)))
    buffers = list(np.zeros((3, math.prod(arm.size for arm in arms))))
    choices = np.zeros(len(cost), np.int32) if policy is None else policy
    parts = split(len(cost), _WORTH_A_THREAD)
    exogenous = [
        Move(axis, rows_of(arm.exogenous), np.zeros(arm.exogenous.shape[0]))
        for axis, arm in enumerate(arms)
    ]
    decisions = [_decision_moves(arms, weights, each, policy is None) for each in actions]
    unused = [buffers[len(arms) % 2], buffers[2]]  # by W
    policy_steps, spans = cache(partial(PolicySteps, arms, actions)), [math.inf]
    has_steps = has_room_for_steps(arms, actions)

    with task(f"{len(cost):,} states") as progress:
        for sweep in range(1, most_sweeps + 1):
            after = moved(values.reshape(shape), exogenous, buffers)
            for number, moves in enumerate(decisions):
                found = moved(after, moves, unused).ravel()
                map_threads(partial(_choose, found, best, choices, number, policy is None), parts)
            best += cost
            if is_unreachable is not None:
                np.add(values, best[0] - values[0], out=best, where=is_unreachable)
            is_slow = 0 < sweep - _SWEEPS_FIRST <= _MOST_POLICY_STEPS and has_steps
            if is_slow and np.ptp(best - values) > width:
                values += policy_steps().correction(choices, best - values)
                continue
            ranges = map_threads(partial(_update, best, values, best[0] - values[0]), parts)
            low, high = min(low for low, _ in ranges), max(high for _, high in ranges)
            if high - low <= width:
                return Iteration(low, high, choices, sweep)
            if is_unreachable is not None and sweep % _SWEEPS_FIRST == _SWEEPS_FIRST // 2:
                spans.append(high - low)
                if spans[-1] > _STANDING_STILL * spans[-2]:
                    return None
            show_closing_in(progress, high - low, width)
    return None


@kernel
def _along_axis(
    rows: Rows,
    costs: np.ndarray,
    source: np.ndarray,
    width: int,
    target: np.ndarray,
    inner: int,
    lines: tuple[int, int],
) -> None:
    """Apply ``rows`` to a flat ``[outer, width, inner]``, giving ``[outer, row, inner]``."""
    starts, columns, probabilities = rows
    row, first = lines[0] % len(costs), lines[0] // len(costs) * width
    for line in range(lines[0], lines[1]):
        if inner == 1:
            mean = costs[row]
            for outcome in range(starts[row], starts[row + 1]):
                mean += probabilities[outcome] * source[np.uint64(first) + columns[outcome]]
            target[line] = mean
        else:
            means, cost = target[line * inner : (line + 1) * inner], costs[row]
            for i in range(inner):
                means[i] = cost
            for outcome in range(starts[row], starts[row + 1]):
                probability, theirs = (
                    probabilities[outcome],
                    source[(first + columns[outcome]) * inner :],
                )
                for i in range(inner):
                    means[i] += probability * theirs[i]
        row, first = (0, first + width) if row + 1 == len(costs) else (row + 1, first)


@kernel
def _choose(
    found: np.ndarray,
    best: np.ndarray,
    choices: np.ndarray,
    number: int,
    is_free: bool,
    part: tuple,
) -> None:
    for i in range(np.uint64(part[0]), np.uint64(part[1])):
        takes = ((number == 0) | (found[i] < best[i])) if is_free else choices[i] == number
        best[i], choices[i] = (found[i], np.int32(number)) if takes else (best[i], choices[i])


@kernel
def _update(best: np.ndarray, values: np.ndarray, shift: float, part: tuple) -> tuple[float, float]:
    """Move V towards TV, less a ``shift`` that keeps V[0] at 0. Return the range of TV - V."""
    low, high = np.inf, -np.inf
    for i in range(np.uint64(part[0]), np.uint64(part[1])):
        change = best[i] - values[i]
        low, high = min(low, change), max(high, change)
        values[i] += DAMPING * (change - shift)
    return low, high
