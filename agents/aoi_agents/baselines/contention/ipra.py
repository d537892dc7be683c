"""IPRA, the paper's index-prioritized random access, and CSMA, which is IPRA blind to age."""

import numpy as np

from aoi_agents.agent.base import PolicyState
from aoi_agents.agent.weighted_index import IndexTerms, index_terms, weighted_index
from aoi_agents.baselines.contention.protocol import Protocol, is_ready
from aoi_agents.mdp.closed_forms import whittle_index
from aoi_agents.mdp.time_scales import mean_inter_delivery_times
from aoi_agents.mdp.view import View
from aoi_agents.tuning.knob import Knob
from aoi_gym import Scenario
from aoi_gym.jit.compiler import kernel
from aoi_gym.support.errors import probability, real_number
from aoi_gym.support.rng import uniform


@kernel
def _contend_above_threshold(
    constants: tuple[IndexTerms, float, float, int],
    view: View,
    state: PolicyState,
    timers: np.ndarray,
) -> None:
    terms, p, threshold, silence = constants
    log_of_waiting = np.log1p(-p)
    for n in range(len(view.a)):
        for i in range(view.a.shape[1]):
            contends = is_ready(view, n, i) & (weighted_index(terms, view, n, i) >= threshold)
            timers[n, i] = 0 if contends else silence
        for i in range(view.a.shape[1]):
            if timers[n, i] == 0:
                # Transmitting with probability p in each mini-slot is a geometric timer.
                waits = np.log(1.0 - uniform(state.stream[i], n)) / log_of_waiting
                timers[n, i] = int(min(waits, silence))


def typical_index(scenario: Scenario) -> float:
    """The weighted index of a fresh packet whose terminal is due for a delivery."""
    rate, weight = index_terms(scenario)
    worth = weight * scenario.success_prob
    return float(np.median(worth * whittle_index(1, mean_inter_delivery_times(scenario), rate)))


class Ipra(Protocol):
    """A terminal with something new and an index of at least ``threshold`` transmits in each
    mini-slot with probability ``p``."""

    access = "backoff"
    decide = staticmethod(_contend_above_threshold)

    def __init__(self, scenario: Scenario, p: float, threshold: float) -> None:
        super().__init__(scenario)
        p, threshold = probability("p", p), real_number("threshold", threshold, 0)
        self.parameters = {"p": p, "threshold": threshold}
        self.constants = (index_terms(scenario), p, threshold, scenario.minislots)

    @staticmethod
    def knobs(scenario: Scenario) -> dict[str, Knob]:
        # With n contenders, p = sqrt(2 / M) / n balances waiting against collisions.
        alone = np.sqrt(2 / scenario.minislots)
        return {
            "p": Knob(np.geomspace(alone / scenario.n_terminals, 2 * alone, 6), high=1.0),
            "threshold": Knob(typical_index(scenario) * np.geomspace(0.125, 2, 5)),
        }


class Csma(Ipra):
    """p-persistent CSMA: every terminal with something new contends."""

    def __init__(self, scenario: Scenario, p: float) -> None:
        super().__init__(scenario, p, threshold=0)
        del self.parameters["threshold"]
