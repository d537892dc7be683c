"""The aggregates, against rliable's and SciPy's."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.stats import mannwhitneyu, trim_mean

from aoi_agents.benchmarking import aggregates
from aoi_agents.benchmarking.aggregates import (
    bootstrapped,
    interquartile_mean,
    p_value,
    probability_of_improvement,
)

ONE = (
    np.array(
        [[91, 42, 0, 77], [88, 55, 31, 80], [95, 47, 28, 62], [79, 60, 0, 85], [90, 38, 35, 71]]
    )
    / 100
)
OTHER = (
    np.array(
        [[85, 50, 22, 77], [80, 33, 0, 58], [88, 41, 0, 66], [72, 29, 18, 70], [83, 45, 25, 49]]
    )
    / 100
)
TABLES = arrays(
    float, st.tuples(st.integers(1, 7), st.just(3)), elements=st.sampled_from([0, 0.2, 0.7, 1])
)


def test_they_are_rliables():
    """The values are from rliable 1.2.0's ``get_interval_estimates``, whose ends are random too."""
    for scores, (value, *ends) in ((ONE, (0.611, 0.565, 0.661)), (OTHER, (0.513, 0.462, 0.568))):
        found = bootstrapped(interquartile_mean, scores)
        assert found.value == pytest.approx(value, abs=1e-12)
        assert found[1:] == pytest.approx(ends, abs=0.003)
    found = bootstrapped(probability_of_improvement, ONE, OTHER)
    assert found.value == pytest.approx(0.77, abs=1e-12)
    assert found[1:] == pytest.approx([0.61, 0.91], abs=0.011)


@given(TABLES, TABLES)
def test_the_values_are_scipys(ours, theirs):
    assert interquartile_mean(ours) == pytest.approx(trim_mean(ours, 0.25, axis=None))
    wins = mannwhitneyu(ours, theirs, method="asymptotic").statistic.mean()
    assert probability_of_improvement(ours, theirs) == pytest.approx(wins / len(ours) / len(theirs))


def test_the_p_value_of_one_scenario_is_mann_and_whitneys():
    ours, theirs = ONE[:, [1]], OTHER[:, [1]]
    exact = mannwhitneyu(ours, theirs, method="exact").pvalue[0]
    assert p_value(ours, theirs) == pytest.approx(exact, abs=0.01)


@pytest.mark.parametrize(("seeds", "scenarios"), [(5, 8), (3, 3), (5, 1)])
def test_equal_learners_are_seldom_told_apart_and_unequal_ones_are(seeds, scenarios, monkeypatch):
    monkeypatch.setattr(aggregates, "_RESAMPLES", 400)
    rng, shape = np.random.default_rng(0), (seeds, scenarios)

    def scores(shift=0.0):  # A tenth of the runs fail.
        usual = np.linspace(0.3, 0.8, scenarios) + rng.normal(shift, 0.03, shape)
        return usual * (rng.random(shape) > 0.1 * (not shift))

    assert np.mean([p_value(scores(), scores()) <= 0.05 for _ in range(600)]) <= 0.06
    assert np.mean([p_value(scores(0.15), scores()) <= 0.05 for _ in range(50)]) > 0.9


def test_one_seed_gives_no_interval():
    assert np.isnan(bootstrapped(interquartile_mean, ONE[:1])[1:]).all()
