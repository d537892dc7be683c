"""The arm is the simulator's terminal, and the state index finds what an agent sees in it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import extended_reference
from aoi_agents import make
from aoi_agents.mdp.arm import built_in_arm, choose_truncation, count_states
from aoi_agents.mdp.state_index import grid_of, locate, state_index
from aoi_agents.mdp.terminal import TerminalClass, class_of_each_terminal
from aoi_agents.mdp.truncation import Truncation, age_cap
from aoi_agents.mdp.view import coordinate_names
from aoi_gym import MultiAccessAoIVectorEnv
from aoi_gym.jit.compiler import kernel
from extended_reference import COMBINED


@given(extended_reference.scenarios(1), st.booleans())
def test_every_row_is_a_distribution_and_the_states_were_counted(scenario, is_dense):
    (terminal,) = class_of_each_terminal(scenario)
    truncation = Truncation.at(9, 1e-3) if is_dense else choose_truncation(terminal, 3, 2000, True)
    arm = built_in_arm(terminal, truncation)
    np.testing.assert_allclose(arm.expected(np.ones(arm.n_states)), 1, atol=1e-10)
    assert arm.start.sum() == pytest.approx(1)
    assert arm.n_states <= count_states(terminal, truncation)


@kernel
def fill_cells(index, view, cells):
    for n in range(len(view.a)):
        for i in range(view.a.shape[1]):
            cells[n, i] = locate(index, view, n, i)[0]


@pytest.mark.parametrize("name", ["polled", "seen"])
def test_the_simulator_moves_and_charges_as_the_arms_say(name):
    """For any f, f(next state) - (P_u f)(state) has mean 0. So has the cost less c(s, u)."""
    scenario, rng = COMBINED[name], np.random.default_rng(0)
    terminals, count = class_of_each_terminal(scenario), scenario.n_terminals
    arms = [built_in_arm(each, Truncation.at(40, 1e-9)) for each in terminals]
    axes, states = zip(*map(grid_of, arms), strict=True)
    names = coordinate_names(scenario.columns())
    index = state_index(list(zip(terminals, axes, strict=True)), np.arange(count), names)
    state_of = np.concatenate([each.ravel() for each in states])
    env, agent = MultiAccessAoIVectorEnv(500, scenario), make("whittle", scenario)

    def found(observations):
        fill_cells(index, agent._view(observations), cells := np.empty((count, 500), np.int64))
        return state_of[cells]

    actions = rng.integers(count + 1, size=(30, 500))
    path, costs = [found(env.reset(seed=0)[0])], []
    for each in actions:
        observations, rewards, *_ = env.step(each)
        path.append(found(observations)), costs.append(-rewards)
    errors, cost_errors = [], np.array(costs)
    for n, arm in enumerate(arms):
        own, sends = np.array(path)[:, n], 1 * (actions == n)
        cost_errors -= scenario.weight[n] / count * arm.costs[sends, own[:-1]]
        for f in (*(x for x in arm.columns.values() if np.ptp(x)), rng.random(arm.n_states)):
            errors.append(f[own[1:]] - arm.expected(f)[sends, own[:-1]])
    for each in (cost_errors, *errors):
        assert np.abs(each).max() < 1e-3 or stats.ttest_1samp(each.ravel(), 0).pvalue > 1e-4


@pytest.mark.parametrize("tail_probability", [1e-2, 1e-6])
@pytest.mark.parametrize(("rate", "success"), [(0.05, 1), (1, 0.2), (0.3, 0.9)])
def test_the_cap_leaves_out_about_its_tail_probability(rate, success, tail_probability):
    """A terminal that always sends has the AoI of a packet's age plus a run of losses."""
    cap = age_cap(TerminalClass((rate,), success), 1, tail_probability)
    losses = np.arange(cap)
    within = stats.geom.pmf(losses + 1, success) @ (1 - (1 - rate) ** (cap - losses))
    assert tail_probability / 10 < 1 - within < 1.1 * tail_probability
