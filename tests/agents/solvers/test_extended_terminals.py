"""One arm serves the bound, the indices and the solver, for every feature."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

import extended_reference
import reference
from aoi_agents import (
    NotIndexableError,
    TooLargeError,
    evaluate,
    exact_whittle_index,
    lower_bound,
    make,
    randomized_aoi,
    solve,
)
from aoi_agents.baselines.scheduling.whittle_exact import prices_to_scan
from aoi_agents.mdp import terminal
from aoi_agents.mdp.arm import built_in_arm, choose_truncation, is_far_from_edges
from aoi_agents.mdp.state_index import grid_of
from aoi_agents.solvers.optimum.limits import Limits
from aoi_agents.solvers.optimum.problem import JointProblem
from aoi_agents.solvers.relaxation.base_subproblem import base_subproblem, solve_base
from aoi_agents.solvers.relaxation.index_scan import scan_indices
from aoi_agents.solvers.relaxation.subproblem import LagrangianSubproblem
from aoi_gym import InputError, Scenario
from extended_reference import BUILT_IN, SMALL


def least_cost(own, price):
    arm = built_in_arm(own, choose_truncation(own, own.threshold(price)))
    return LagrangianSubproblem(arm).solve(price)


def scanned_indices(scenario, time):
    """The first terminal's axes, and its index in each cell of them."""
    own = terminal.terminal_classes(scenario)[0][0]
    arm = built_in_arm(own, choose_truncation(own, time))
    indices = scan_indices(arm, prices_to_scan(own, time), is_far_from_edges(own, arm, time))
    axes, states = grid_of(arm)
    return axes, indices[states]


def by_plain_iteration(mdp, price, tolerance=1e-8):
    _, moves, (idle, send) = mdp
    return reference.value_iteration(moves, (idle, send + price), tolerance=tolerance)


@pytest.mark.parametrize(("scenario", "optimum", "bound"), SMALL.values(), ids=SMALL)
def test_reference_optima_and_bounds(scenario, optimum, bound):
    solution = solve(scenario)
    assert solution.mean_cost == pytest.approx(optimum, abs=1e-4)
    assert solution.error <= 1e-4
    assert lower_bound(scenario) == pytest.approx(bound, abs=1e-3)


@pytest.mark.parametrize("name", [name for name in BUILT_IN if name != "polled-10"])
def test_the_built_in_scenarios_bounds(name):
    assert lower_bound(name) == pytest.approx(BUILT_IN[name][0], abs=1e-3)


def polled_rare_terminal(price, cap):
    """At rate 0.05 without losses, a policy is a wait k for each age c that was last delivered."""
    c, k, rate = np.arange(1, cap + 1)[:, None], np.arange(1, 120), 0.05
    fresh, none, values = rate * (1 - rate) ** (k - 1), (1 - rate) ** k, np.zeros(cap + 120)
    aoi = np.minimum(c + k, cap)
    cycle = np.cumsum(aoi, axis=1) - aoi + np.cumsum(fresh * k) + none * aoi + price
    while True:  # per slot of each cycle, as is usual for a semi-Markov process
        ahead = np.cumsum(fresh * values[k - 1]) + none * values[aoi - 1]
        change = ((cycle + ahead - values[:cap, None]) / k).min(axis=1)
        if np.ptp(change) < 1e-6:
            return change.mean()
        values[:cap] += change - change[0]


def test_polled_10s_reference_bound_has_too_low_a_cap():
    """Its rare terminals' ages pass 130 often enough to matter. Without a cap it is 15.601."""
    busy = extended_reference.terminal_mdp(Scenario.load("polled-10"), 9, cap=34)

    def bound(cap):
        def at(price):
            return (
                polled_rare_terminal(price, cap) + by_plain_iteration(busy, price, 1e-6)[0]
            ) / 2 - price / 10

        return -minimize_scalar(lambda x: -at(x), bounds=(45, 65), options={"xatol": 0.3}).fun

    assert bound(132) == pytest.approx(BUILT_IN["polled-10"][0], abs=1e-3)
    assert lower_bound("polled-10") == pytest.approx(bound(300), abs=1e-3)


