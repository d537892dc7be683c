import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings

import reference
from aoi_agents import TooLargeError, evaluate, lower_bound, make, solve
from aoi_agents.solvers.optimum.base import problem as base_problem
from aoi_agents.solvers.optimum.base.problem import BaseJointProblem
from aoi_agents.solvers.optimum.limits import Limits
from aoi_gym import MultiAccessAoIEnv, Scenario
from extended_reference import BUILT_IN


@pytest.mark.parametrize(("name", "optimum"), reference.column("optimum"))
def test_reference_optima(name, optimum):
    solution = solve(reference.scenario(name))
    assert solution.mean_aoi == pytest.approx(optimum, abs=1e-4)
    assert solution.error <= 1e-4
    score = evaluate(solution.policy, slots=400_000)
    assert score.mean_aoi == pytest.approx(optimum, abs=1.5 * score.ci95)


@pytest.mark.parametrize("name", ["pair", "pair-mixed", "trio", "halves", "bursty-pair"])
def test_whittles_exact_value(name):
    expected = reference.TABLE[name]["whittle"]
    assert solve(reference.scenario(name)).whittle_aoi == pytest.approx(expected, abs=1e-4)


def test_the_lossy_pairs_reference_lets_rounding_break_whittles_ties():
    """0.6 * 9 and 2.7 * 2 tie, but not in floating point. The lowest terminal should win."""
    scenario = reference.scenario("lossy-pair")
    a, d, transitions, costs = reference.joint_mdp(scenario, cap=26)
    index = np.array([[1 * 0.6], [3 * 0.9]]) * reference.paper_index(a, d, 0.5)

    def value(index):
        second = index[1] - 1e-9 * a[1] > index[0] - 1e-9 * a[0]
        return reference.value_iteration(transitions, costs, second.astype(int), 1e-6)[0]

    assert value(index) == pytest.approx(reference.TABLE["lossy-pair"]["whittle"], abs=1e-4)
    assert value(index.round(6)) == pytest.approx(solve(scenario).whittle_aoi, abs=1e-4)


@pytest.mark.parametrize(
    ("scenario", "expected"),
    [(Scenario(1, 0.01), 100), (Scenario(7, 1), 4), (Scenario(1, 0.5, 0.25), 5)],
)
def test_closed_forms(scenario, expected):
    assert solve(scenario).mean_aoi == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("light", [1e-2, 1e-3, 1e-4])
def test_a_light_terminal_is_not_starved_behind_its_cap(light):
    """At rate 1 it is served every T slots, which costs the other one slot of AoI."""
    periods = np.arange(2, 1000)
    expected = np.min(1 + 1 / periods + light * (periods + 1) / 2) / 2
    solution = solve(Scenario(2, 1, weight=[1, light]))
    assert abs(solution.mean_aoi - expected) <= solution.error <= 1e-4
    assert solution.whittle_aoi >= expected - 1e-4
    if light == 1e-4:
        assert expected == pytest.approx(0.507096, abs=1e-6)


def test_a_terminal_that_waits_behind_a_lossy_one():
    scenario = Scenario(2, 1, [0.05, 1])
    rough, fine = solve(scenario, 1e-2), solve(scenario, 1e-6)
    assert abs(rough.mean_aoi - fine.mean_aoi) <= rough.error + fine.error


def test_work_that_does_not_settle_is_refused():
    with pytest.raises(TooLargeError, match="did not settle"):
        solve(Scenario(2, 1, weight=[1, 2e-4]), most_updates=1e4)


def test_against_plain_value_iteration():
    scenario = Scenario(None, [0.7, 0.6], [0.8, 1], [1, 2], [None, 2])
    expected = reference.value_iteration(*reference.joint_mdp(scenario, cap=20)[2:], None, 1e-7)[0]
    assert solve(scenario, 1e-6).mean_aoi == pytest.approx(expected, abs=1e-5)


def test_three_terminals_at_light_load():
    solution = solve(Scenario(3, 0.1), 1e-3)
    score = evaluate(solution.policy, slots=4_000_000)
    assert score.mean_aoi == pytest.approx(solution.mean_aoi, abs=solution.error + 1.5 * score.ci95)
    assert solution.error <= 1e-3
    assert score.ci95 < 3e-3


