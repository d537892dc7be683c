"""Whittle's relaxation: a lower bound on every policy's mean AoI, for any number of terminals.

Ask for one transmission a slot only on average, and charge a price for each instead. Terminals then
decide alone, and for every price

    N * optimum >= sum of the terminals' least costs - price.

The bound is the best of these. The right side is concave in the price.
"""

import functools
from collections import Counter
from typing import NamedTuple

import numpy as np

from aoi_agents.support.progress import task
from aoi_agents.theory.arm import Kind, kinds_of, largest_threshold, new_arm, solve_arm
from aoi_agents.theory.closed_forms import require_model
from aoi_gym import Scenario
from aoi_gym.scenario import ScenarioLike
from aoi_gym.support.threads import map_threads

_USUAL_PRICES = 45  # that the search tries


class Relaxation(NamedTuple):
    bound: float
    price: float


def lower_bound(scenario: ScenarioLike) -> float:
    """A mean AoI that no policy can go below, in any access mode."""
    scenario = Scenario.load(scenario)
    require_model(scenario, "a lower bound")
    return relax(scenario).bound


def saturated_price(scenario: Scenario) -> float:
    """About the relaxation's price if every terminal always had a fresh packet."""
    return float(np.sqrt(np.divide(scenario.weight, scenario.success_prob)).sum() ** 2 / 2)


@functools.lru_cache(maxsize=64)
def relax(scenario: Scenario) -> Relaxation:
    from scipy.optimize import minimize_scalar

    counts = Counter(zip(kinds_of(scenario), scenario.weight, strict=True))
    ceiling = 3 * saturated_price(scenario)

    def least_cost(price: float, terminal: tuple[Kind, float]) -> float:
        kind, weight = terminal
        arm = new_arm(kind, largest_threshold(kind, price / weight))
        cost = counts[terminal] * weight * solve_arm(arm, price / weight)
        progress.advance()
        return cost

    def bound_at(price: float) -> float:
        costs = map_threads(functools.partial(least_cost, price), counts)
        return (sum(costs) - price) / scenario.n_terminals

    with task(f"Bounding {scenario.name}", _USUAL_PRICES * len(counts)) as progress:
        best = minimize_scalar(
            lambda price: -bound_at(float(price)),
            bounds=(0, ceiling),
            method="bounded",
            options={"xatol": 1e-9 * ceiling},
        )
        # At light load the channel has room for every packet, and the best price is 0.
        return max(Relaxation(bound_at(0.0), 0.0), Relaxation(float(-best.fun), float(best.x)))
