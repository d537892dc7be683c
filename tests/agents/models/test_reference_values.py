"""Terminal models against a separate implementation, closed forms and published values."""

import math
import warnings
from typing import NamedTuple

import numpy as np
import pytest

import aoi_agents
from aoi_agents import NotIndexableError, evaluate, lower_bound, make, solve, whittle_indices
from aoi_agents.solvers.information_relaxation.shipped import best_bound
from aoi_gym import Scenario, TerminalModel
from aoi_gym import terminals as t
from learned import assert_learned
from marks import slow_after, slow_unless
from models import GAST, MODEL_SCENARIOS, NOT_INDEXABLE, markovianbandit_indices

pytestmark = pytest.mark.filterwarnings("error")


def of_age(*functions):
    return Scenario(terminal_model=[t.function_of_age(f, 1) for f in functions])


def network(*models, weight=1):
    return Scenario(terminal_model=models, weight=weight)


SMALL = [  # with the optimum and the bound
    (of_age(lambda h: 13 * h, lambda h: h**2), 11, 11),
    (of_age(lambda h: h**2, lambda h: 3**h), 4.25, 4.25),
    (of_age(lambda h: h**3 / 2, lambda h: 10 * math.log(h)), 2.8579, 2.8579),
    (network(t.aoii(2, 0.8, 0.9), t.aoii(8, 0.7, 0.7), t.aoii(4, 0.9, 0.6)), 0.63488, 0.4357),
    (network(t.harq(0.5, 0.5), t.harq(0.7, 0.3), weight=[1, 2]), 4.73720, 4.5162),
    (network(t.query(3, 0.2, 0.7), t.query(5, 0.2, 0.5)), 0.55553, 0.4985),
    (network(*map(t.estimation, (1.1, 0.9, 1.2), (0.8, 0.6, 0.9))), 2.81818, 2.7058),
    (
        network(*map(t.markov_channel, [(0.1, 0.5, 0.95), (0.3, 0.6, 0.8)], [0.1, 0.3])),
        3.61043,
        3.3406,
    ),
    (network(t.long_packets(2, 0.9), t.long_packets(3, 0.8)), 5.39012, 5.2689),
]


@pytest.mark.parametrize(("scenario", "optimum", "bound"), slow_after(6, SMALL))
def test_optima_and_bounds(scenario, optimum, bound):
    solution = solve(scenario)
    assert solution.mean_cost == pytest.approx(optimum, abs=1e-4)
    assert solution.error <= 1e-4
    assert lower_bound(scenario) == pytest.approx(bound, abs=1e-4)
    score = evaluate(solution.policy, slots=200_000)
    assert score.mean_cost == pytest.approx(optimum, abs=2 * score.cost_ci95 + 1e-4)
    if scenario.model_stack.has_aoi:
        assert score.mean_aoi == pytest.approx(solution.mean_aoi, abs=2 * score.ci95 + 1e-3)


@pytest.mark.slow
def test_queues():
    r, p = 0.3, 0.7
    exact = 1 / r + (1 - r) / (p - r) - r / p**2 + r / p - 1
    assert exact == pytest.approx(3.89966, abs=1e-5)
    assert solve(network(t.fifo(r, p))).mean_cost == pytest.approx(exact, abs=1e-4)
    pair = network(t.fifo(0.35, 1), t.fifo(0.3, 0.9))
    assert lower_bound(pair) < solve(pair, 1e-3).mean_cost == pytest.approx(3.465, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("scenario", [each[0] for each in SMALL[3:]])
def test_the_tight_bound_lies_below_the_optimum(scenario):
    bound = aoi_agents.tight_bound(scenario, seconds=8)
    assert lower_bound(scenario) <= bound.mean <= solve(scenario).mean_cost + 2 * bound.ci95


LARGE = {  # the bound, max-age, myopic and lagrange. The last three are good to about 0.5%.
    "harq-10": (10.425, 10.57, 11.98, 10.57),
    "aoii-10": (1.9807, None, 2.183, 2.183),
    "levels-10": (10.148, 19.0, 10.74, 10.74),
    "query-10": (0.5152, 0.949, 0.943, 0.609),
    "estimation-10": (8.931, 11.1, 9.45, 9.15),
    "long-6": (12.442, 12.78, None, 12.52),
    "fifo-5": (8.447, None, 8.82, 8.82),
}


@pytest.mark.parametrize("name", slow_unless(MODEL_SCENARIOS, "long-6"))
def test_the_built_in_scenarios(name):
    bound, max_age, myopic, lagrange = LARGE[name]
    assert lower_bound(name) == pytest.approx(bound, abs=5e-4 if bound > 5 else 5e-5)
    for agent, cost in {"max-age": max_age, "myopic": myopic}.items():
        assert cost is None or evaluate(agent, name).mean_cost == pytest.approx(cost, rel=0.005)
    assert (
        best_bound(Scenario.load(name)).value
        < evaluate("lagrange", name).mean_cost
        < 1.005 * lagrange
    )


def test_myopic_starves_on_long_packets():
    with (
        pytest.warns(aoi_agents.DriftWarning, match="starves"),
        pytest.warns(aoi_agents.CapWarning),
    ):
        score = evaluate("myopic", "long-6", 100_000)
    assert (score.starved, score.drifting, list(score.capped)) == ((1, 2, 3, 4, 5), True, ["aoi"])


@pytest.mark.slow
@pytest.mark.parametrize("name", MODEL_SCENARIOS)
def test_shipped_ppo_is_within_a_percent_of_lagrange(name):
    assert not evaluate("ppo", name, 100_000).capped
    with warnings.catch_warnings(action="ignore"):  # An untrained network starves terminals.
        assert_learned(make("ppo", name), "lagrange", 1, 500_000)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["query-10", "aoii-10"])