@pytest.mark.parametrize(
    "scenario",
    [Scenario(None, [0.25, 0.4], [0.7, 1], [1, 0.05]), Scenario(2, 0.35, 0.8, [3, 1], [2, None])],
)
def test_leaving_out_rare_states_stays_within_the_error(scenario, monkeypatch):
    solution = solve(scenario, 1e-3)
    problem, usual = BaseJointProblem(scenario, Limits(1e-4, 8, 1e13)), base_problem.region_of
    monkeypatch.setattr(base_problem, "region_of", lambda *a: usual(*a)._replace(budget=2000))
    whole = problem._round(7, problem.caps(7).tolist(), problem.limits)[0]
    assert whole["states"] > 2 * solution.states
    assert abs(whole["mean"] - solution.mean_aoi) <= solution.error + 1e-4


@settings(max_examples=10)
@given(reference.scenarios(2))
def test_the_reported_error_covers_the_real_one(scenario):
    rough, fine = solve(scenario, 1e-2), solve(scenario, 1e-5)
    assert abs(rough.mean_aoi - fine.mean_aoi) <= rough.error + fine.error <= 1.001e-2


@settings(max_examples=12)
@given(reference.scenarios(3, lowest_rate=0.5, lowest_success=0.8))
def test_bound_then_optimum_then_every_agent(scenario):
    solution = solve(scenario, 1e-2)
    assert lower_bound(scenario) <= solution.mean_aoi + solution.error + 1e-9
    assert solution.mean_aoi <= solution.whittle_aoi + 2e-2
    names = ["whittle", "whittle-exact", "lagrange:price=9", "max-weight", "no-buffer", "rr-one"]
    names += ["random", "randomized", "aloha:p=0.4", "ipra:p=0.1,threshold=1"]
    for agent in [solution.policy, *(make(name, scenario) for name in names)]:
        score = evaluate(agent, slots=40_000)
        assert score.mean_aoi >= solution.mean_aoi - solution.error - 2 * score.ci95
    best = evaluate(solution.policy, slots=40_000)
    assert best.mean_aoi <= solution.mean_aoi + 2e-2 + 2 * best.ci95


def test_the_policy_recovers_from_beyond_its_cap():
    env, agent = MultiAccessAoIEnv("trio"), solve("trio").policy
    observation, _ = env.reset(seed=0, options={"state": [[1, 5000], [300, 900], [2, 10**7]]})
    for _ in range(30):
        observation = env.step(agent.predict(observation)[0])[0]
    assert observation.max() < 15


@pytest.mark.parametrize(
    "scenario",
    [
        *("cell-10", "lossy-4", "factory-24", *BUILT_IN),
        *(Scenario(5000, 0.5), Scenario(2, 1e-9), Scenario(2, 1e-9, deadline=9)),
        Scenario(2, 0.5, harvest_rate=0.5, battery=10**6),
    ],
)
def test_a_large_problem_is_refused_before_allocating(scenario):
    tracemalloc.start()
    with pytest.raises(TooLargeError, match=r"needs .* GB.*lower_bound"):
        solve(scenario)
    assert tracemalloc.get_traced_memory()[1] < 2e7
    tracemalloc.stop()


def test_solutions_are_cached_by_their_inputs(tmp_path, monkeypatch):
    solve("pair", 1e-2)  # so that the kernels come from the usual cache
    monkeypatch.setenv("AOI_GYM_CACHE", str(tmp_path))
    solved, rounds = [], BaseJointProblem._rounds
    monkeypatch.setattr(BaseJointProblem, "_rounds", lambda *a: solved.append(1) or rounds(*a))
    first = solve("pair").mean_aoi
    assert (solve("pair").mean_aoi, len(solved)) == (first, 1)
    (entry,) = (tmp_path / "solutions").iterdir()
    entry.write_bytes(b"damaged")
    assert (solve("pair").mean_aoi, len(solved)) == (first, 2)
    solve("pair", 1e-3), solve(Scenario(2, 0.8, weight=2))
    assert len(solved) == 4


def test_threads_change_nothing(tmp_path, monkeypatch):
    solve("pair", 1e-2)
    values = []
    for threads in ("1", "2"):
        monkeypatch.setenv("AOI_GYM_CACHE", str(tmp_path / threads))
        monkeypatch.setenv("AOI_GYM_THREADS", threads)
        values.append(solve("trio").mean_aoi)
    assert values[0] == values[1]


@pytest.mark.slow
@pytest.mark.parametrize("scenario", [Scenario(4, 0.5), Scenario(5, 0.8)])
def test_the_largest_promised_problems(scenario):
    solution = solve(scenario, 1e-3)
    score = evaluate(solution.policy, slots=4_000_000)
    assert score.mean_aoi == pytest.approx(solution.mean_aoi, abs=1e-3 + 1.5 * score.ci95)
