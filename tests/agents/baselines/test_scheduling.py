import pickle

import numpy as np
import pytest
from hypothesis import given

import reference
from aoi_agents import evaluate, make, randomized_aoi
from aoi_gym import InputError, Scenario
from marks import slow_unless

GAINS = {"cell-10": 0.18, "mixed-10": 0.3, "lossy-4": 0.9, "bursty-10": 1.4, "bursty-20": 3.2}
NO_WORSE_ON = [name for name in reference.PLAIN_NAMES if name != "sparse-50"]


@pytest.mark.parametrize("agent", ["whittle", "no-buffer", "rr-one", "max-weight"])
@pytest.mark.parametrize("name", reference.TABLE)
def test_reference_values(name, agent):
    score, expected = evaluate(make(agent, reference.scenario(name))), reference.TABLE[name][agent]
    allowed = score.ci95 + reference.SIMULATION_ERROR * expected
    assert score.mean_aoi == pytest.approx(expected, abs=allowed)


def assert_near(agent, scenario, expected):
    score = evaluate(make(agent, scenario), slots=100_000)
    assert score.mean_aoi == pytest.approx(expected, abs=2 * score.ci95 + 1e-3)


def test_closed_forms():
    assert_near("whittle", Scenario(1, 0.2), 5)
    assert_near("whittle", Scenario(9, 1), 5)
    assert_near("rr-one", Scenario(arrival_rate=[0.1, 0.5, 1]), 13 / 3 + 1)
    assert_near("rr-one", Scenario(4, 0.3, burst_length=5), 1 + 5 * 0.7**2 / 0.3 + 1.5)


@given(reference.scenarios(5, lowest_rate=0.1))
def test_randomized_policies_match_their_closed_form(scenario):
    count, p, w = scenario.n_terminals, np.array(scenario.success_prob), np.array(scenario.weight)
    ages = reference.packet_ages(scenario)

    def closed_form(shares):
        return np.mean(w * (ages - 1 + 1 / (p * shares)))

    assert_near("random", scenario, closed_form(1 / count))
    assert_near("randomized", scenario, randomized_aoi(scenario))
    others = np.random.default_rng(0).dirichlet(np.full(count, 9), 50)
    assert randomized_aoi(scenario) <= min(map(closed_form, others)) + 1e-9


def test_ties_go_to_the_fresher_packet_and_then_the_lowest_terminal():
    agent = make("whittle", Scenario(3, 0.8))
    assert agent.predict(np.array([[3, 1, 1, 1, 2, 1], [5, 0, 2, 1, 2, 1]]))[0].tolist() == [1, 1]
    rounding = make("whittle", reference.scenario("lossy-pair"))
    assert rounding.predict(np.array([1, 3, 1, 1]))[0] == 0


def test_equal_exact_indices_tie():
    exact, closed_form = (evaluate(make(name, "trio")) for name in ("whittle-exact", "whittle"))
    assert exact.percent_above(closed_form).mean < 0.02


def test_no_buffer_plays_without_one():
    agent = make("no-buffer", "pair")
    assert (agent.buffer, agent.predict(np.array([2, 50, 1, 1]))[0]) == (False, 1)


def test_round_robin_keeps_its_place_and_restarts():
    agent, observation = make("rr-one", "trio"), np.array([1, 0] * 3)
    first, state = agent.predict(observation)
    assert [first, *(agent.predict(observation)[0] for _ in range(3))] == [0, 1, 2, 0]
    assert pickle.loads(pickle.dumps(agent)).predict(observation)[0] == 1
    assert [agent.predict(observation, state)[0] for _ in range(2)] == [1, 1]
    assert agent.predict(observation, state, episode_start=np.array([True]))[0] == 0


@pytest.mark.parametrize("name", ["whittle-exact", "lagrange:price=3"])
def test_tables_rank_terminals_far_beyond_their_edges(name):
    states = np.array([[1, 10**6, 1, 10**6 + 50], [10**5, 10**6, 1, 9], [10**5, 0, 10**5, 1]])
    assert make(name, "pair").predict(states)[0].tolist() == [1, 0, 1]


@pytest.mark.parametrize("name", slow_unless(NO_WORSE_ON, "pair", "bursty-20"))
def test_lagrange_against_whittle(name):
    lagrange, whittle = (evaluate(make(each, name)) for each in ("lagrange", "whittle"))
    above = lagrange.percent_above(whittle)
    # A gain that is known to one decimal may be 0.05 less.
    rounding = 0.05 if name == "mixed-10" else 0
    assert above.mean - above.ci95 <= rounding - GAINS.get(name, 0)


@pytest.mark.slow
def test_at_the_lightest_load_lagrange_is_a_hair_above_whittle():
    """There it plays like max-weight."""
    lagrange, whittle = (evaluate(make(each, "sparse-50")) for each in ("lagrange", "whittle"))
    assert abs(lagrange.percent_above(whittle).mean) < 0.003


def test_lagrange_finds_its_price_at_light_load():
    light = Scenario.load("lossy-4", arrival_rate=[0.2, 0.15, 0.1, 0.05])
    lagrange, whittle = (evaluate(make(each, light)) for each in ("lagrange", "whittle"))
    above = lagrange.percent_above(whittle)
    assert above.mean <= above.ci95


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: make("whitle"), "Did you mean 'whittle'"),
        (lambda: make("ipra", treshold=3), "Did you mean 'threshold'"),
        (lambda: make("ipra", p=2, threshold=3), "p is 2"),
        (lambda: make("ipra:p=high"), "cannot be read"),
        (lambda: make("runs/absent"), "no run folder"),
        (lambda: make("absent_module:Agent"), "cannot be imported"),
        (lambda: make("ppo", Scenario(7, 0.3)), "generalist"),
        (lambda: make("whittle", "pair").predict(np.ones(6)), "made for 2 terminals"),
        (lambda: make("whittle", "pair").predict(np.array([0.1, -1, 1, 1])), "raw observation"),
        (lambda: evaluate(make("whittle", "pair"), "trio"), "n_terminals=2"),
    ],
)
def test_misuse(call, message):
    with pytest.raises(InputError, match=message):
        call()
