"""The policy that ``solve`` finds. Beyond its age caps it plays whittle, so it starves nobody."""

from typing import Any

import numpy as np

from aoi_agents.agent import Mind, RuleAgent
from aoi_agents.baselines.whittle import Whittle, index_terms
from aoi_agents.theory.closed_forms import without_trace
from aoi_agents.theory.joint_states import Seats, pack, sorted_seat
from aoi_agents.theory.solver import DEFAULT_MEMORY_GB, DEFAULT_TOLERANCE, solve
from aoi_gym import Scenario
from aoi_gym.compiler import kernel

_play_whittle = Whittle.decide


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
def _follow_table(
    constants: Any, a: np.ndarray, d: np.ndarray, mind: Mind, out: np.ndarray
) -> None:
    terms, seats, keys, choices = constants
    _play_whittle(terms, a, d, mind, out)
    for i in range(a.shape[1]):
        codes = mind.notes[2:, i]
        if _encode(seats, a[:, i], d[:, i], codes):
            key = pack(seats.first, seats.radix, codes)
            row = np.searchsorted(keys, key)
            if row < len(keys) and keys[row] == key:
                for seat in range(len(codes)):
                    if sorted_seat(seats.first, codes, seat) == choices[row]:
                        out[0, i] = seats.terminal[seat]


class Optimal(RuleAgent):
    """On a trace, this is the optimal policy of the fitted model."""

    decide = staticmethod(_follow_table)

    def __init__(
        self,
        scenario: Scenario,
        tolerance: float = DEFAULT_TOLERANCE,
        memory_gb: float = DEFAULT_MEMORY_GB,
    ) -> None:
        super().__init__(scenario)
        solution = solve(without_trace(scenario), tolerance, memory_gb)
        self.constants = (index_terms(scenario), *solution.table())
        self.first_notes = np.zeros(2 + scenario.n_terminals)  # whittle's, and the local states
        self.parameters = {"tolerance": tolerance}
