"""The baselines on the features beyond the paper's model."""

import copy
import json
import re
from pathlib import Path

import numpy as np
import pytest

from aoi_agents import (
    DriftWarning,
    compare,
    evaluate,
    make,
    randomized_aoi,
    ranking_agent,
    solve,
)
from aoi_agents.evaluation.plan import REPLICATIONS
from aoi_agents.solvers.relaxation.bound import relax
from aoi_gym import InputError, MultiAccessAoIEnv, MultiAccessAoIVectorEnv, Outcome, Scenario
from aoi_gym.support.rng import spread_seed
from extended_reference import BUILT_IN, COMBINED, SMALL
from marks import slow_unless
from playing import largest_gain, stepped

pytestmark = pytest.mark.usefixtures("brief_bounds")
SCHEDULERS = (
    "whittle",
    "max-weight",
    "max-age",
    "lagrange:price=3",
    "rr-one",
    "random",
    "randomized",
)


def allowance(name, score):
    return score.cost_ci95 + (0.02 if name == "deadline-10" else 0.005) * score.mean_cost


@pytest.mark.parametrize("name", slow_unless(BUILT_IN, "channels-30", "harvest-10", "square-10"))
def test_whittles_reference_values(name):
    score = evaluate("whittle", name)
    assert score.mean_cost == pytest.approx(BUILT_IN[name][1], abs=allowance(name, score))
    assert (score.mean_cost == score.mean_aoi) == (name not in ("deadline-10", "square-10"))


@pytest.mark.parametrize("name", slow_unless(BUILT_IN, "square-10"))
def test_max_weights_and_lagranges_reference_values(name):
    max_weight, lagrange = (evaluate(each, name) for each in ("max-weight", "lagrange"))
    assert max_weight.mean_cost == pytest.approx(BUILT_IN[name][2], abs=allowance(name, max_weight))
    assert lagrange.mean_cost <= BUILT_IN[name][3] + allowance(name, lagrange)
    # The reference is a simulation too, whose error can exceed the gain. Pairing shows that gain.
    assert all(sum(lagrange.minus(rival)) < 0 for rival in (max_weight, evaluate("whittle", name)))


@pytest.mark.parametrize(
    "name", slow_unless(SMALL, "channels", "deadline", "packets-hidden", "mixture")
)
def test_the_optimal_policy_scores_the_optimum(name):
    scenario, optimum, _ = SMALL[name]
    score = evaluate(solve(scenario).policy)
    assert score.mean_cost == pytest.approx(optimum, abs=1.5 * score.cost_ci95)


@pytest.mark.parametrize(
    ("count", "published"), [(5, (3.936, 4.634, 4.940)), (10, (6.544, 7.342, 7.417))]
)
def test_the_values_of_gong_zhang_chen_and_zhang(count, published):
    """GLOBECOM 2020, Fig. 4, less the slot by which their AoI is above ours."""
    seen = Scenario(count, 0.4, 0.923987)
    hidden = seen.replace(sees_packets=False)
    runs = [(largest_gain, seen), ("max-weight", hidden), ("max-age", hidden)]
    assert [evaluate(*each).mean_aoi for each in runs] == pytest.approx(published, rel=0.003)


@pytest.mark.parametrize(
    ("traffic", "packet_age"), [({"arrival_rate": 0.4}, 2.5), ({"period": 6}, 3.5)]
)
def test_one_terminal_on_a_channel_that_flips(traffic, packet_age):
    score = evaluate("whittle", Scenario(1, success_prob=0.5, outage_length=1 / 0.2, **traffic))
    assert score.mean_aoi == pytest.approx(packet_age + 1 / (2 * 0.2), abs=1.5 * score.ci95)


def test_closed_forms_with_several_channels():
    scenario = Scenario(4, 0.5, [0.5, 1, 1, 0.8], [100, 1, 1, 2], channels=2)
    shares = np.sqrt([1, 1, 2.5]) / np.sqrt([1, 1, 2.5]).sum()  # the first has a channel of its own
    expected = {
        "randomized": 1 + 1 / (np.r_[1, shares] * scenario.success_prob),
        "random": 1 + 2 / np.array(scenario.success_prob),
        "rr-one": 2.5 + 2 * (1 / np.array(scenario.success_prob) - 1),
    }
    for name, ages in expected.items():
        assert evaluate(name, scenario).terminal_aoi == pytest.approx(ages, rel=0.01)
    assert randomized_aoi(scenario) == pytest.approx(
        np.mean(expected["randomized"] * scenario.weight)
    )