@settings(max_examples=30)
@given(extended_reference.scenarios(1), st.floats(0, 8))
def test_any_terminals_least_cost_against_plain_iteration(scenario, price):
    expected = by_plain_iteration(
        extended_reference.terminal_mdp(scenario, 0, cap=28), price, 1e-6
    )[0]
    own = terminal.terminal_classes(scenario)[0][0]
    assert least_cost(own, price) == pytest.approx(expected, rel=2e-4, abs=1e-5)


@given(reference.scenarios(1, lowest_rate=0.1), st.floats(0, 300))
def test_the_base_terminals_own_solver_agrees(scenario, price):
    own = terminal.terminal_classes(scenario)[0][0]
    expected = solve_base(base_subproblem(own, 400), price)
    assert least_cost(own, price) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("name", ["pair-mixed", "lossy-pair", "bursty-pair"])
def test_the_base_networks_own_solver_agrees(name):
    found = JointProblem(reference.scenario(name), Limits(1e-4, 8, 1e12)).solved()
    assert found["mean"] == pytest.approx(reference.TABLE[name]["optimum"], abs=1e-4)


def test_the_scanned_index_agrees_with_the_base_terminals_own():
    table = scanned_indices(Scenario(1, 0.5, 0.8, burst_length=3), 20)[1][..., 0, 0].T
    a, d = np.arange(1, 6)[:, None], np.arange(12)
    np.testing.assert_allclose(
        table[:5, :12], exact_whittle_index(a, d, 0.5, 0.8, 3), rtol=5e-3, atol=1e-9
    )


@pytest.mark.parametrize("name", ["periodic", "outages-hidden", "packets-hidden", "square"])
def test_an_index_is_the_price_at_which_sending_stops(name):
    scenario = SMALL[name][0]
    mdp = extended_reference.terminal_mdp(scenario, 0, cap=36)
    axes, table = scanned_indices(scenario, 8)
    young = [n for n, ((x, y), _, _) in enumerate(mdp[0]) if max(x, y) <= 6]
    indices = []
    for (x, y), good, _ in (mdp[0][n] for n in young):
        row, column = (x - 1, y - x) if scenario.sees_packets else (y, x - 1)
        indices.append(table[column, row, np.abs(axes["channel_good"] - good).argmin(), 0])
    for price in (0.7, 2.3, 6.1, 14.0):
        idle, send = by_plain_iteration(mdp, price)[1][:, young]
        is_clear = np.abs(np.array(indices) / price - 1) > 0.01
        np.testing.assert_array_equal(
            (send < idle)[is_clear], (np.array(indices) > price)[is_clear]
        )


def test_factory_24s_control_loops_are_not_indexable():
    with pytest.raises(NotIndexableError, match="Use lagrange"):
        make(
            "whittle-exact",
            Scenario(2, None, 0.8, period=6, jitter=1, outage_length=4, deadline=10),
        )
    mdp = extended_reference.terminal_mdp(Scenario.load("factory-24"), 0, cap=12)
    advantages = np.array(
        [-np.diff(by_plain_iteration(mdp, x)[1], axis=0)[0] for x in np.arange(0.25, 4, 0.25)]
    )
    has_stopped = np.maximum.accumulate(advantages < -1e-3)
    assert (has_stopped & (advantages > 1e-3)).any()


def refusals_among(examples, scenarios, check):
    """The share of drawn scenarios on which ``check`` met a problem that is too large."""
    were_refused = []

    @settings(max_examples=examples)
    @given(scenarios)
    def check_each(scenario):
        try:
            check(scenario)
        except TooLargeError:
            were_refused.append(True)
        else:
            were_refused.append(False)

    check_each()
    return np.mean(were_refused)


