"""Relative value iteration on the product of the terminals' MDPs, with an axis for each terminal.

Terminals move independently, so the mean over all that can happen is taken one axis at a time:

    W = cost + V moved by every terminal's step
    V <- the least, over the sets of terminals that may send, of W moved by their transmissions

The least and the greatest change in V enclose the least mean cost.
"""

import itertools
import math
from collections.abc import Sequence
from functools import cache, partial, reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from aoi_agents.optimum.policy_iteration import MOST_STATES, PolicySteps
from aoi_agents.optimum.value_iteration import DAMPING, Iteration, show_closing_in
from aoi_agents.support.progress import task
from aoi_agents.theory.mdp import TerminalMDP
from aoi_agents.theory.priced import Moves, as_moves
from aoi_gym import Scenario
from aoi_gym.support.compiler import kernel
from aoi_gym.support.threads import map_threads, split

BYTES_PER_STATE = 64
_WORTH_A_THREAD = 50_000  # states
# Most problems settle within a few hundred sweeps, and policy iteration within a few dozen steps.
_SWEEPS_FIRST, _MOST_POLICY_STEPS = 1000, 100


class Factor(NamedTuple):
    """The states of a terminal's MDP that can be reached, and the moves among them."""

    mdp: TerminalMDP
    states: np.ndarray  # node * sides + side
    step: Moves
    send: Moves

    @property
    def nodes(self) -> np.ndarray:
        return self.states // len(self.mdp.chance)

    @property
    def sides(self) -> np.ndarray:
        return self.states % len(self.mdp.chance)


def factor_of(mdp: TerminalMDP) -> Factor:
    from scipy.sparse.csgraph import breadth_first_order

    sides, can_send = np.arange(len(mdp.chance)), mdp.if_delivered >= 0

    def moving(chances: np.ndarray, targets: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array(
            (chances, (sides, np.where(can_send, targets, sides))), mdp.drift.shape
        )

    delivered = sparse.kron(mdp.delivery, moving(mdp.chance * can_send, mdp.if_delivered), "csr")
    stays = sparse.eye_array(len(mdp.aoi))
    send = delivered + sparse.kron(stays, moving(1 - mdp.chance * can_send, mdp.if_lost), "csr")
    step = sparse.kron(mdp.step, mdp.drift, "csr")
    start = len(sides) - len(mdp.beliefs) + np.abs(mdp.beliefs - mdp.terminal.success).argmin()
    states = np.sort(breadth_first_order((step + send) > 0, start, return_predecessors=False))
    return Factor(mdp, states, *(as_moves(each[states][:, states]) for each in (step, send)))


def sender_sets(scenario: Scenario, every: bool = False) -> list[tuple[int, ...]]:
    """Without a battery a transmission never does harm, so the best policy uses every channel."""
    counts = range(0 if every or scenario.battery else scenario.channels, scenario.channels + 1)
    return [each for k in counts for each in itertools.combinations(range(scenario.n_terminals), k)]


def iterate_product(
    factors: Sequence[Factor],
    costs: Sequence[np.ndarray],
    sets: list[tuple[int, ...]],
    width: float,
    most_sweeps: int,
    policy: np.ndarray | None = None,
) -> Iteration | None:
    """``policy`` is each state's place in ``sets``, to be followed instead of minimizing."""
    shape = [len(each.states) for each in factors]
    cost = reduce(np.add.outer, costs).ravel()
    values, best, *spare = np.zeros((5, len(cost)))
    choices = np.zeros(len(cost), np.int32) if policy is None else policy
    parts = split(len(cost), _WORTH_A_THREAD)

    @cache
    def policy_steps() -> PolicySteps:
        return PolicySteps([each.step for each in factors], [each.send for each in factors], sets)

    def moved(source: np.ndarray, moves: list[tuple[int, Moves]], free: list) -> np.ndarray:
        for number, (axis, own) in enumerate(moves):
            target, inner = free[number % 2], math.prod(shape[axis + 1 :])
            lines = split(len(cost) // inner, max(1, _WORTH_A_THREAD // inner))
            map_threads(partial(_along_axis, own, source, target, inner), lines)
            source = target
        return source

    with task(f"{len(cost):,} states") as progress:
        for sweep in range(1, most_sweeps + 1):
            after = moved(values, [(n, each.step) for n, each in enumerate(factors)], spare)
            after += cost
            free = [each for each in spare if each is not after]
            for number, senders in enumerate(sets):
                sent = moved(after, [(n, factors[n].send) for n in senders], free)
                map_threads(partial(_choose, sent, best, choices, number, policy is None), parts)
            is_slow = 0 < sweep - _SWEEPS_FIRST <= _MOST_POLICY_STEPS and len(cost) <= MOST_STATES
            if is_slow and np.ptp(best - values) > width:
                values += policy_steps().correction(choices, best - values)
                continue
            ranges = map_threads(partial(_update, best, values, best[0] - values[0]), parts)
            low, high = min(low for low, _ in ranges), max(high for _, high in ranges)
            if high - low <= width:
                return Iteration(low, high, choices, sweep)
            show_closing_in(progress, high - low, width)
    return None


@kernel
def _along_axis(
    moves: Moves, source: np.ndarray, target: np.ndarray, inner: int, lines: tuple[int, int]
) -> None:
    starts, columns, chances = moves
    size = len(starts) - 1
    state = lines[0] % size
    for line in range(lines[0], lines[1]):
        if inner == 1:
            mean = 0.0
            for move in range(starts[state], starts[state + 1]):
                mean += chances[move] * source[np.uint64(line - state) + columns[move]]
            target[line] = mean
        else:
            means = target[line * inner : (line + 1) * inner]
            for i in range(inner):
                means[i] = 0.0
            for move in range(starts[state], starts[state + 1]):
                chance, theirs = chances[move], source[(line - state + columns[move]) * inner :]
                for i in range(inner):
                    means[i] += chance * theirs[i]
        state = 0 if state + 1 == size else state + 1


@kernel
def _choose(
    sent: np.ndarray, best: np.ndarray, choices: np.ndarray, number: int, is_free: bool, part: tuple
) -> None:
    for i in range(np.uint64(part[0]), np.uint64(part[1])):
        takes = ((number == 0) | (sent[i] < best[i])) if is_free else choices[i] == number
        best[i], choices[i] = (sent[i], np.int32(number)) if takes else (best[i], choices[i])


@kernel
def _update(best: np.ndarray, values: np.ndarray, shift: float, part: tuple) -> tuple[float, float]:
    low, high = np.inf, -np.inf
    for i in range(np.uint64(part[0]), np.uint64(part[1])):
        change = best[i] - values[i]
        low, high = min(low, change), max(high, change)
        values[i] += DAMPING * (change - shift)
    return low, high
