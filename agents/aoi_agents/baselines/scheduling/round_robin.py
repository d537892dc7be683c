"""RR-ONE: round robin with one-packet buffers."""

import numpy as np

from aoi_agents.agent.base import PolicyState, RuleAgent
from aoi_agents.agent.budgets import choice_if_allowed
from aoi_agents.mdp.one_slot import usual_actions
from aoi_agents.mdp.terminal import SOLVABLE
from aoi_agents.mdp.view import Inference, View
from aoi_gym import Scenario
from aoi_gym.jit.compiler import kernel


@kernel
def _in_turn(actions: np.ndarray, view: View, state: PolicyState, out: np.ndarray) -> None:
    turn = state.memory[0]
    for k in range(len(out)):
        for i in range(len(turn)):
            n = int(turn[i]) % len(view.a)
            out[k, i] = choice_if_allowed(view, n, actions[n], i)
            turn[i] += 1


class RoundRobin(RuleAgent):
    """Serves terminal ``t mod N``, whatever the state. A terminal needs only a clock for that.

    With K channels it serves the next K terminals.
    """

    decentralized, assumes = True, ("numbers",)
    reads_scenario = reads_traffic = False
    handles = SOLVABLE
    inference = Inference(None, None)
    decide = staticmethod(_in_turn)

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.initial_memory = np.zeros(1)
        self.constants = usual_actions(scenario)