def test_the_gap_to_the_relaxation_is_halved(name):
    relaxation, *_, best_known = LARGE[name]
    gap = evaluate("ppo", name).mean_cost / best_bound(Scenario.load(name)).value - 1
    assert 0 < gap < (best_known / relaxation - 1) / 2


@pytest.mark.parametrize("scenario", [each[0] for each in SMALL[:3]])
def test_whittle_is_optimal_for_two_reliable_sources(scenario):
    """Tripathi and Modiano, arXiv 1908.10438."""
    solution = solve(scenario)
    assert solution.whittle_cost == pytest.approx(solution.mean_cost, abs=1e-4)
    score = evaluate("whittle", scenario, 12_800)
    assert score.mean_cost == pytest.approx(solution.mean_cost, abs=1e-4 + 2 * score.cost_ci95)


def test_the_example_of_gast_gaujal_and_yan():
    indices = whittle_indices(GAST)
    assert [indices[k] for k in range(3)] == pytest.approx(
        [0.374016, 0.181994, -0.021157], abs=1e-6
    )
    scenario = Scenario(100, terminal_model=GAST, channels=40)
    assert lower_bound(scenario) == pytest.approx(-0.123800, abs=1e-6)
    for agent, reward in {"whittle:fill=1": 0.1154, "whittle": 0.1122}.items():
        score = evaluate(agent, scenario, 32_000, replications=32)
        assert -score.mean_cost == pytest.approx(reward, abs=1e-4 + 2 * score.cost_ci95)
        assert math.isnan(score.mean_aoi)


def test_the_published_arm_that_is_not_indexable():
    scenario = Scenario(10, terminal_model=NOT_INDEXABLE, channels=5)
    assert lower_bound(scenario) == pytest.approx(-0.779206, abs=1e-6)
    with pytest.raises(NotIndexableError, match="not indexable: with state = 1"):
        make("whittle", scenario)


@pytest.mark.parametrize("model", [t.harq(0.5, 0.5, cap=40), t.long_packets(2, 0.9, cap=30)])
def test_markovianbandit_agrees_on_the_library_models_that_have_no_index(model):
    assert markovianbandit_indices(model) is None
    with pytest.raises(NotIndexableError):
        whittle_indices(model)


class Ages(NamedTuple):
    a: int = 1
    d: int = 0


def papers_terminal(rate, success, cap=60):
    def step(state, action):
        for share, d in ((success * action, 0), (1 - success * action, state.d)):
            yield share * rate, Ages(1, d + state.a), state.a + d
            yield share * (1 - rate), Ages(state.a + 1, d), state.a + d

    return TerminalModel(Ages(), step, caps={"a": cap // 2, "d": cap})


def test_the_papers_terminal_as_a_users_model():
    rates, success = [0.6, 0.8], [1, 0.7]
    built_in = Scenario(None, rates, success, weight=[1, 2])
    own = network(*map(papers_terminal, rates, success), weight=[1, 2])
    assert solve(own).mean_cost == pytest.approx(solve(built_in).mean_cost, abs=2e-4)
    assert lower_bound(own) == pytest.approx(lower_bound(built_in), abs=1e-6)
    indices = whittle_indices(own.terminal_model[1])
    a, d = np.array([state for state in indices if state.a + state.d <= 10]).T
    ours = [indices[state] for state in zip(a, d, strict=True)]
    assert ours == pytest.approx(aoi_agents.exact_whittle_index(a, d, 0.8, 0.7), abs=1e-4)
