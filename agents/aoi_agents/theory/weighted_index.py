"""A terminal's index in a network: ``weight * success_prob * m(a, d)``, with the paper's m."""

import numpy as np

from aoi_agents.theory.closed_forms import index_kernel
from aoi_gym import Scenario
from aoi_gym.support.compiler import kernel

IndexTerms = tuple[np.ndarray, np.ndarray]


def index_terms(scenario: Scenario) -> IndexTerms:
    return np.array(scenario.arrival_rate), np.multiply(scenario.weight, scenario.success_prob)


@kernel
def weighted_index(terms: IndexTerms, n: int, a: float, d: float) -> float:
    rate, worth = terms
    return worth[n] * index_kernel(a, d, rate[n])
