"""The interval covers the truth, whatever the cycle of the policy, and drift means drift."""

import itertools
import warnings

import numpy as np
import pytest
from scipy import stats

from aoi_agents import DriftWarning, evaluate, lower_bound, make
from aoi_gym import Scenario
from coverage_cases import CASES, half_heavy, measure


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("warmup", [None, 400])
def test_round_robin_with_unequal_weights_is_covered(warmup):
    agent = make("rr-one", half_heavy(50, 0.5))
    scores = [evaluate(agent, slots=50_000, seed=seed, warmup=warmup) for seed in range(60)]
    assert (
        stats.binomtest(sum(abs(s.mean_aoi - 66.25) <= s.ci95 for s in scores), 60, 0.95).pvalue
        > 0.01
    )


@pytest.mark.filterwarnings("error")
def test_a_long_cycle_is_no_drift():
    score = evaluate("rr-one", half_heavy(200, 0.5))
    assert score.mean_aoi == pytest.approx(2.5 * (2 + 199 / 2), abs=1.5 * score.ci95)


def test_whittle_is_not_below_the_bound_that_it_reaches():
    scenario = half_heavy(100, 1)
    score = evaluate("whittle", scenario)
    assert lower_bound(scenario) == pytest.approx(113.75)
    assert abs(score.mean_aoi - 113.75) <= score.ci95 < 1e-3


@pytest.mark.filterwarnings("error")
def test_a_long_wait_for_a_packet_is_no_drift():
    for seed, scenario in itertools.product(
        range(15), [Scenario(1, 0.002), Scenario(1, 0.5, 1, 1, 300)]
    ):
        assert not evaluate("whittle", scenario, seed=seed).drifting


def all_but_the_first(observation):
    return 1 + observation[..., 3::2].argmax(axis=-1)


@pytest.mark.filterwarnings("ignore:.*independent stretches")
def test_a_terminal_that_is_starved_on_a_log_is_named(tmp_path):
    times, terminals = np.nonzero(np.random.default_rng(0).random((3000, 10)) < 0.05)
    rows = "".join(map("{},node{}\n".format, times, terminals))
    (tmp_path / "log.csv").write_text(f"time,terminal\n{rows}")
    scenario = Scenario(trace=tmp_path / "log.csv")
    with pytest.warns(DriftWarning, match=r"starves terminal 0 \('node0'\)"):
        score = evaluate(all_but_the_first, scenario)
    assert (score.drifting, score.starved) == (True, (0,))
    assert not evaluate("whittle", scenario).drifting


def test_a_starved_terminal_is_found_however_little_it_weighs():
    with pytest.warns(DriftWarning, match="starves terminal 0;"):
        evaluate(all_but_the_first, Scenario(3, 0.1, weight=[1e-3, 1, 1]), 1280)


@pytest.mark.slow
def test_coverage_and_false_drift_over_varied_scenarios():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DriftWarning)
        covered, drifting, _ = np.mean([measure(case, range(100)) for case in CASES], axis=0)
    assert len(CASES) >= 30
    assert 0.93 <= covered <= 0.97
    assert drifting < 0.01
