"""RR-ONE: round robin with one-packet buffers."""

import numpy as np

from aoi_agents.scoring.agent import PolicyState, RuleAgent
from aoi_gym import Scenario
from aoi_gym.support.compiler import kernel


@kernel
def _in_turn(
    constants: tuple, a: np.ndarray, d: np.ndarray, state: PolicyState, out: np.ndarray
) -> None:
    slot = state.memory[0]
    for i in range(len(slot)):
        out[0, i] = int(slot[i]) % len(a)
        slot[i] += 1


class RoundRobin(RuleAgent):
    """Serves terminal ``t mod N``, whatever the state. A terminal needs only a clock for that."""

    decentralized = True
    reads_scenario = False
    decide = staticmethod(_in_turn)

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.initial_memory = np.zeros(1)
