"""The optimal policy of terminal models, as an agent."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from aoi_agents.agent.base import PolicyState
from aoi_agents.agent.budgets import at_fixed_charges
from aoi_agents.agent.state_ranking import StateRanking, if_positive, serve_best_states
from aoi_agents.mdp.view import View
from aoi_agents.solvers.optimum.policy import JointChoices, joint_choices, take_choice
from aoi_agents.solvers.optimum.reachable import JointAction
from aoi_gym import Scenario
from aoi_gym.jit.compiler import kernel

_LEFT_OUT = -(2**56)  # which keeps any sum of parts below 0


class _JointTable(NamedTuple):
    parts: np.ndarray  # [state of each terminal] its part of the joint state's number
    firsts: np.ndarray  # [terminal] where its states begin there
    choices: JointChoices


@kernel
def _follow_table(constants: Any, view: View, state: PolicyState, out: np.ndarray) -> None:
    scores, table = constants
    serve_best_states(scores, view, state, out)
    for i in range(out.shape[1]):
        joint = 0
        for n in range(len(table.firsts)):
            joint += table.parts[table.firsts[n] + view.coordinates[0][n, i]]
        if joint >= 0:
            take_choice(table.choices, joint, state, out, i)


class ModelOptimal(StateRanking):
    """In a joint state that was not solved for, it serves the largest of the ``advantages``."""

    decide = staticmethod(_follow_table)

    def __init__(
        self,
        scenario: Scenario,
        advantages: Sequence[np.ndarray],
        kept_states: Sequence[np.ndarray],
        actions: list[JointAction],
        found: Mapping[str, Any],
    ) -> None:
        tables = list(map(if_positive, advantages))
        super().__init__(scenario, tables, np.arange(len(tables)), are_savings=True)
        if "charges" in found:
            self.accounts = at_fixed_charges(scenario, found["charges"])
        parts = [np.full(each.shape[1], _LEFT_OUT) for each in advantages]
        for n, states in enumerate(kept_states):
            parts[n][states] = np.arange(len(states)) * math.prod(map(len, kept_states[n + 1 :]))
        firsts = self.constants.firsts.astype(np.int64)
        choices = joint_choices(found, actions, scenario)
        self.constants = self.constants, _JointTable(np.hstack(parts), firsts, choices)
