"""Stationary randomized policies: each slot's terminal is drawn anew, whatever the state."""

import numpy as np

from aoi_agents.agent.base import PolicyState, RuleAgent
from aoi_agents.mdp.terminal import DESCRIBED, SOLVABLE
from aoi_agents.mdp.time_scales import best_shares
from aoi_agents.mdp.view import Inference, View
from aoi_gym import Scenario
from aoi_gym.jit.compiler import kernel
from aoi_gym.support.rng import uniform


@kernel
def _draw(edges: np.ndarray, view: View, state: PolicyState, out: np.ndarray) -> None:
    """The shares lie end to end, and K points a unit apart pick K terminals by their shares."""
    for k in range(len(out)):
        for i in range(len(state.stream)):
            out[k, i] = np.searchsorted(edges, k + uniform(state.stream[i], 0))


class Random(RuleAgent):
    """Serves every terminal with the same probability."""

    assumes = ("scheduler",)
    reads_scenario = reads_traffic = False
    handles: tuple[str, ...] = SOLVABLE
    inference = Inference(None, None)
    decide = staticmethod(_draw)

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.constants = (
            np.arange(1, scenario.n_terminals) * scenario.channels / scenario.n_terminals
        )


class Randomized(Random):
    """Serves a terminal with a probability in proportion to ``sqrt(weight / success_prob)``."""

    reads_scenario = True
    handles = DESCRIBED

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.constants = np.cumsum(best_shares(scenario))[:-1]
