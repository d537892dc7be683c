"""Cutting a model down to the states that a good policy is likely to meet.

A state's *rarity* is minus the logarithm of the probability of the likeliest way to it, for a
terminal that mostly does what is best when it is alone. States up to some rarity are kept.

An outcome that leaves them is an *exit*. It leads instead to a *hub*, a common state, and costs

    V(the state that it would lead to) - V(the hub)

more, with V from the Lagrangian subproblem. So a terminal that exits is taken to be alone until it
is back, which is wrong only by the crowding that it would meet. Each phase of a periodic model has
a hub of its own, so that no exit changes how the terminals' cycles line up.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from aoi_agents.mdp.visits import closed_classes, cyclic_classes
from aoi_agents.solvers.optimum.reachable import ReachableArm
from aoi_agents.solvers.relaxation.model_subproblem import solved_at
from aoi_agents.solvers.relaxation.subproblem import UnsettledError
from aoi_gym import TerminalModel

_OTHER_ACTION = 0.6  # the probability that the other terminals make it do what is not best alone
_ALWAYS_KEPT = 8  # states, so that a tiny model is solved whole


class Kept(NamedTuple):
    arm: ReachableArm  # whose first state is the start
    exit_rates: np.ndarray  # [action, kept state]


class Ranking:
    """A model's states by their rarity, at one price for a transmission and one charge for energy.

    Attributes:
        advantages: ``[action - 1, state]``. Where there is no V they are this slot's alone.
    """

    def __init__(self, model: TerminalModel, price: float, charge: float) -> None:
        self._model, count = model, model.n_states
        self._rarity, self._hubs = np.zeros(count), np.arange(count)
        self._rarity[model.table.start] = -1
        try:
            problem = solved_at(model, price, charge)
        except UnsettledError:  # Without V nothing can be left out.
            self._values = np.zeros(count)
            self.advantages = model.arm.costs[0] - model.arm.costs[1:]
        else:
            self._values, self.advantages = problem.values(), problem.action_advantages()
            self._rank(problem.policy)

    def _rank(self, policy: np.ndarray) -> None:
        """Only the states of a lone closed class can be left out, since all of them lead back."""
        from scipy.sparse.csgraph import dijkstra

        table, arm = self._model.table, self._model.arm
        by_action = (
            sparse.diags_array(np.where(policy == u, 1, _OTHER_ACTION)) @ arm.transition_matrix(u)
            for u in range(arm.n_actions)
        )
        steps = functools.reduce(lambda one, other: one.maximum(other), by_action).tocsr()
        classes, phases, _ = cyclic_classes(steps)
        if len(closed := closed_classes(steps, classes)) > 1:
            return
        steps.data = 1e-9 - np.log(steps.data.clip(max=1))
        inner = np.flatnonzero(classes == closed[0])
        rarity = dijkstra(steps, indices=table.start)
        self._rarity[inner] = rarity[inner] - rarity[inner].min()
        inner = inner[np.argsort(self._rarity[inner], kind="stable")]
        hubs = inner[np.unique(phases[inner], return_index=True)[1]]
        self._hubs[inner] = hubs[phases[inner]]
        self._rarity[hubs] = self._rarity[inner[:_ALWAYS_KEPT]] = 0
        self._rarity[table.start] = -1

    def count(self, tail_probability: float) -> int:
        return int(np.count_nonzero(self._rarity <= -math.log(tail_probability)))

    def kept(self, tail_probability: float, energy_price: float) -> Kept:
        """Keep the states that are at least so likely. The price is for a weight of 1."""
        arm = self._model.arm.with_charges(energy_price * np.array(self._model.energy))
        count = self.count(tail_probability)
        states = np.argsort(self._rarity, kind="stable")[:count]
        numbers = np.full(arm.n_states, -1, np.int32)
        numbers[states] = np.arange(count)
        is_exit = numbers < 0
        fees = (self._values - self._values[self._hubs]) * is_exit
        numbers = np.where(is_exit, numbers[self._hubs], numbers)
        rows = [arm.transition_matrix(action)[states] for action in range(arm.n_actions)]
        decisions = tuple(
            sparse.csr_array((x.data.copy(), numbers[x.indices], x.indptr.copy()), (count, count))
            for x in rows
        )
        for each in decisions:
            each.sum_duplicates()
        costs = arm.costs[:, states] + [each @ fees for each in rows]
        own = (sparse.eye_array(count, format="csr"), costs, arm.allowed[:, states], False)
        exit_rates = np.array([each @ (1.0 * is_exit) for each in rows])
        return Kept(ReachableArm(arm, states, decisions, *own), exit_rates)
