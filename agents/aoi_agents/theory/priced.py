"""Any terminal that pays ``price`` for each transmission, solved on its MDP.

With ``g`` the least mean cost, the values after and before the decision are

    W(node, side) = cost(node) - g + the mean of V after step and drift
    V(node, side) = min(W, price + chance * W(after a delivery) + (1 - chance) * W(after a loss))

Most moves go down the table of nodes, so one pass from the last row up follows a whole gap between
packets, or between deliveries. Only a few nodes, the *anchors*, are read before the pass reaches
them. The pass also counts the mean slots T until it reads one. Where ``g`` is off by e, an anchor's
value then changes by ``e T``, so the changes over T enclose the error, and correct it.
"""

import functools
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from aoi_agents.theory.mdp import Reach, TerminalMDP, describe, size_of
from aoi_agents.theory.terminal import Terminal, have_locked_cycles, locked_cycles_error
from aoi_gym.support.compiler import inlined, kernel
from aoi_gym.support.errors import UnsupportedError

_USUAL_SIZE, _MAX_SIZE = 4e5, 2e7  # states
_MAX_WORK = 3e9  # states times passes, for one price
_SMALL_COST = 1e-2  # below which the tolerance is absolute
_PASSES = 10  # between extrapolations
_BLOCKS_IF_LOCKED = 200  # of passes; its closed classes then have unlike costs
_COST, _DAMPING, _SPREAD = range(3)
_VALUE, _SLOTS = range(2)

Moves = tuple[np.ndarray, np.ndarray, np.ndarray]  # compressed rows: starts, targets and chances


class _Problem(NamedTuple):
    order: np.ndarray
    anchors: np.ndarray
    cost: np.ndarray
    step: Moves
    delivery: Moves
    drift: Moves
    chance: np.ndarray
    if_delivered: np.ndarray
    if_lost: np.ndarray


class _Values(NamedTuple):
    after: np.ndarray  # [node, side, 2] W, and its T
    ahead: np.ndarray  # [node, side, 2] the same of V, averaged over the drift
    gains: np.ndarray  # [node, side] what sending lowers W by, the price left out
    before: np.ndarray  # [side, 2] V at the current node
    old: np.ndarray  # [anchor, side] W before the pass
    progress: np.ndarray  # [3] g, the damping, and how far from settled the anchors are


def size_for(kinds: int) -> float:
    """The states to aim for in each of so many tables, so that together they take seconds."""
    return min(_USUAL_SIZE, 3 * _USUAL_SIZE / kinds)


def reach_for(terminal: Terminal, turn: float, size: float = _USUAL_SIZE) -> Reach:
    """For a terminal that waits about ``turn`` slots between transmissions, in about ``size``."""
    e_folds = 12 + 2 * terminal.power
    waits = terminal.channel_wait * e_folds * 0.8
    if not terminal.sees_packets:  # Just after a fresh packet, a poll is seldom worth its price.
        turn = max(turn, (turn**2 * terminal.packet_wait) ** (1 / 3))
    turn = 1.3 ** math.ceil(math.log(max(turn, 2), 1.3))  # so that near prices share one
    if terminal.power > 1:  # Sparse columns would err far low, so all that is likely has its own.
        waits += terminal.packet_wait * (e_folds if terminal.packet_wait < 10 else 1)
    reach = Reach(e_folds, math.ceil(3 * turn + waits + 8), 1.03)
    least = 2 * turn + 4 if size >= _USUAL_SIZE else 8
    least = least if terminal.sees_packets else reach.dense
    while size_of(terminal, reach) > size and terminal.power <= 1:
        dense, growth = math.ceil(max(reach.dense * 0.7, least)), min(reach.growth + 0.04, 1.2)
        if reach == (reach := Reach(e_folds, dense, growth)):
            break
    if (states := size_of(terminal, reach)) > _MAX_SIZE:
        raise UnsupportedError(
            f"A terminal that waits {terminal.packet_wait:,.0f} slots for a packet and {turn:,.0f} "
            f"for its turn needs {states:,.0f} states with these features, over the limit of "
            f"{_MAX_SIZE:,.0f}. Use whittle, which needs no table."
        )
    return reach


