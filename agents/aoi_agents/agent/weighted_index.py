"""A terminal's index in a network: its weight, times its delivery probability, times m(a, d)."""

import numpy as np

from aoi_agents.agent.budgets import less_charge
from aoi_agents.mdp.closed_forms import index_kernel
from aoi_agents.mdp.view import View, delivery_probability
from aoi_gym import Scenario
from aoi_gym.jit.compiler import inlined

IndexTerms = tuple[np.ndarray, np.ndarray]


def index_terms(scenario: Scenario) -> IndexTerms:
    return np.array(scenario.arrival_rate), np.array(scenario.weight)


@inlined
def weighted_index(terms: IndexTerms, view: View, n: int, i: int) -> float:
    rate, weight = terms
    return (
        weight[n]
        * delivery_probability(view, n, i)
        * index_kernel(view.a[n, i], view.d[n, i], rate[n])
    )


@inlined
def index_less_charge(terms: IndexTerms, view: View, n: int, i: int) -> float:
    """The index is the most that a transmission is worth, so its energy's price comes off it."""
    return less_charge(weighted_index(terms, view, n, i), 1.0, view, n, i)
