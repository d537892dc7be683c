"""The paper's index policy, and its no-buffer rival (Hsu's index, as the paper describes it)."""

from aoi_agents.agent.ranking import RankingAgent, highest
from aoi_agents.agent.weighted_index import IndexTerms, index_less_charge, index_terms
from aoi_agents.mdp.terminal import DESCRIBED
from aoi_agents.mdp.view import View
from aoi_gym import Scenario
from aoi_gym.jit.compiler import inlined


@inlined
def _index_if_fresh(terms: IndexTerms, view: View, n: int, i: int) -> float:
    return index_less_charge(terms, view, n, i) * (view.a[n, i] == 1.0)


class Whittle(RankingAgent):
    """Serves the largest ``weight * P * m(a, d)``, where P is the probability of a delivery now."""

    decide = staticmethod(highest(index_less_charge))

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario, index_terms(scenario))


class NoBuffer(Whittle):
    """The same among packets that have just arrived, on an env that drops the others."""

    buffer = False
    handles = tuple(name for name in DESCRIBED if name != "sees_packets")
    decide = staticmethod(highest(_index_if_fresh))
