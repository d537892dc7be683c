"""Slow batteries, shared coins, long cycles and heavy tails: a right interval, or a warning."""

import warnings

import numpy as np
import pytest

from aoi_agents import DriftWarning, evaluate, make
from aoi_gym import Scenario
from playing import largest_gain

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("scenario", "right", "allowed"),
    [
        (Scenario(10, 0.5, 0.9, harvest_rate=0.1, battery=20), 7.62, 0.07),
        (Scenario(10, 1.0, harvest_rate=0.097, battery=1000), 7.9, 0.05),
    ],
)
def test_the_warm_up_outlasts_the_batteries_first_charge(scenario, right, allowed):
    score = evaluate("whittle", scenario, 100_000)
    assert score.mean_aoi == pytest.approx(right, abs=allowed + score.ci95)
    assert 0 < score.ci95 < 0.03 * right


def test_a_run_that_lives_on_its_first_charge_drifts():
    scenario = Scenario(10, 1.0, harvest_rate=0.097, battery=1000)
    with pytest.warns(DriftWarning, match="more energy than it harvested"):
        assert evaluate("whittle", scenario, warmup=12_000).drifting


def one_coin_for_the_batch(observation):
    if np.random.random() < 0.3:
        return np.random.randint(10, size=observation.shape[:-1])
    return largest_gain(observation)


@pytest.mark.parametrize("seed", range(3))
def test_a_coin_that_a_batch_shares_widens_the_interval(seed):
    with pytest.warns(UserWarning, match="one random number for a whole batch"):
        score = evaluate(one_coin_for_the_batch, "cell-10", 400_000, seed)
    assert score.mean_aoi == pytest.approx(7.418, abs=1.5 * score.ci95)
    assert (score.drifting, score.ci95 < 0.3) == (False, True)


class FixedFrame:
    time = -1

    def predict(self, observation):
        self.time = (self.time + 1) % 1000
        return np.full(observation.shape[:-1], self.time % 4 if self.time < 960 else 0)


def test_a_users_long_cycle_is_covered():
    with pytest.warns(UserWarning, match="follows a long cycle"):
        score = evaluate(FixedFrame, Scenario(4, 1.0))
    assert score.mean_aoi == pytest.approx(3.145, abs=score.ci95)
    assert not score.drifting
    longer = evaluate(FixedFrame, Scenario(4, 1.0), 128_000, stagger=20_000)
    assert longer.mean_aoi == pytest.approx(3.145)


def round_robin_moment(power):
    """Of the AoI of one of two terminals at rate 0.3 and success 0.5.

    It is a geometric packet age, plus twice a geometric number of losses, plus 0 or 1.
    """
    age, losses = np.arange(1.0, 600)[:, None], np.arange(300.0)
    probabilities = 0.3 * 0.7 ** (age - 1) * 0.5 ** (losses + 1)
    return np.mean([np.sum(probabilities * (age + 2 * losses + late) ** power) for late in (0, 1)])


def covers_or_warns(agent, truth, slots, seed):
    with warnings.catch_warnings(record=True, action="always") as caught:
        score = evaluate(agent, slots=slots, seed=seed)
    return abs(score.mean_cost - truth) <= score.cost_ci95, " ".join(str(x.message) for x in caught)


@pytest.mark.parametrize(
    ("name", "scenario", "truth", "slots", "cause"),
    [
        ("rr-one", Scenario(2, 0.3, 0.5, age_power=8), round_robin_moment(8), 200_000, "heavy"),
        ("max-age", Scenario(1, 1, 0.99, outage_length=1000), 11, 1_000_000, "outages"),
    ],
)
def test_a_heavy_tail_is_covered_or_named(name, scenario, truth, slots, cause):
    agent = make(name, scenario)
    outcomes = [covers_or_warns(agent, truth, slots, seed) for seed in range(40)]
    assert sum(covers or cause in warned for covers, warned in outcomes) >= 38
    assert sum(covers for covers, _ in outcomes) >= 34


def test_a_light_tail_is_covered_without_a_warning():
    agent = make("rr-one", Scenario(2, 0.3, 0.5, age_power=2))
    outcomes = [covers_or_warns(agent, round_robin_moment(2), 200_000, seed) for seed in range(40)]
    assert sum(covers and not warned for covers, warned in outcomes) >= 35
