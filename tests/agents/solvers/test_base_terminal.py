"""The decoupled model: the paper's closed forms, the exact index and the bound."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import aoi_agents
import reference
from aoi_agents import decoupled_cost, decoupled_threshold, exact_whittle_index, whittle_index
from aoi_agents.mdp.terminal import class_of_each_terminal
from aoi_agents.solvers.relaxation import base_index
from aoi_agents.solvers.relaxation.base_subproblem import (
    base_subproblem,
    fill_advantages,
    solve_base,
)
from aoi_gym import InputError, Scenario


def priced(price, cap, *terminal):
    """States, the least cost, and how much better sending is than idling."""
    a, d, transitions, (idle, send) = reference.terminal_mdp(cap, *terminal)
    cost, q = reference.value_iteration(transitions, (idle, send + price))
    return a, d, cost, q[0] - q[1]


@given(st.floats(0.001, 1))
def test_the_index_is_the_papers_formula(rate):
    a, d = np.arange(1, 40)[:, None], np.arange(60)
    np.testing.assert_allclose(whittle_index(a, d, rate), reference.paper_index(a, d, rate))


def test_known_values():
    assert whittle_index(2, 6, 0.5) == pytest.approx(15.889, abs=5e-4)
    assert exact_whittle_index(2, 6, 0.5) == pytest.approx(16)
    assert exact_whittle_index(1, 1, 0.5, success_prob=0.6) == pytest.approx(1.6)
    price = 4.5**2 / 2 + 1.5 * 4.5
    assert decoupled_cost(price, 0.5) == pytest.approx(6.5)
    assert priced(price, 50, 0.5)[2] == pytest.approx(6.47917, abs=1e-5)


@pytest.mark.parametrize(("rate", "beta"), [(0.5, 4), (0.8, 7), (0.35, 3), (1.0, 5)])
def test_thresholds_and_cost_against_value_iteration(rate, beta):
    price = beta**2 / 2 + (1 / rate - 0.5) * beta
    a, d, cost, advantage = priced(price, 70, rate)
    assert decoupled_cost(price, rate) == pytest.approx(cost, abs=1e-6)
    excess = d - decoupled_threshold(a, price, rate)
    decided = (a + d < 35) & (abs(excess) > 1e-6)
    np.testing.assert_array_equal(advantage[decided] > 0, excess[decided] > 0)


@pytest.mark.parametrize("terminal", [(0.5,), (0.5, 0.6), (0.5, 0.8, 3)])
def test_indexability_against_value_iteration(terminal):
    was_idle = False
    for price in np.geomspace(0.3, 40, 12):
        a, d, _, advantage = priced(price, 70, *terminal)
        inner = a + d < 16
        idle = advantage[inner] < 0
        assert (idle >= was_idle).all()
        np.testing.assert_array_equal(
            idle, exact_whittle_index(a[inner], d[inner], *terminal) < price
        )
        was_idle = idle


@pytest.mark.parametrize(
    ("terminal", "cap"), [((0.5,), 40), ((0.7, 0.6), 42), ((0.6, 1.0, 3), 42), ((0.6, 0.8, 2), 40)]
)
def test_the_exact_index_agrees_with_markovianbandit(terminal, cap):
    a, d, (idle, send), (idle_cost, send_cost) = reference.terminal_mdp(cap, *terminal)
    with np.errstate():  # the import changes it for the whole process
        import markovianbandit

    matrices = (idle.toarray(), send.toarray(), -1.0 * idle_cost, -1.0 * send_cost)
    bandit = markovianbandit.restless_bandit_from_P0P1_R0R1(*matrices)
    with np.errstate(all="ignore"):  # it also computes with unset memory, and drops that part
        theirs = bandit.whittle_indices(check_indexability=False)
    inner = (a + d <= 12) & (d > 0)
    ours = exact_whittle_index(a[inner], d[inner], *terminal)
    np.testing.assert_allclose(ours, theirs[inner], atol=1e-4, rtol=0)
    agent = aoi_agents.make("whittle-exact", Scenario(1, *terminal[:2], 1, *terminal[2:]))
    table = agent.constants.scores.reshape(-1, agent.constants.state_index.strides[0, 0]).T
    np.testing.assert_allclose(table[a[inner] - 1, d[inner]], theirs[inner], atol=1e-4, rtol=0)


def test_interpolated_indices_are_close_to_refined_ones():
    (terminal,) = class_of_each_terminal(Scenario(1, 0.3, 0.6, burst_length=4))
    ages, gains = np.array([1, 2, 5, 30]), np.arange(49, 120, 7)
    rough, fine = (base_index.index_table(terminal, ages, gains, (n, n)) for n in (0, np.inf))
    np.testing.assert_allclose(rough, fine, rtol=1e-3)


def test_a_terminal_that_is_not_indexable_is_reported(monkeypatch):
    def gain(problem, a, d):  # the second state keeps the scan going while the first comes back
        return 10.0 if d == 2 else 5.0 * (prices[-1] < 1 or 2 < prices[-1] < 3)

    prices = []
    monkeypatch.setattr(base_index, "_try_prices", base_index._try_prices.py_func)
    monkeypatch.setattr(base_index, "solve_base", lambda problem, price: prices.append(price))
    monkeypatch.setattr(base_index, "advantage_if_last_try", gain)
    monkeypatch.setattr(base_index, "extend_values", lambda *_: None)
    with pytest.raises(aoi_agents.NotIndexableError, match="at price 2"):
        exact_whittle_index(1, [1, 2], 0.5)


@given(reference.scenarios(1, lowest_rate=0.5), st.floats(0, 30))
def test_cost_and_gains_against_value_iteration(scenario, price):
    burst = scenario.burst_length and scenario.burst_length[0]
    a, d, cost, advantage = priced(price, 64, *scenario.arrival_rate, *scenario.success_prob, burst)
    problem, table = base_subproblem(class_of_each_terminal(scenario)[0], 64), np.empty((8, 8))
    assert solve_base(problem, price) == pytest.approx(cost, abs=1e-6)
    fill_advantages(problem, np.arange(1, 9), np.arange(8), table)
    inner = (a <= 8) & (d < 8)
    np.testing.assert_allclose(table[a[inner] - 1, d[inner]], advantage[inner] + price, atol=1e-4)


@settings(max_examples=100)
@given(st.floats(0.1, 0.9), st.floats(0.4, 1), st.floats(1, 20), st.floats(0, 1e4))
def test_any_terminal_converges_to_one_cost_from_any_guess(rate, success, burst, price):
    (terminal,) = class_of_each_terminal(
        Scenario(1, rate, success, 1, max(burst, rate / (1 - rate)))
    )
    cold, warm = (base_subproblem(terminal, 2000) for _ in range(2))
    solve_base(warm, 300.0)
    assert solve_base(cold, price) == pytest.approx(solve_base(warm, price), rel=1e-8)


@pytest.mark.parametrize(("name", "bound"), reference.column("bound"))
def test_reference_bounds(name, bound):
    assert aoi_agents.lower_bound(reference.scenario(name)) == pytest.approx(bound, abs=1e-3)


def test_the_bound_is_tight_when_every_packet_is_fresh():
    assert aoi_agents.lower_bound(Scenario(1000, 1)) == pytest.approx(500.5)


@pytest.mark.parametrize("arguments", [(0, 1, 0.5), (1, -1, 0.5), (1, 1, 0), (1, 1, np.nan)])
def test_bad_arguments(arguments):
    for index in (whittle_index, exact_whittle_index):
        with pytest.raises(InputError, match="Give"):
            index(*arguments)


@pytest.mark.parametrize(("rate", "burst"), [(0.3, 1000), (0.5, 1000), (0.9, 5000)])
def test_long_bursts_have_a_bound_just_above_the_packets_own_age(rate, burst):
    """No AoI is below the packet's age, and round robin adds (N - 1) / 2 to that."""
    packet_age = 1 + burst * (1 - rate) ** 2 / rate
    bound = aoi_agents.lower_bound(Scenario(10, rate, burst_length=burst))
    assert packet_age + 4.5 * rate**2 / 2 < bound < packet_age + 4.5
