"""The paper's index policy, and its no-buffer rival (Hsu's index, as the paper describes it)."""

from aoi_agents.scoring.ranking import RankingAgent, highest
from aoi_agents.theory.weighted_index import IndexTerms, index_terms, weighted_index
from aoi_gym import Scenario
from aoi_gym.support.compiler import kernel


@kernel
def _index_if_fresh(terms: IndexTerms, n: int, a: float, d: float) -> float:
    return weighted_index(terms, n, 1.0, d) * (a == 1.0)


class Whittle(RankingAgent):
    """Serves the largest ``weight * success_prob * m(a, d)``."""

    decide = staticmethod(highest(weighted_index))

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario, index_terms(scenario))


class NoBuffer(Whittle):
    """The same among packets that have just arrived, on an env that drops the others."""

    buffer = False
    decide = staticmethod(highest(_index_if_fresh))
