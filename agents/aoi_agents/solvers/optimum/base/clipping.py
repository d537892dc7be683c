"""What the age caps hide of the cost of waiting for the channel.

At its cap a terminal's cost stops growing, so a policy may leave a light terminal there for long,
or for ever. Raising the cap a little then raises the optimum only a little, although much is still
missing. So the policy's long-run distribution is computed.

Let m be the share of slots that end with the terminal waiting at its cap, and f the share in which
it is served from there. By Little's law a wait lasts m / f more slots, so the mean AoI that is
hidden is about m^2 / f. A terminal whose ages the budget of rarity holds back counts as at its cap.
"""

from typing import NamedTuple

import numpy as np

from aoi_agents.solvers.optimum.base.graph import NONE, Graph
from aoi_agents.solvers.optimum.base.states import BaseArms, rarest, unpack
from aoi_agents.solvers.optimum.convergence import DAMPING
from aoi_gym.jit.compiler import kernel

_NEGLIGIBLE = 1e-40  # of a state's share of the slots


class HiddenCost(NamedTuple):
    """For each terminal."""

    cost: np.ndarray
    wait: np.ndarray  # the mean slots from its cap to its delivery


@kernel
def _flow(
    graph: Graph, success: np.ndarray, choices: np.ndarray, before: np.ndarray, after: np.ndarray
) -> None:
    """Move the distribution ``before`` on by a slot, damped as value iteration is."""
    for state in range(len(before)):
        if before[state] > _NEGLIGIBLE:
            moving, arm = DAMPING * before[state], choices[state]
            delivered = 0.0 if arm == NONE else success[arm]
            if delivered > 0:
                after[graph.moves[state, arm]] += moving * delivered
            if delivered < 1:
                after[graph.moves[state, -1]] += moving * (1 - delivered)
            before[state] -= moving
    for state in range(len(after)):
        if after[state] > 0:
            probabilities = graph.probabilities[graph.pattern[state]]
            for arrivals in range(len(probabilities)):
                before[graph.following[state, arrivals]] += after[state] * probabilities[arrivals]
            after[state] = 0.0


@kernel
def _sum_at_caps(
    arms: BaseArms,
    keys: np.ndarray,
    choices: np.ndarray,
    shares: np.ndarray,
    local_states: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add up m and f for each group of interchangeable terminals, at its first arm."""
    for state in range(len(shares)):
        if shares[state] > _NEGLIGIBLE:
            unpack(arms.radix, keys[state], local_states)
            held, total = rarest(arms.rarity, local_states)
            for arm in range(len(local_states)):
                a, d = arms.a[arm, local_states[arm]], arms.d[arm, local_states[arm]]
                is_held = arm == held and total == arms.budget
                if d > 0 and (a + d == arms.cap[arm] or is_held):
                    delivered = arms.success[arm] * (choices[state] == arm)
                    sums[0, arms.first[arm]] += shares[state] * (1 - delivered)
                    sums[1, arms.first[arm]] += shares[state] * delivered


def hidden_by_caps(arms: BaseArms, graph: Graph, choices: np.ndarray, sweeps: int) -> HiddenCost:
    """Estimate it for a policy. Its distribution settles about as fast as the values did."""
    count = len(arms.cap)
    hidden = HiddenCost(np.zeros(count), np.zeros(count))
    if not arms.first.any():  # Among equals, none is left waiting for another's sake.
        return hidden
    shares, after = np.zeros(len(choices)), np.zeros(len(graph.cost))
    shares[0] = 1.0
    for _ in range(sweeps + 2 * arms.cap.max()):
        _flow(graph, arms.success, choices, shares, after)
    sums = np.zeros((2, count))
    _sum_at_caps(arms, graph.keys, choices, shares, np.zeros(count, np.int64), sums)
    waiting, served = sums[:, arms.first] / np.bincount(arms.first)[arms.first]
    hidden.wait[arms.terminal] = waiting / np.maximum(served, 1e-20)
    hidden.cost[arms.terminal] = arms.weight * waiting * hidden.wait[arms.terminal]
    return hidden
