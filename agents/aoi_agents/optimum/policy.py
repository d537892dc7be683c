"""The policy that ``solve`` finds. Beyond its age caps it plays whittle, so it starves nobody."""

from typing import Any

import numpy as np

from aoi_agents.optimum.product_policy import play_whittle
from aoi_agents.optimum.states import Arms, pack, sorted_arm
from aoi_agents.scoring.agent import PolicyState, RuleAgent
from aoi_agents.theory.beliefs import View
from aoi_agents.theory.weighted_index import index_terms
from aoi_gym import Scenario
from aoi_gym.support.compiler import kernel


@kernel
def _encode(arms: Arms, a: np.ndarray, d: np.ndarray, codes: np.ndarray) -> bool:
    """Returns whether every terminal is within its cap."""
    for arm in range(len(codes)):
        n = arms.terminal[arm]
        if a[n] + d[n] > arms.cap[arm]:
            return False
        codes[arm] = arms.code[arm, int(a[n]), int(a[n] + d[n])]
        if codes[arm] < 0:
            return False
    return True


@kernel
def _follow_table(constants: Any, view: View, state: PolicyState, out: np.ndarray) -> None:
    terms, arms, keys, choices = constants
    play_whittle(terms, view, state, out)
    for i in range(out.shape[1]):
        codes = state.memory[2:, i]
        if _encode(arms, view.a[:, i], view.d[:, i], codes):
            key = pack(arms.first, arms.radix, codes)
            row = np.searchsorted(keys, key)
            if row < len(keys) and keys[row] == key:
                for arm in range(len(codes)):
                    if sorted_arm(arms.first, codes, arm) == choices[row]:
                        out[0, i] = arms.terminal[arm]


class Optimal(RuleAgent):
    """In the state with ``keys[i]``, it serves the arm ``choices[i]``."""

    handles = ()
    decide = staticmethod(_follow_table)

    def __init__(
        self, scenario: Scenario, arms: Arms, keys: np.ndarray, choices: np.ndarray
    ) -> None:
        super().__init__(scenario)
        order = np.argsort(keys)
        self.constants = (index_terms(scenario), arms, keys[order], choices[order])
        self.initial_memory = np.zeros(2 + scenario.n_terminals)  # whittle's, and the local states