def as_moves(matrix: object) -> Moves:
    starts, targets, chances = (getattr(matrix, name) for name in ("indptr", "indices", "data"))
    return starts.astype(np.uint32), targets.astype(np.uint32), chances


def _prepare(terminal: Terminal, reach: Reach) -> tuple[TerminalMDP, _Problem]:
    mdp = describe(terminal, reach)
    table = np.arange(len(mdp.aoi)).reshape(mdp.rows, -1)
    order = np.r_[table[:0:-1].ravel(), table[0, ::-1]]
    if terminal.deadline:  # Its waits may span many packets, and falling AoI follows a whole one.
        order = np.lexsort((-table.ravel(), -mdp.aoi))
    when = np.argsort(order)
    is_anchor = np.arange(len(order)) == 0
    for matrix, lag in ((mdp.step.tocoo(), 0), (mdp.delivery.tocoo(), 1)):
        is_anchor[matrix.col[when[matrix.col] >= when[matrix.row] + lag]] = True
    is_anchor[mdp.delivery[is_anchor].indices] = True
    moves = as_moves(mdp.step), as_moves(mdp.delivery), as_moves(mdp.drift)
    sides = (mdp.chance, mdp.if_delivered, mdp.if_lost)
    return mdp, _Problem(order, np.flatnonzero(is_anchor), mdp.cost, *moves, *sides)


# A state takes about 70 bytes, so one large MDP may take a gigabyte.
_kept_if_small, _kept_if_large = (functools.lru_cache(count)(_prepare) for count in (32, 2))


class PricedTerminal:
    """Each solution is the starting guess for the next price.

    Attributes:
        error: How far the last solution's cost may be off.
    """

    error = math.inf

    def __init__(self, terminal: Terminal, reach: Reach) -> None:
        self.reach = reach
        is_large = size_of(terminal, reach) > 2 * _USUAL_SIZE
        self.mdp, self._problem = (_kept_if_large if is_large else _kept_if_small)(terminal, reach)
        shape, anchors = (len(self.mdp.aoi), len(self.mdp.chance)), len(self._problem.anchors)
        values = (np.zeros((*shape, 2)), np.zeros((*shape, 2)), np.zeros(shape))
        self._values = _Values(
            *values, np.zeros((shape[1], 2)), np.zeros((anchors, shape[1])), np.ones(3)
        )

    @property
    def gains(self) -> np.ndarray:
        """``[node, side]``: what sending lowers the value by, at the last price."""
        return self._values.gains

    def values(self, price: float) -> np.ndarray:
        """``[node, side]``: V, which ``solve`` has found at this price."""
        return self._values.after[..., _VALUE] - np.maximum(self.gains - price, 0)

    def solve(self, price: float, tolerance: float = 1e-7) -> float:
        """The least mean cost, charges included, to a relative ``tolerance``."""
        (after, *_, progress), anchors = self._values, self._problem.anchors
        guesses, results = deque[np.ndarray](maxlen=8), deque[np.ndarray](maxlen=8)
        least_spread = np.inf
        progress[_DAMPING], is_locked = 0.9, have_locked_cycles([self.mdp.terminal])
        for block in range(1, 1 + max(20, int(_MAX_WORK / (self.gains.size + 1000) / _PASSES))):
            guesses.append(np.append(after[anchors, :, _VALUE], progress[_COST]))
            if _settle(self._problem, self._values, price, tolerance):
                self.error = tolerance * (abs(progress[_COST]) + _SMALL_COST)
                return float(progress[_COST])
            results.append(np.append(after[anchors, :, _VALUE], progress[_COST]))
            if progress[_SPREAD] > 3 * least_spread or block % 100 == 0:  # It swings, or is stuck.
                progress[_DAMPING], least_spread = max(0.9 * progress[_DAMPING], 0.4), np.inf
                guesses.clear(), results.clear()  # type: ignore[func-returns-value]
            elif len(results) > 2:
                guess = _extrapolated(np.array(guesses), np.array(results))
                after[anchors, :, _VALUE], progress[_COST] = (
                    guess[:-1].reshape(len(anchors), -1),
                    guess[-1],
                )
            least_spread = min(least_spread, progress[_SPREAD])
            if is_locked and block == _BLOCKS_IF_LOCKED:
                raise locked_cycles_error("least cost")
        raise UnsupportedError(
            f"The problem of a single terminal did not settle at price {price:g}. Use whittle, "
            "which needs no table."
        )


