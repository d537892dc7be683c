"""Whittle's relaxation: a lower bound on every policy's mean cost, for any number of terminals.

Ask for K transmissions a slot only on average, and charge a price for each instead. Terminals then
decide alone, and for every price

    N * optimum >= sum of the terminals' least costs - K * price.

The bound is the best of these. The right side is concave in the price.
"""

import functools
from collections import Counter
from typing import NamedTuple

import numpy as np

from aoi_agents.support.progress import task
from aoi_agents.theory.arm import kind_of, largest_threshold, new_arm, solve_arm
from aoi_agents.theory.closed_forms import delivery_intervals
from aoi_agents.theory.fitted import require_model
from aoi_agents.theory.priced import PricedTerminal, reach_for, size_for
from aoi_agents.theory.terminal import Terminal, require_described, terminals_of
from aoi_gym import Scenario
from aoi_gym.scenario import ScenarioLike
from aoi_gym.support.threads import map_threads

_USUAL_PRICES = 40  # that the search tries
_GUESSES_KEPT = 16  # each may take hundreds of megabytes


class Relaxation(NamedTuple):
    bound: float
    price: float


def lower_bound(scenario: ScenarioLike) -> float:
    """A mean cost that no policy can go below, in any access mode."""
    scenario = Scenario.load(scenario)
    require_model(scenario, "a lower bound")
    require_described(scenario, "lower_bound")
    return relax(scenario).bound


def saturated_price(scenario: Scenario) -> float:
    """About the relaxation's price if every terminal always had a fresh packet."""
    if scenario.is_linear:
        needs = np.sqrt(np.divide(scenario.weight, scenario.success_prob))
        return float((needs.sum() / scenario.channels) ** 2 / 2)
    terminals, kinds = terminals_of(scenario)
    each = zip(kinds, scenario.weight, delivery_intervals(scenario), strict=True)
    return min(weight * terminals[kind].price(turn) for kind, weight, turn in each)


class _Alone:
    """One kind of terminal, of weight 1, at any price."""

    def __init__(
        self, terminal: Terminal, keeps_guess: bool, size: float, tolerance: float
    ) -> None:
        self._terminal, self._keeps_guess = terminal, keeps_guess
        self._size, self._tolerance = size, tolerance
        self._last: PricedTerminal | None = None

    def least_cost(self, price: float) -> float:
        if self._terminal.is_plain:
            kind = kind_of(self._terminal)
            return solve_arm(new_arm(kind, largest_threshold(kind, price)), price)
        reach = reach_for(self._terminal, self._terminal.threshold(price), self._size)
        is_near = self._last is not None and self._last.reach == reach
        priced = self._last if self._last and is_near else PricedTerminal(self._terminal, reach)
        self._last = priced if self._keeps_guess else None
        cost = priced.solve(price, self._tolerance)
        return max(cost - priced.error, 0.0)  # so that a bound errs low in this too


@functools.lru_cache(maxsize=64)
def relax(scenario: Scenario, is_rough: bool = False, size: float | None = None) -> Relaxation:
    """A rough one has the price to a few percent, where the terminals are not plain.

    With a ``size``, their MDPs have about that many states, and are solved only roughly.
    """
    from scipy.optimize import minimize_scalar

    terminals, kinds = terminals_of(scenario)
    counts = Counter(zip(kinds.tolist(), scenario.weight, strict=True))
    effort = (size, 1e-4) if size else (size_for(len(counts) if is_rough else 1), 1e-7)
    alone = {k: _Alone(terminals[k[0]], len(counts) <= _GUESSES_KEPT, *effort) for k in counts}

    def cost_of(price: float, key: tuple[int, float]) -> float:
        cost = counts[key] * key[1] * alone[key].least_cost(price / key[1])
        progress.advance()
        return cost

    @functools.cache
    def bound_at(price: float) -> float:
        costs = map_threads(functools.partial(cost_of, price), counts)
        return (sum(costs) - scenario.channels * price) / scenario.n_terminals

    with task(f"Bounding {scenario.name}", _USUAL_PRICES * len(counts)) as progress:
        if scenario.channels >= scenario.n_terminals:  # Nobody competes, so no price is needed.
            return Relaxation(bound_at(0.0), 0.0)
        ceiling, precision = 3 * saturated_price(scenario), 1e-9
        if not all(each.is_plain for each in terminals):
            ceiling, precision = ceiling / 6, 3e-2 if is_rough else 1e-5
            while bound_at(ceiling) > bound_at(ceiling / 2):
                ceiling *= 2
        best = minimize_scalar(
            lambda price: -bound_at(float(price)),
            bounds=(0, ceiling),
            method="bounded",
            options={"xatol": precision * ceiling},
        )
        # At light load the channel has room for every packet, and the best price is 0.
        return max(Relaxation(bound_at(0.0), 0.0), Relaxation(float(-best.fun), float(best.x)))
