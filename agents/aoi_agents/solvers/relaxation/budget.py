"""One terminal under an energy budget B, which a multiplier m >= 0 stands in for.

With g(price, charge) its least mean cost when a unit of energy costs ``charge``,

    least cost within the budget = the largest, over m, of g(price, energy price + m) - m B.

That is concave in m, and its slope is the mean energy less B. At its top the terminal mixes two
policies, one that uses too much and one that uses too little.
"""

from collections.abc import Callable
from typing import NamedTuple

from aoi_agents.solvers.relaxation.price_search import Tangent, maximize


class Usage(NamedTuple):
    """A terminal's least mean cost at some prices, and its slopes in them."""

    cost: float
    rate: float  # of transmissions
    energy: float
    multiplier: float = 0.0


class BudgetedTerminal:
    """Gives the ``Usage`` at a price for a transmission. All is for a weight of 1.

    Args:
        solve: Takes that price and the charge for a unit of energy.
        energy: What each action uses.
        guess: A multiplier above 0, from which the search starts.
    """

    def __init__(
        self,
        solve: Callable[[float, float], Usage],
        energy: tuple[float, ...],
        energy_price: float,
        budget: float,
        guess: float,
        tolerance: float,
    ) -> None:
        self._solve, self._energy, self._energy_price = solve, energy, energy_price
        self._budget, self._guess, self._tolerance = budget, guess, tolerance
        self._binding: tuple[float, Usage] | None = None

    def __call__(self, price: float) -> Usage:
        if self._binding and len(self._energy) == 2:
            # With one way to transmit, a higher price only takes the place of the multiplier.
            known_price, known = self._binding
            rise, use = price - known_price, self._energy[1] - self._energy[0]
            if (multiplier := known.multiplier - rise / use) > 0:
                return known._replace(cost=known.cost + rise * known.rate, multiplier=multiplier)
        free = self._solve(price, self._energy_price)
        if free.energy <= self._budget:
            return free
        self._binding = price, (found := self._search(price, free))
        self._guess = found.multiplier or self._guess
        return found

    def _search(self, price: float, free: Usage) -> Usage:
        tried = {0.0: free}

        def tangent_at(multiplier: float) -> Tangent:
            if multiplier not in tried:
                tried[multiplier] = self._solve(price, self._energy_price + multiplier)
            cost, _, energy, _ = tried[multiplier]
            return Tangent(multiplier, cost - multiplier * self._budget, energy - self._budget)

        best = maximize(tangent_at, self._guess, 1.2, self._tolerance)
        over = tried[max(m for m, each in tried.items() if each.energy > self._budget)]
        under = tried[min(m for m, each in tried.items() if each.energy <= self._budget)]
        share = (self._budget - under.energy) / (over.energy - under.energy)
        rate = under.rate + share * (over.rate - under.rate)
        return Usage(best.value, rate, self._budget, best.price)