def _extrapolated(guesses: np.ndarray, results: np.ndarray) -> np.ndarray:
    """Anderson's method. Long outages and large batteries leave a few errors that fade slowly."""
    changes = results - guesses
    differences = np.diff(changes, axis=0)
    gram = differences @ differences.T
    weights = np.linalg.lstsq(gram, differences @ changes[-1], rcond=1e-12)[0]
    return results[-1] - weights @ np.diff(results, axis=0)


@inlined
def _decide(problem: _Problem, values: _Values, price: float, node: int) -> None:
    after, before = values.after, values.before
    starts, targets, chances = problem.delivery
    known, value, slots = -1, 0.0, 0.0  # those after a delivery, which many sides share
    for side in range(len(before)):
        before[side, _VALUE], before[side, _SLOTS] = (
            after[node, side, _VALUE],
            after[node, side, _SLOTS],
        )
        good, lost, p = problem.if_delivered[side], problem.if_lost[side], problem.chance[side]
        if good < 0:
            continue
        if good != known:
            known, value, slots = good, 0.0, 0.0
            for move in range(starts[node], starts[node + 1]):
                value += chances[move] * after[targets[move], good, _VALUE]
                slots += chances[move] * after[targets[move], good, _SLOTS]
        sent = p * value + (1 - p) * after[node, lost, _VALUE]
        values.gains[node, side] = before[side, _VALUE] - sent
        if sent + price < before[side, _VALUE]:
            before[side, _VALUE] = sent + price
            before[side, _SLOTS] = p * slots + (1 - p) * after[node, lost, _SLOTS]
    starts, targets, chances = problem.drift
    for side in range(len(before)):
        value = slots = 0.0
        for move in range(starts[side], starts[side + 1]):
            value += chances[move] * before[targets[move], _VALUE]
            slots += chances[move] * before[targets[move], _SLOTS]
        values.ahead[node, side, _VALUE], values.ahead[node, side, _SLOTS] = value, slots


@kernel
def _pass(problem: _Problem, values: _Values, price: float) -> None:
    after, ahead, anchors, sides = values.after, values.ahead, problem.anchors, len(values.before)
    starts, targets, chances = problem.step
    for number in range(len(anchors)):
        for side in range(sides):
            values.old[number, side] = after[anchors[number], side, _VALUE]
            after[anchors[number], side, _SLOTS] = 0.0
    for place in range(-len(anchors), len(problem.order)):
        node = anchors[place] if place < 0 else problem.order[place]
        if place >= 0:
            for side in range(sides):
                value, slots = problem.cost[node] - values.progress[_COST], 1.0
                for move in range(starts[node], starts[node + 1]):
                    value += chances[move] * ahead[targets[move], side, _VALUE]
                    slots += chances[move] * ahead[targets[move], side, _SLOTS]
                after[node, side, _VALUE], after[node, side, _SLOTS] = value, slots
        _decide(problem, values, price, node)


@kernel
def _settle(problem: _Problem, values: _Values, price: float, tolerance: float) -> bool:
    after, old, progress, last = values.after, values.old, values.progress, len(values.before) - 1
    for _ in range(_PASSES):
        _pass(problem, values, price)
        error = (after[0, last, _VALUE] - old[0, last]) / after[0, last, _SLOTS]
        spread = 0.0
        for number in range(len(old)):
            for side in range(last + 1):
                value, slots = after[problem.anchors[number], side]
                change = value - old[number, side] - error * slots
                spread = max(spread, abs(change) / slots)
                after[problem.anchors[number], side, _VALUE] = (
                    old[number, side] + progress[_DAMPING] * change
                )
        if max(spread, abs(error)) <= tolerance * (abs(progress[_COST]) + _SMALL_COST):
            progress[_COST] += error
            return True
        progress[_COST] += progress[_DAMPING] * error
        progress[_SPREAD] = spread
    return False