def test_the_best_positive_scores_get_the_channels_with_the_usual_ties():
    agent = make("max-weight", Scenario(5, 0.5, channels=3))
    states = [[2, 4, 1, 4, 1, 9, 2, 4, 1, 1], [1, 0, 3, 2, 1, 0, 1, 0, 1, 0]]
    assert agent.predict(np.array(states))[0].tolist() == [[2, 1, 0], [1, 5, 5]]
    assert make("max-age", "trio").predict(np.array([1, 2, 4, 0, 1, 3]))[0] == 1


def test_expected_ages_and_probabilities_are_the_true_means():
    scenario = COMBINED["polled"]
    env, agent = MultiAccessAoIVectorEnv(4000, scenario), make("whittle", scenario)
    env.reset(seed=0), env.action_space.seed(0)
    for _ in range(25):
        view = agent._view(env.step(env.action_space.sample())[0])
    model = env._simulator.model
    for expected, actual in ((view.a, model.slot.a), (view.belief, model.fading.good)):
        for n in range(3):  # within each half of the predictions, so that a constant would fail
            for half in np.array_split(np.argsort(expected[n], kind="stable"), 2):
                errors = (actual - expected)[n, half]
                assert abs(errors.mean()) < 4 * errors.std() / len(half) ** 0.5


def test_hidden_means_hidden():
    scenario = COMBINED["polled"]
    env, rng = MultiAccessAoIEnv(scenario), np.random.default_rng(0)
    agents = [
        make(name, scenario) for name in (*SCHEDULERS, ranking_agent(lambda t: t.chance * t.d))
    ]
    env.reset(seed=0)
    changes = 0
    for slot in range(60):
        twin = copy.deepcopy(env)
        model, served = twin._simulator.model, slot % 5
        others = np.arange(4) != served
        aoi = (model.slot.a + model.slot.d)[others]
        model.slot.a[others] = model.renewal.since[others] = rng.integers(1, aoi + 1)
        model.slot.d[others] = aoi - model.slot.a[others]
        model.fading.good[others] = 1 - model.fading.good[others]
        changes += (model.slot.d != env._simulator.model.slot.d).any()
        steps = [(*each.step(served), each.action_masks()) for each in (env, twin)]
        np.testing.assert_equal(*steps)
        for agent in agents:
            state = agent.new_state(slot, 1)
            assert agent.predict(steps[0][0], state)[0] == agent.predict(steps[1][0], state)[0]
    assert changes > 50
    starts = [env.reset(seed=1, options={"state": [state] * 4}) for state in ([1, 5], [6, 0])]
    np.testing.assert_equal(*starts)


@pytest.mark.filterwarnings("ignore::aoi_agents.DriftWarning")
@pytest.mark.parametrize(
    ("name", "where"),
    [
        *((name, "polled") for name in ("whittle", "max-age", "lagrange:price=3")),
        *((name, "channels") for name in ("whittle-exact", "rr-one", "randomized", "no-buffer")),
        *((name, "seen") for name in ("optimal", "ipra:p=0.1,threshold=1", "aloha:p=0.5")),
        ("index-backoff:slope=9,target=3,step=0.1", "seen"),
    ],
)
def test_the_compiled_loop_equals_stepping_the_env_with_predict(name, where):
    agent, seed = make(name, COMBINED[where]), spread_seed(3, "evaluation")
    score = evaluate(agent, slots=REPLICATIONS * 40, seed=3, warmup=0, control_variates=False)
    slots = [
        (-rewards, info["aoi"], info["outcome"] == Outcome.LOSS)
        for _, _, rewards, info in stepped(agent, seed, REPLICATIONS, 40)
    ]
    costs, ages, losses = (np.mean(each, axis=0) for each in zip(*slots, strict=True))
    np.testing.assert_allclose([score.cost_replications, score.replications], [costs, ages])
    assert score.loss_rate == pytest.approx(losses.mean())
    weighted = np.multiply(score.terminal_aoi, agent.scenario.weight)
    assert weighted.mean() == pytest.approx(score.mean_aoi)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::aoi_agents.DriftWarning")
