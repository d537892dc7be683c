"""The Lagrangian subproblem: one arm, alone, that pays a price for every transmission.

Its least mean cost g and its relative values V solve the average-cost optimality equation

    g + V(s) = min over u of  c(s, u) + price * (u is not idling) + sum of P_u(s, s') V(s').

Each action may also have a *charge*, for its energy. They are found by policy iteration, written as
Newton's method:

1. **Improvement.** A sweep of the Bellman operator gives the greedy policy, and the *residual*: how
   much it changes each regeneration state's value. See ``sweeps``.
2. **Evaluation.** The corrections to g and V that would make that policy's residual 0 solve a
   linear system. See ``policy_evaluation``.

A residual is the same as an error in the costs. So if each is within the tolerance, relative to the
state's cost and to g, then so is g.
"""

import copy
from typing import NamedTuple

import numpy as np

from aoi_agents.solvers.relaxation.policy_evaluation import LEAST_DISCOUNT_RATE, PolicyEvaluation
from aoi_agents.solvers.relaxation.sweeps import bellman_sweep, sweep_order
from aoi_agents.solvers.transition_graph import graph_of
from aoi_gym.support.errors import UnsupportedError
from aoi_gym.terminals import TabularArm
from aoi_gym.terminals.arm import IDLE_ACTION

_SMALL_COST = 1e-2  # Below so many units the tolerance is absolute, since a cost may be 0.
_ROUNDING = 1e-13  # of a sum of many values, relative to its size
_MOST_STEPS = 100  # Policy iteration takes under 20 as a rule.
_MOST_REFINEMENTS = 6  # in evaluating one policy
_REDUCTION = 1e-4  # of the residual by one evaluation. More is wasted while the policy changes.
# A step of so many residuals comes from a policy with several closed classes, and would overshoot.
# It is taken with a discount instead, which is smaller each time.
_LONGEST_STEP, _FIRST_DISCOUNT_RATE = 1e6, 1e-2


class UnsettledError(UnsupportedError):
    """Policy iteration did not converge, as it cannot if closed classes differ in their cost."""


class _Guess(NamedTuple):
    price: float
    mean_cost: float
    values: np.ndarray  # [regeneration state]


class Line(NamedTuple):
    """A solution, and its slope in the price. It is exact while its policy stays the best."""

    price: float
    mean_cost: float
    values: np.ndarray  # [regeneration state]
    rate: float
    slopes: np.ndarray  # [regeneration state]

    def at(self, price: float) -> _Guess:
        ahead = price - self.price
        return _Guess(price, self.mean_cost + ahead * self.rate, self.values + ahead * self.slopes)


