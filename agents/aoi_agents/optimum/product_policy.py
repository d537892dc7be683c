"""Policies on the product of the terminals' MDPs: the optimal one as an agent, and any agent's."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from aoi_agents.optimum.product import Factor
from aoi_agents.scoring.agent import PolicyState, RuleAgent
from aoi_agents.scoring.ranking import RankingAgent, highest
from aoi_agents.theory.beliefs import View, infer
from aoi_agents.theory.locating import Atlas, atlas_of, locate
from aoi_agents.theory.weighted_index import index_terms, weighted_index
from aoi_gym import Scenario
from aoi_gym.support.compiler import kernel

_STATES_AT_ONCE = 2**14
_MOST_OVERRUN = 3.0  # times a terminal's cap
play_whittle = highest(weighted_index)


class _Table(NamedTuple):
    atlas: Atlas
    places: np.ndarray  # [state of the atlas] its part of the joint state's number, or -1
    choices: np.ndarray  # [joint state]
    actions: np.ndarray  # [choice, channel]


@kernel
def _follow_table(constants: Any, view: View, state: PolicyState, out: np.ndarray) -> None:
    terms, table = constants
    play_whittle(terms, view, state, out)
    for i in range(out.shape[1]):
        joint, is_known = 0, True
        for n in range(len(view.a)):
            own, _, _, overrun = locate(table.atlas, view, n, i)
            joint += table.places[own]
            is_known &= (table.places[own] >= 0) & (overrun <= _MOST_OVERRUN)
        for k in range(len(out) if is_known else 0):
            out[k, i] = table.actions[table.choices[joint], k]


def _as_actions(sets: list[tuple[int, ...]], scenario: Scenario) -> np.ndarray:
    nobody = (scenario.n_terminals,) * scenario.channels
    return np.array([(each + nobody)[: scenario.channels] for each in sets])


class ProductOptimal(RankingAgent):
    """A terminal past its cap counts as at the cap, as it does in the problem that was solved.

    Far past it the agent plays whittle, so that it starves nobody by mistake.
    """

    decide = staticmethod(_follow_table)

    def __init__(
        self,
        scenario: Scenario,
        factors: Sequence[Factor],
        sets: list[tuple[int, ...]],
        choices: np.ndarray,
    ) -> None:
        places = []
        for n, (mdp, states, *_) in enumerate(factors):
            places.append(np.full(len(mdp.aoi) * len(mdp.chance), -1))
            stride = math.prod(len(later.states) for later in factors[n + 1 :])
            places[n][states] = np.arange(len(states)) * stride
        atlas = atlas_of([each.mdp for each in factors], np.arange(len(factors)))
        table = _Table(atlas, np.concatenate(places), choices, _as_actions(sets, scenario))
        super().__init__(scenario, (index_terms(scenario), table))


class ExactWhittle(RankingAgent):
    decide = staticmethod(play_whittle)

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario, index_terms(scenario))


def _columns(factor: Factor) -> dict[str, np.ndarray]:
    """What each state looks like."""
    mdp, (row, column) = factor.mdp, np.divmod(factor.nodes, len(factor.mdp.columns))
    ages = {"a": row + 1.0, "d": mdp.columns[column], "aoi": mdp.aoi[factor.nodes]}
    level = np.maximum(factor.sides // len(mdp.beliefs), not mdp.terminal.battery) * 1.0
    return ages | {
        "since_delivery": row * 1.0,
        "belief": mdp.chance[factor.sides],
        "battery": level,
    }


def choices_of(
    agent: RuleAgent, factors: Sequence[Factor], sets: list[tuple[int, ...]]
) -> np.ndarray:
    """Each joint state's place in ``sets``, for an agent that remembers nothing."""
    shape, own = [len(each.states) for each in factors], [_columns(each) for each in factors]
    bits = np.append(1 << np.arange(len(factors)), 0)  # the last is nobody's
    by_bits = np.zeros(2 ** len(factors), np.int32)
    by_bits[[bits[list(each)].sum() for each in sets]] = np.arange(len(sets))
    choices = np.empty(math.prod(shape), np.int32)
    state = agent.new_state(0, _STATES_AT_ONCE)
    view = agent.view_of(np.zeros((len(agent.spaces.columns), len(factors), _STATES_AT_ONCE)))
    actions = agent.blank_actions(_STATES_AT_ONCE)
    for first in range(0, len(choices), _STATES_AT_ONCE):
        joint = np.minimum(first + np.arange(_STATES_AT_ONCE), len(choices) - 1)
        for n, states in enumerate(np.unravel_index(joint, shape)):
            for name, values in own[n].items():
                if (column := getattr(view, name)) is not None:
                    column[n] = values[states]
        infer(agent.inference._replace(powers=None), view)
        agent.act_on(view, state, actions)
        choices[joint] = by_bits[bits[actions].sum(axis=0)]
    return choices
