"""The policy that ``solve`` finds. Beyond its age caps it plays whittle, so it starves nobody."""

from typing import Any

import numpy as np

from aoi_agents.agent.base import PolicyState, RuleAgent
from aoi_agents.agent.weighted_index import index_terms
from aoi_agents.mdp.view import View
from aoi_agents.solvers.optimum.base.states import BaseArms, pack, sorted_arm
from aoi_agents.solvers.optimum.policy import play_whittle
from aoi_gym import Scenario
from aoi_gym.jit.compiler import kernel


@kernel
def _encode(arms: BaseArms, a: np.ndarray, d: np.ndarray, local_states: np.ndarray) -> bool:
    """Find the local states, and return whether every terminal is within its cap."""
    for arm in range(len(local_states)):
        n = arms.terminal[arm]
        if a[n] + d[n] > arms.cap[arm]:
            return False
        local_states[arm] = arms.local_of[arm, int(a[n]), int(a[n] + d[n])]
        if local_states[arm] < 0:
            return False
    return True


@kernel
def _follow_table(constants: Any, view: View, state: PolicyState, out: np.ndarray) -> None:
    terms, arms, keys, choices = constants
    play_whittle(terms, view, state, out)
    for i in range(out.shape[1]):
        local_states = state.memory[2:, i]
        if _encode(arms, view.a[:, i], view.d[:, i], local_states):
            key = pack(arms.first, arms.radix, local_states)
            row = np.searchsorted(keys, key)
            if row < len(keys) and keys[row] == key:
                for arm in range(len(local_states)):
                    if sorted_arm(arms.first, local_states, arm) == choices[row]:
                        out[0, i] = arms.terminal[arm]


class Optimal(RuleAgent):
    """In the state with ``keys[i]``, it serves the arm ``choices[i]``."""

    handles = ()
    decide = staticmethod(_follow_table)

    def __init__(
        self, scenario: Scenario, arms: BaseArms, keys: np.ndarray, choices: np.ndarray
    ) -> None:
        super().__init__(scenario)
        order = np.argsort(keys)
        self.constants = (index_terms(scenario), arms, keys[order], choices[order])
        self.initial_memory = np.zeros(2 + scenario.n_terminals)  # whittle's, and the local states
