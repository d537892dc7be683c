"""The paper's index policy, and its no-buffer rival (Hsu's index, as the paper describes it)."""

import numpy as np

from aoi_agents.baselines.ranking import RankingAgent, highest
from aoi_agents.theory.closed_forms import index_kernel
from aoi_gym import Scenario
from aoi_gym.compiler import kernel

IndexTerms = tuple[np.ndarray, np.ndarray]


def index_terms(scenario: Scenario) -> IndexTerms:
    return np.array(scenario.arrival_rate), np.multiply(scenario.weight, scenario.success_prob)


@kernel
def weighted_index(terms: IndexTerms, n: int, a: float, d: float) -> float:
    rate, worth = terms
    return worth[n] * index_kernel(a, d, rate[n])


@kernel
def _index_if_fresh(terms: IndexTerms, n: int, a: float, d: float) -> float:
    return weighted_index(terms, n, 1.0, d) * (a == 1.0)


class Whittle(RankingAgent):
    """Serves the largest ``weight * success_prob * m(a, d)``."""

    decide = highest(weighted_index)

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario, index_terms(scenario))


class NoBuffer(Whittle):
    """The same among packets that have just arrived, on an env that drops the others."""

    buffer = False
    decide = highest(_index_if_fresh)