@pytest.mark.parametrize("name", [*BUILT_IN, "factory-24"])
def test_every_scheduler_serves_every_scenario_above_its_bound(name):
    is_indexable = name != "factory-24"
    table = compare([*SCHEDULERS, *["whittle-exact"] * is_indexable], name, 100_000).table
    assert (table.mean_cost + 2 * table.cost_ci95 > relax(Scenario.load(name)).bound).all()


@pytest.mark.parametrize(
    ("name", "scenario", "feature"),
    [
        *((name, "channels-30", "channels") for name in ("ipra", "group-polling", "index-backoff")),
        *((name, "polled-10", "sees_packets") for name in ("csma", "no-buffer")),
        *((name, "deadline-10", "deadline") for name in ("generalist", "ppo-backoff")),
    ],
)
def test_an_agent_declines_a_feature_by_name(name, scenario, feature):
    with pytest.raises(InputError, match=f"does not handle {feature}, which {scenario} has"):
        make(name, scenario)


def test_what_was_made_without_a_feature_says_so():
    with pytest.raises(InputError, match="does not handle deadline"):
        evaluate(make("ppo"), "deadline-10")
    with pytest.raises(InputError, match="made for columns"):
        evaluate(make("whittle"), "polled-10")
    with pytest.warns(UserWarning, match="differs in success_prob, deadline"):
        evaluate(make("whittle"), "deadline-10", 640)


def test_giving_up_on_a_deadline_is_no_drift_of_the_cost():
    scenario = Scenario(2, 1, deadline=3)
    with pytest.warns(DriftWarning, match=r"starves terminal 1.*cost has settled"):
        score = evaluate(lambda observation: np.zeros(len(observation), int), scenario, 6400)
    assert (score.mean_cost, score.cost_ci95) == (0.5, 0)
    assert (score.drifting, score.starved) == (False, (1,))


@pytest.mark.filterwarnings("ignore::aoi_agents.DriftWarning")
def test_a_deadline_that_whittle_never_misses(cli):
    board = compare(["whittle", "random"], Scenario(2, 1, deadline=3), 6400)
    assert board.table.mean_cost.tolist() == [0, pytest.approx(1 / 8, rel=0.1)]
    assert board.table.above_whittle.isna().tolist() == [False, True]
    assert "Mean cost" in (board.save("out") / "leaderboard.md").read_text("utf-8")


@pytest.mark.usefixtures("no_report_pictures")
def test_flags_and_a_sweep_rank_by_cost(cli):
    flags = ["--n-terminals", 3, "--arrival-rate", 0.5, "--success-prob", 0.8, "--slots", 64_000]
    agents = ["--agents", "optimal", "whittle"]
    status, printed = cli("evaluate", *flags, *agents, "--vary", "deadline=3,4", "--out", "out")
    assert (status, "optimum 0.328" in " ".join(printed.split())) == (0, True)
    best, whittle = json.loads(Path("out/results.json").read_text())["rows"][:2]
    assert 0.3285 <= best["yardstick"] < 0.3286
    assert best["mean_cost"] < whittle["mean_cost"]
    assert best["mean_aoi"] > whittle["mean_aoi"]
    assert best["above_whittle"] == pytest.approx(
        100 * (best["mean_cost"] / whittle["mean_cost"] - 1)
    )
    hidden = ["--arrival-rate", 0.5, 0.8, "--success-prob", 0.9, "--no-sees-packets"]
    printed = re.search(r"Optimum +([\d.]+)", cli("solve", *hidden)[1])
    assert float(printed[1]) == pytest.approx(SMALL["packets-hidden"][1], abs=1e-4)
    plan = "agents = 'whittle'\nslots = 640\n"
    plan += "scenarios = [{arrival_rate = [0.7, 0.7], success_prob = 0.9, age_power = 2}]"
    Path("plan.toml").write_text(plan)
    _, printed = cli("sweep", "plan.toml", "--jobs", 1)
    assert "The exact optimum is 4.722" in " ".join(printed.split())
