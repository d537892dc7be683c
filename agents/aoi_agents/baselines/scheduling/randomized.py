"""Stationary randomized policies: each slot's terminal is drawn anew, whatever the state."""

import numpy as np

from aoi_agents.agent.base import PolicyState, RuleAgent
from aoi_agents.agent.budgets import choice_if_allowed
from aoi_agents.mdp.terminal import DESCRIBED, SOLVABLE
from aoi_agents.mdp.time_scales import best_shares
from aoi_agents.mdp.view import Inference, View
from aoi_gym import Scenario
from aoi_gym.jit.compiler import kernel
from aoi_gym.support.rng import uniform


@kernel
def _draw(
    constants: tuple[np.ndarray, np.ndarray], view: View, state: PolicyState, out: np.ndarray
) -> None:
    """The shares lie end to end, and K points a unit apart pick K terminals by their shares.

    A point past the last share picks nobody. A terminal takes any of its actions but idling.
    """
    edges, n_sending = constants
    for k in range(len(out)):
        for i in range(len(state.stream)):
            n = int(np.searchsorted(edges, k + uniform(state.stream[i], 0)))
            if n < len(n_sending):
                action = 1 + int(uniform(state.stream[i], 1 + n) * n_sending[n])
                out[k, i] = choice_if_allowed(view, n, action, i)
            else:
                out[k, i] = view.nobody


class Random(RuleAgent):
    """Serves every terminal with the same probability."""

    assumes = ("scheduler",)
    reads_scenario = reads_traffic = False
    handles: tuple[str, ...] = SOLVABLE
    inference = Inference(None, None)
    decide = staticmethod(_draw)

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        count, models = scenario.n_terminals, scenario.terminal_model
        n_sending = [model.n_actions - 1 for model in models] if models else [1] * count
        self.constants = np.arange(1, count) * scenario.channels / count, np.array(n_sending)


class Randomized(Random):
    """Serves a terminal with a probability in proportion to ``sqrt(weight / success_prob)``.

    Where energy has a price or a budget, that may lower it, and leave some slots unused.
    """

    reads_scenario = True
    handles = DESCRIBED

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        edges = np.cumsum(best_shares(scenario))
        self.constants = edges if scenario.counts_energy else edges[:-1], self.constants[1]
