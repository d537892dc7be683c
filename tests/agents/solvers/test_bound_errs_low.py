"""A lone terminal sends in every slot, so its cost has a closed form. No bound may pass that."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from aoi_agents import lower_bound, randomized_aoi, solve, tight_bound, without_trace
from aoi_gym import Scenario
from aoi_gym.support.errors import UnsupportedError


def geometric(probability):
    """The probabilities of 0, 1, 2, ... failures before the first success."""
    return probability * (1.0 - probability) ** np.arange(int(120 / probability))


def exact_cost(rate, success, power, deadline, outage_length):
    """Its AoI is the age of a packet, plus the slots since the last success."""
    ending = 1 / outage_length if outage_length else success
    packets = np.pad(geometric(rate), (0, int(120 / ending)))
    delayed = lfilter([0, ending], [1, ending - 1], packets)
    ages, probabilities = (
        np.arange(1.0, len(packets) + 1),
        success * packets + (1 - success) * delayed,
    )
    return probabilities @ (ages > deadline if deadline else ages**power)


def check_many(examples, rates=(1, 0.999, 0.7, 0.3, 0.1)):
    outcomes = Counter()

    @settings(max_examples=examples)
    @given(
        rate=st.sampled_from(rates),
        success=st.sampled_from([1, 0.999, 0.8, 0.5, 0.1, 0.01]),
        power=st.sampled_from([0.1, 0.5, 1, 1.5, 2, 4, 8]),
        deadline=st.sampled_from([None, None, None, 1, 7, 200]),
        outage_length=st.sampled_from([None, None, 2, 100]),
        sees_packets=st.booleans(),
    )
    @example(0.1, 1, 4, None, None, False)
    @example(0.1, 1, 8, None, None, False)
    @example(1e-3, 0.8, 0.5, None, None, True)
    def check(rate, success, power, deadline, outage_length, sees_packets):
        if outage_length and not 0 < (1 - success) / success <= outage_length:
            outage_length = None
        cost = {"deadline": deadline} if deadline else {"age_power": power}
        fields = {"outage_length": outage_length, "sees_packets": sees_packets, **cost}
        truth = exact_cost(rate, success, power, deadline, outage_length)
        try:
            bound = lower_bound(Scenario(1, rate, success, **fields))
        except UnsupportedError:
            outcomes["refused"] += 1
            return
        assert bound <= truth * (1 + 1e-9) + 1e-12
        outcomes["close" if bound >= 0.9 * truth - 1e-6 else "loose"] += 1

    check()
    assert outcomes["refused"] <= 0.1 * outcomes.total()
    assert outcomes["close"] >= 0.7 * outcomes.total()


def test_over_the_stated_ranges():
    assert exact_cost(0.1, 1, 4, None, None) == pytest.approx(205_390, abs=1)
    check_many(15)


@pytest.mark.slow
def test_over_many_more_points_of_them():
    check_many(300, (1, 0.999, 0.7, 0.3, 0.1, 0.02, 1e-3))


@pytest.mark.parametrize("power", [0.5, 4])
def test_the_tight_bound_and_the_optimum_err_low_too(power):
    scenario, truth = Scenario(1, 0.3, 0.8, age_power=power), exact_cost(0.3, 0.8, power, 0, 0)
    bound, solution = tight_bound(scenario, seconds=0.3), solve(scenario, 1e-4 * truth)
    assert 0.99 * truth < bound.mean - bound.ci95 <= truth
    assert solution.mean_cost == pytest.approx(truth, abs=solution.error)


def test_closed_forms_take_a_scenarios_name():
    assert randomized_aoi("cell-10") == pytest.approx(1 / 0.3 - 1 + 10)
    assert without_trace("cell-10") == Scenario.load("cell-10")
