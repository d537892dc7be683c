"""Policies on the joint state of several arms: the optimal one as an agent, and any agent's."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from aoi_agents.agent.base import PolicyState, RuleAgent
from aoi_agents.agent.budgets import at_fixed_charges
from aoi_agents.agent.ranking import RankingAgent, highest
from aoi_agents.agent.weighted_index import index_less_charge, index_terms
from aoi_agents.mdp.components.packets import is_delivered_for_free
from aoi_agents.mdp.state_index import StateIndex, grid_of, locate, state_index
from aoi_agents.mdp.terminal import class_of_each_terminal
from aoi_agents.mdp.view import View, coordinate_names, infer_ages, show_states
from aoi_agents.solvers.optimum.reachable import JointAction, ReachableArm
from aoi_gym import Scenario
from aoi_gym.jit.compiler import inlined, kernel
from aoi_gym.stages.tabular import choice_of
from aoi_gym.support.rng import uniform

_STATES_AT_ONCE = 2**14
_MOST_OVERRUN = 3.0  # times a terminal's cap
_UNREACHED = -1
play_whittle = highest(index_less_charge)


class JointChoices(NamedTuple):
    """With J joint actions, a state's entry is one of them, or J if it has none.

    Above J it is a *lottery* among them, which is drawn anew in each slot.
    """

    of_state: np.ndarray  # [joint state]
    lotteries: np.ndarray  # [lottery, joint action] the probabilities, summed up to each
    env_actions: np.ndarray  # [joint action, channel]


def joint_choices(
    found: Mapping[str, Any], actions: list[JointAction], scenario: Scenario
) -> JointChoices:
    sums = np.cumsum(found.get("lotteries", np.ones((0, 1))), axis=1)
    return JointChoices(found["choices"], sums / sums[:, -1:], _env_actions(actions, scenario))


def _env_actions(actions: list[JointAction], scenario: Scenario) -> np.ndarray:
    count, channels = scenario.n_terminals, scenario.channels
    nobody = [choice_of(0, scenario.n_actions, count)] * channels
    own = ([choice_of(n, u, count) for n, u in enumerate(each) if u] for each in actions)
    return np.array([[*each, *nobody][:channels] for each in own])


@inlined
def take_choice(choices: JointChoices, joint: int, state: PolicyState, out: Any, i: int) -> None:
    """Write that joint state's action for the env i, if it has one."""
    entry, count = np.int64(choices.of_state[joint]), len(choices.env_actions)
    if entry > count:
        lottery, draw, entry = choices.lotteries[entry - count - 1], uniform(state.stream[i], 0), 0  # type: ignore[assignment]
        while draw >= lottery[entry]:
            entry += 1
    for k in range(len(out) if entry < count else 0):
        out[k, i] = choices.env_actions[entry, k]


class _JointTable(NamedTuple):
    state_index: StateIndex
    parts: np.ndarray  # [cell] its part of the joint state's number, or _UNREACHED
    choices: JointChoices


@kernel
def _follow_table(constants: Any, view: View, state: PolicyState, out: np.ndarray) -> None:
    terms, table = constants
    play_whittle(terms, view, state, out)
    for i in range(out.shape[1]):
        joint, is_known = 0, True
        for n in range(len(view.a)):
            cell, _, _, overrun = locate(table.state_index, view, n, i)
            joint += table.parts[cell]
            is_known &= (table.parts[cell] != _UNREACHED) & (overrun <= _MOST_OVERRUN)
        if is_known:
            take_choice(table.choices, joint, state, out, i)


class JointOptimal(RankingAgent):
    """A terminal past its cap counts as at the cap, as it does in the problem that was solved.

    Far past it the agent plays whittle, so that it starves nobody by mistake. It also does where
    the table waits for a delivery that only the truncation gives.
    """

    decide = staticmethod(_follow_table)

    def __init__(
        self,
        scenario: Scenario,
        arms: Sequence[ReachableArm],
        actions: list[JointAction],
        found: Mapping[str, Any],
    ) -> None:
        tables, parts = [], []
        for n, terminal in enumerate(class_of_each_terminal(scenario)):
            (axes, cells), own = grid_of(arms[n].arm), np.full(arms[n].arm.n_states, _UNREACHED)
            stride = math.prod(len(later.states) for later in arms[n + 1 :])
            own[arms[n].states] = np.arange(len(arms[n].states)) * stride
            own[is_delivered_for_free(terminal, arms[n].arm.columns)] = _UNREACHED
            tables.append((terminal, axes))
            parts.append(own[cells.ravel()])
        index = state_index(tables, np.arange(len(arms)), coordinate_names(scenario.columns()))
        table = _JointTable(index, np.concatenate(parts), joint_choices(found, actions, scenario))
        super().__init__(scenario, (index_terms(scenario), table))
        if "charges" in found:
            self.accounts = at_fixed_charges(scenario, found["charges"])


class WhittleToSolve(RankingAgent):
    """The whittle agent, whose exact cost ``solve`` gives beside the optimum."""

    decide = staticmethod(play_whittle)

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario, index_terms(scenario))


def choices_of(
    agent: RuleAgent, arms: Sequence[ReachableArm], actions: list[JointAction]
) -> np.ndarray:
    """Return each joint state's place in ``actions``, for an agent that remembers nothing."""
    shape, names = [len(each.states) for each in arms], coordinate_names(agent.spaces.columns)
    assert agent.scenario.n_actions == 2
    bits = np.append(1 << np.arange(len(arms)), 0)  # The last is nobody's.
    by_bits = np.zeros(2 ** len(arms), np.int32)
    by_bits[np.array(actions) @ bits[:-1]] = np.arange(len(actions))
    choices = np.empty(math.prod(shape), np.int32)
    memory, served = agent.new_state(0, _STATES_AT_ONCE), agent.blank_actions(_STATES_AT_ONCE)
    blank = np.zeros((len(agent.spaces.columns), len(arms), _STATES_AT_ONCE))
    view = agent.view_of(blank.astype(np.uint32) if agent.spaces.stack else blank)
    for first in range(0, len(choices), _STATES_AT_ONCE):
        joint = np.minimum(first + np.arange(_STATES_AT_ONCE), len(choices) - 1)
        for n, own in enumerate(np.unravel_index(joint, shape)):
            states, columns = arms[n].states[own], arms[n].arm.columns
            if agent.spaces.stack:
                view.coordinates[0][n] = states
            else:
                show_states(view, names, n, {name: columns[name][states] for name in names})
        infer_ages(agent.inference.packets, view)
        agent.act_on(view, memory, served)
        choices[joint] = by_bits[bits[served].sum(axis=0)]
    return choices