class LagrangianSubproblem:
    """Solves one arm at any price. Each price starts from the solutions at the last two.

    Args:
        cost_unit: The size of the arm's smaller costs.

    Attributes:
        error: How far the last solution's mean cost may be from the least.
        policy: The last solution's action in each state.
    """

    def __init__(self, arm: TabularArm, cost_unit: float = 1.0) -> None:
        self._small_cost = _SMALL_COST * cost_unit
        self._graph = graph_of(arm)
        self._order = sweep_order(self._graph, len(arm.exogenous))
        self._costs = np.where(arm.allowed, arm.costs, np.inf)
        self._cost_sizes = np.abs(self._costs[:, self._order.regeneration_states]).min(axis=0)
        self._forget()

    def _forget(self) -> None:
        self._values, self._action_values = (
            np.zeros(self._graph.n_nodes),
            np.zeros_like(self._costs),
        )
        self.policy = np.zeros(self._graph.n_states, np.int16)
        self._solved: list[_Guess] = []
        self._charges = np.zeros(len(self._costs))
        self.error = np.inf

    def twin(self) -> "LagrangianSubproblem":
        """Make a solver for another thread, which shares the arm's tables and no solution."""
        twin = copy.copy(self)
        twin._forget()
        return twin

    def charge(self, charges: np.ndarray) -> None:
        """Let each action cost so much more, beside the price, in the solutions that follow."""
        if not np.array_equal(charges, self._charges):
            self._charges, self._solved = charges, self._solved[-1:]

    def solve(self, price: float, tolerance: float = 1e-7, near: Line | None = None) -> float:
        """Return the least mean cost, prices included, to a relative ``tolerance``."""
        _, mean_cost, values = near.at(price) if near else self._first_guess(price)
        prices = self._charges + price * (np.arange(len(self._costs)) != IDLE_ACTION)
        discount_rate, dearest = _FIRST_DISCOUNT_RATE, np.abs(prices).max()
        for _ in range(_MOST_STEPS):
            residuals = self._improve(prices, mean_cost, values) - values
            scale = self._cost_sizes + abs(mean_cost) + self._small_cost
            scale += _ROUNDING / tolerance * (np.abs(values) + 100 * dearest)
            if (excess := np.abs(residuals / scale).max() / tolerance) <= 1:
                self._solved = [*self._solved[-1:], _Guess(price, mean_cost, values)]
                self.error = tolerance * (2 * abs(mean_cost) + self._small_cost)
                self.error += 100 * _ROUNDING * dearest
                return mean_cost
            evaluation = PolicyEvaluation(self._graph, self._order, self.policy)
            reduction = max(_REDUCTION, 0.1 / excess)
            correction, changes = evaluation.solve(residuals, scale, reduction)
            if np.abs(changes / scale).max() > _LONGEST_STEP * excess * tolerance:
                correction, changes = evaluation.solve(residuals, scale, reduction, discount_rate)
                discount_rate = max(discount_rate / 3, LEAST_DISCOUNT_RATE)
            mean_cost, values = mean_cost + correction, values + changes
        raise UnsettledError(
            f"The problem of a single terminal did not settle at price {price:g}. That is so where "
            "it has several closed classes of states, between which no action leads, and which "
            "differ in their cost. Let it pass between them, if only rarely; or use agents that "
            "solve nothing, such as rr-one, myopic and, on the built-in terminal, whittle."
        )

    def _first_guess(self, price: float) -> _Guess:
        """Under one policy the solution is linear in the price, so continue the last two's line."""
        if not self._solved:
            return _Guess(price, 0.0, np.zeros(len(self._cost_sizes)))
        earlier, last = self._solved[0], self._solved[-1]
        if earlier.price == last.price:
            return last
        ahead = (price - last.price) / (last.price - earlier.price)
        mean_cost = last.mean_cost + ahead * (last.mean_cost - earlier.mean_cost)
        return _Guess(price, mean_cost, last.values + ahead * (last.values - earlier.values))

    def _improve(self, prices: np.ndarray, mean_cost: float, values: np.ndarray) -> np.ndarray:
        """Sweep from the regeneration states' ``values``, and return their new ones."""
        nodes, regeneration_states = self._order
        self._values[regeneration_states] = values
        found = (self._values, self._action_values, self.policy)
        bellman_sweep(self._graph, nodes, self._costs, prices, float(mean_cost), *found)
        return self._values[regeneration_states]

    def values(self) -> np.ndarray:
        """Return V at the last price."""
        return self._values[: self._graph.n_states].copy()

    def advantages(self) -> np.ndarray:
        """Return ``[state]``: the largest of ``action_advantages``."""
        return self.action_advantages().max(axis=0)

    def action_advantages(self) -> np.ndarray:
        """Return ``[action - 1, state]``: Q(s, idle) - Q(s, u), with price and charges aside.

        It is exactly 0 where the action changes nothing, or is not allowed.
        """
        idle = self._action_values[IDLE_ACTION]
        saving = idle - self._action_values[IDLE_ACTION + 1 :]
        saving[np.isinf(saving) | (np.abs(saving) <= _ROUNDING * np.abs(idle))] = 0
        return saving

    def evaluate(self, rewards: np.ndarray, tolerance: float = 1e-9) -> tuple[float, np.ndarray]:
        """Return the last policy's mean of ``[action, state]``, and its relative values."""
        (nodes, regeneration_states), graph = self._order, self._graph
        own = np.where(np.arange(len(rewards))[:, None] == self.policy, rewards, np.inf)
        evaluation = PolicyEvaluation(graph, self._order, self.policy)
        mean, known = 0.0, np.zeros(len(regeneration_states))
        values, room = np.zeros(graph.n_nodes), (np.empty_like(own), self.policy.copy())
        for _ in range(_MOST_REFINEMENTS):
            values[regeneration_states] = known
            bellman_sweep(graph, nodes, own, np.zeros(len(own)), mean, values, *room)
            residuals = values[regeneration_states] - known
            size = abs(mean) + 1e-12 if known.any() or mean else 1e-3
            scale = evaluation.slots + np.abs(known) / size / 1000
            if (excess := np.abs(residuals / scale).max() / (tolerance * size)) <= 1:
                break
            correction, changes = evaluation.solve(residuals, scale, max(0.1 / excess, 1e-10))
            mean, known = mean + correction, known + changes
        return mean, values[: graph.n_states]

    def line(self, tolerance: float) -> tuple[Line, np.ndarray]:
        """Return the last solution's line, and the slope of V in every state."""
        sends = np.arange(len(self._costs))[:, None] != IDLE_ACTION
        rate, slopes = self.evaluate(1.0 * sends, tolerance)
        return Line(*self._solved[-1], rate, slopes[self._order.regeneration_states]), slopes

    def transmission_rate(self) -> float:
        """Return the last policy's long-run share of slots that transmit. It is dg / dprice."""
        evaluation = PolicyEvaluation(self._graph, self._order, self.policy)
        return evaluation.solve(evaluation.count_slots(least_action=1), evaluation.slots, 1e-8)[0]
