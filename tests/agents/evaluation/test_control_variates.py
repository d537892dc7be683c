"""Control variates narrow the interval, and leave the mean where it was."""

import warnings

import numpy as np
import pytest
from scipy import stats

from aoi_agents import Leaderboard, compare, evaluate, make
from aoi_agents.evaluation import scoring
from aoi_agents.evaluation.control_effects import VALUE, effects_for
from aoi_agents.evaluation.control_variates import adjusted, new_controls
from aoi_agents.evaluation.rollout import Rollout
from aoi_agents.results.standings import standings
from aoi_gym import Scenario

CONTROLLED = "control variates"


@pytest.mark.parametrize(
    ("name", "narrower", "reference"),
    [("cell-10", 2, 6.240), ("sparse-10", 8, 10.548), ("bursty-10", 10, 10.489)],
)
def test_whittles_interval_narrows(name, narrower, reference):
    ours, plain = (evaluate("whittle", name, control_variates=x) for x in (True, False))
    assert (ours.estimator, plain.estimator) == (CONTROLLED, "plain")
    assert plain.ci95 > narrower * ours.ci95
    assert ours.mean_aoi == pytest.approx(reference, rel=1e-3)
    assert ours.plain_replications == plain.replications


@pytest.mark.parametrize(
    ("agent", "scenario"),
    [("random", "factory-24"), ("no-buffer", "lossy-4"), ("aloha:p=0.2", "lossy-4")],
)
def test_each_control_has_mean_zero_under_a_bad_policy(agent, scenario):
    scenario = Scenario.load(scenario)
    rollout = Rollout(make(agent, scenario), scenario, 0, 400)
    rollout.simulator.controls = new_controls(effects_for(scenario), rollout.simulator.model)
    rollout.run(1500)
    used = [each for each in rollout.simulator.controls.sums[:VALUE] if each.any()]
    assert len(used) == (3 if scenario.battery else 2)
    assert min(stats.ttest_1samp(each, 0).pvalue for each in used) > 1e-3


def covers(agent, truth, seeds=120):
    scores = [evaluate(agent, slots=20_000, seed=seed) for seed in range(seeds)]
    assert sum(each.estimator == CONTROLLED for each in scores) > seeds / 2
    errors = np.array([each.mean_aoi - truth for each in scores])
    covered = int(np.sum(np.abs(errors) <= [each.ci95 for each in scores]))
    is_unbiased = stats.ttest_1samp(errors, 0).pvalue > 1e-3
    return is_unbiased and stats.binomtest(covered, seeds, 0.95).pvalue > 1e-3


@pytest.mark.parametrize(
    ("agent", "scenario", "truth"),
    [
        ("whittle", Scenario(2, 0.5, burst_length=3), 2.69877),
        ("whittle", Scenario(1, 0.2, 0.5), 6),  # where the controls explain everything
        ("rr-one", Scenario(3, 0.1), 11),
    ],
)
def test_the_interval_stays_honest(agent, scenario, truth):
    assert covers(make(agent, scenario), truth)


def test_wrong_effects_cost_precision_but_no_accuracy(monkeypatch):
    scenario = Scenario(3, 0.1)
    effects = effects_for(scenario)
    noise = np.random.default_rng(0).uniform(0, 3, effects.table.shape).astype(np.float32)
    wrong = effects._replace(table=effects.table * noise)
    monkeypatch.setattr(scoring, "effects_for", lambda _: wrong)
    assert covers(make("rr-one", scenario), 11)


def test_fitting_the_coefficients_adds_no_bias():
    """Here the usual regression on all replications is off by a sixteenth."""
    rng = np.random.default_rng(0)
    controls = rng.exponential(size=(1500, 1, 32)) - 1
    means = [adjusted(each[0] ** 2 - 1, each).mean() for each in controls]
    assert stats.ttest_1samp(means, 0).pvalue > 1e-3


def test_where_they_cannot_help_the_mean_is_plain():
    def starves(observation):
        return observation[..., 1:4:2].argmax(axis=-1)

    with warnings.catch_warnings(action="ignore"):
        scores = [
            evaluate(starves, "trio", 50_000),
            evaluate("whittle", "cell-10", 1280),
            evaluate("whittle", "cell-10", 50_000, replications=8),
            evaluate("whittle", Scenario(5, 1), 50_000),
            evaluate("random", "cell-10", 200_000),
            evaluate("whittle", Scenario(None, np.linspace(0.1, 0.9, 101)), 128_000),
        ]
    assert {each.estimator for each in scores} == {"plain"}


@pytest.mark.filterwarnings("ignore::aoi_agents.DriftWarning")
def test_a_cold_start_keeps_its_meaning():
    """Without a warm-up the score is of an episode's start, which costs less than the long run."""
    agent = make("whittle", "sparse-10")
    scores = [evaluate(agent, slots=200_000, seed=seed, warmup=0) for seed in range(60)]
    assert sum(each.estimator == CONTROLLED for each in scores) > 50
    differences = [each.mean_aoi - np.mean(each.plain_replications) for each in scores]
    assert stats.ttest_1samp(differences, 0).pvalue > 1e-3
    assert np.mean([each.mean_aoi for each in scores]) < 10.548 - 0.04


def test_scores_of_different_estimators_are_paired_by_their_plain_means():
    ours, plain = (evaluate("whittle", "trio", 50_000, control_variates=x) for x in (True, False))
    assert ours.mean_aoi != plain.mean_aoi
    assert ours.minus(plain) == plain.minus(ours) == (0, 0)


def test_rows_of_different_estimators_are_not_paired(cli, tmp_path):
    flags = ["--scenario", "trio", "--slots", 50_000, "--agents", "whittle"]
    assert cli("evaluate", *flags, "--no-control-variates", "--out", "plain")[0] == 0
    compare("max-weight", "trio", 50_000)._results.write(tmp_path / "ours.json")
    board = Leaderboard.read(tmp_path / "plain", tmp_path / "ours.json")
    assert list(board.table.estimator) == ["plain", CONTROLLED]
    one, other = standings(board._results)["trio"]
    assert one.margin(other) == pytest.approx(np.hypot(one.cost.ci95, other.cost.ci95))