def test_the_reported_error_covers_the_real_one_and_the_bound_is_below():
    def check(scenario):
        rough = solve(scenario, 3e-2)
        assert lower_bound(scenario) <= rough.mean_cost + rough.error + 1e-6
        fine = solve(scenario, 1e-4, memory_gb=0.1)
        assert abs(rough.mean_cost - fine.mean_cost) <= rough.error + fine.error

    assert refusals_among(12, extended_reference.scenarios(2), check) <= 1 / 3


@pytest.mark.slow
def test_bound_then_optimum_then_every_agent():
    assert refusals_among(60, extended_reference.scenarios(3), check_their_order) <= 0.5


def check_their_order(scenario):
    solution = solve(scenario, 1e-2, memory_gb=0.3, most_updates=5e8)
    assert lower_bound(scenario) <= solution.mean_cost + solution.error + 1e-6
    for agent in (solution.policy, "whittle", "lagrange:price=1"):
        score = evaluate(agent, scenario, 200_000)
        allowed = solution.error + 2 * score.cost_ci95 + 1e-4
        assert score.mean_cost >= solution.mean_cost - allowed
        assert isinstance(agent, str) or score.mean_cost <= solution.mean_cost + allowed + 1e-2


def test_the_optimal_policy_does_not_wait_for_the_truncations_free_delivery():
    fields = {"weight": (1, 1, 3), "age_power": (None, 2, None), "sees_packets": False}
    policy = solve(Scenario(3, 1, (0.85, 0.85, 1), **fields), 1e-2).policy
    for aoi in range(14, 45):  # The first terminal's table ends at 14.
        assert policy.predict(np.array([aoi, aoi - 1, 2, 1, 3, 2]))[0] == 0


def test_a_solutions_other_means():
    scenario = SMALL["square"][0]
    solution = solve(scenario)
    best, whittle = (evaluate(agent, scenario) for agent in (solution.policy, "whittle"))
    assert solution.mean_aoi == pytest.approx(best.mean_aoi, abs=2 * best.ci95)
    assert solution.whittle_aoi == pytest.approx(whittle.mean_aoi, abs=2 * whittle.ci95)
    assert solution.whittle_cost == pytest.approx(whittle.mean_cost, abs=2 * whittle.cost_ci95)
    assert solution.mean_aoi < solution.mean_cost < solution.whittle_cost


@pytest.mark.parametrize(
    ("scenario", "low", "high"),
    [
        # Polls go by the root of the AoI, which cuts the mean wait of N / 2 by a factor of pi / 4.
        (Scenario(4, 0.01, sees_packets=False), 99.5 + np.pi / 2 - 0.05, 99.5 + np.pi / 2 + 0.05),
        (Scenario(4, 0.3, 0.9, deadline=500), 0, 1e-9),
        (Scenario(20, 0.5, deadline=3), 0.85 - 1e-5, 0.85),  # a delivery saves at most 3 slots
        (Scenario(3, 0.5, 0.8, channels=3), 2.25 - 1e-6, 2.25 + 1e-6),
        (Scenario(1, 0.5, 0.6, outage_length=30), 2 + 0.4 * 30 - 0.01, 2 + 0.4 * 30 + 1e-4),
    ],
)
def test_bounds_at_the_edges(scenario, low, high):
    assert low - 1e-9 <= lower_bound(scenario) <= high + 1e-4


def test_without_jitter_there_is_a_bound_but_no_optimum():
    scenario = Scenario(2, period=3)
    with pytest.raises(InputError, match="depends on those"):
        solve(scenario)
    assert lower_bound(scenario) == pytest.approx(2)


def test_a_feature_that_the_arm_does_not_describe_is_refused(monkeypatch):
    with pytest.raises(InputError, match="does not handle harvest_rate, battery"):
        randomized_aoi(Scenario.load("harvest-10"))
    monkeypatch.setattr(terminal, "SOLVABLE", ("channels",))
    for solver in (lower_bound, solve):
        with pytest.raises(InputError, match="does not handle deadline"):
            solver(Scenario(2, 0.61, deadline=5))
