"""The myopic policy, which looks one slot ahead."""

import numpy as np

from aoi_agents.agent.budgets import less_charge
from aoi_agents.agent.ranking import RankingAgent, highest
from aoi_agents.mdp.view import View, delivery_probability
from aoi_gym import Scenario
from aoi_gym.jit.compiler import inlined
from aoi_gym.stages.cost import Penalties, penalties_of, penalty_kernel


@inlined
def _saving(constants: tuple[np.ndarray, Penalties], view: View, n: int, i: int) -> float:
    weight, (power, deadline) = constants
    a, own = view.a[n, i], (power[n], deadline[n])
    saved = penalty_kernel(a + view.d[n, i], *own) - penalty_kernel(a, *own)
    return less_charge(weight[n] * delivery_probability(view, n, i) * saved, 1.0, view, n, i)


class Myopic(RankingAgent):
    """Serves whoever's expected cost in this slot falls most."""

    decide = staticmethod(highest(_saving))

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario, (np.array(scenario.weight), penalties_of(scenario)))
        self.reads_traffic = not scenario.sees_packets
