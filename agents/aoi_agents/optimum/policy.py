"""The policy that ``solve`` finds. Beyond its age caps it plays whittle, so it starves nobody."""

from typing import Any

import numpy as np

from aoi_agents.optimum.product_policy import play_whittle
from aoi_agents.optimum.states import Seats, pack, sorted_seat
from aoi_agents.scoring.agent import PolicyState, RuleAgent
from aoi_agents.theory.beliefs import View
from aoi_agents.theory.weighted_index import index_terms
from aoi_gym import Scenario
from aoi_gym.support.compiler import kernel


@kernel
def _encode(seats: Seats, a: np.ndarray, d: np.ndarray, codes: np.ndarray) -> bool:
    """Returns whether every terminal is within its cap."""
    for seat in range(len(codes)):
        n = seats.terminal[seat]
        if a[n] + d[n] > seats.cap[seat]:
            return False
        codes[seat] = seats.code[seat, int(a[n]), int(a[n] + d[n])]
        if codes[seat] < 0:
            return False
    return True


@kernel
def _follow_table(constants: Any, view: View, state: PolicyState, out: np.ndarray) -> None:
    terms, seats, keys, choices = constants
    play_whittle(terms, view, state, out)
    for i in range(out.shape[1]):
        codes = state.memory[2:, i]
        if _encode(seats, view.a[:, i], view.d[:, i], codes):
            key = pack(seats.first, seats.radix, codes)
            row = np.searchsorted(keys, key)
            if row < len(keys) and keys[row] == key:
                for seat in range(len(codes)):
                    if sorted_seat(seats.first, codes, seat) == choices[row]:
                        out[0, i] = seats.terminal[seat]


class Optimal(RuleAgent):
    """In the state with ``keys[i]``, it serves the seat ``choices[i]``."""

    handles = ()
    decide = staticmethod(_follow_table)

    def __init__(
        self, scenario: Scenario, seats: Seats, keys: np.ndarray, choices: np.ndarray
    ) -> None:
        super().__init__(scenario)
        order = np.argsort(keys)
        self.constants = (index_terms(scenario), seats, keys[order], choices[order])
        self.initial_memory = np.zeros(2 + scenario.n_terminals)  # whittle's, and the local states
