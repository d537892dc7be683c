"""Whatever an index holds, the agent serves what the user's plain Python says."""

import enum
import math
import random
import warnings
from collections import namedtuple
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aoi_agents import evaluate, make, ranking_agent
from aoi_gym import Scenario
from aoi_gym.support.rng import spread_seed
from playing import stepped

pytestmark = pytest.mark.filterwarnings("error")
W = [3, 1, 2, 1]


class Mode(enum.Enum):
    AGE, GAIN = 1, 2


MODE = Mode.GAIN


def test_an_integers_negative_power():
    with pytest.warns(UserWarning, match="Python gives 0.3333.*and Numba 0"):
        score = evaluate(ranking_agent(lambda t: t.d * W[t.number] ** -1), Scenario(4, 0.5), 20_000)
    assert score.mean_aoi == pytest.approx(3.158, abs=score.ci95 + 0.005)


def test_an_enum():
    score = evaluate(ranking_agent(lambda t: t.a if MODE == Mode.AGE else t.d), "cell-10")
    assert score.mean_aoi == pytest.approx(6.304, abs=score.ci95 + 0.005)


def test_a_negative_score_is_served_where_the_channel_may_idle():
    index, charged = ranking_agent(lambda t: t.d - 3), Scenario(4, 0.3, harvest_rate=1, battery=1)
    for scenario in (charged, Scenario(4, 0.3)):
        score = evaluate(index, scenario)
        assert score.mean_aoi == pytest.approx(3.811, abs=score.ci95 + 0.005)


def test_a_channel_stays_unused_for_minus_infinity_and_for_nothing_new():
    index = ranking_agent(lambda t: -math.inf if t.number == 0 else -t.a)
    actions = make(index, Scenario(4, 0.3, channels=3)).predict(np.array([1, 5, 2, 0, 3, 1, 4, 0]))
    assert sorted(actions[0]) == [2, 4, 4]


GENERATOR = np.random.default_rng()


@pytest.mark.parametrize(
    "index",
    [
        lambda t: t.d + np.random.random(),
        lambda t: t.d + random.random(),
        lambda t: t.d + GENERATOR.random(),
    ],
    ids=["numpy", "python", "generator"],
)
def test_random_numbers_follow_the_seed(index):
    def score(seed):
        with pytest.warns(UserWarning, match="random numbers would not follow the seed"):
            return evaluate(ranking_agent(index), Scenario(3, 1, 0.5), 256, seed, replications=4)

    before = GENERATOR.bit_generator.state
    assert score(0) == score(0) != score(1)
    assert GENERATOR.bit_generator.state == before


@pytest.mark.slow
def test_a_difference_that_only_a_long_run_meets_is_found():
    """2 ** 63 overflows in a kernel, and terminal 1 gets that old only now and then."""
    scenario, run = Scenario(arrival_rate=[1, 0.12]), {"slots": 40_000, "replications": 4}
    with pytest.warns(UserWarning, match="other scores when it is compiled"):
        score = evaluate(ranking_agent(lambda t: 2 ** int(t.d)), scenario, **run)
    assert score == evaluate("max-weight", scenario, **run)


def test_slices_that_differ_are_different_indices():
    weights = (1.0, 9.0, 9.0, 1.0)
    low = ranking_agent(lambda t: weights[0:2][t.number] * t.d)
    high = ranking_agent(lambda t: weights[2:4][t.number] * t.d)
    with warnings.catch_warnings(action="ignore"):
        assert [make(x, "pair").predict(np.ones(4))[0] for x in (low, high)] == [1, 0]


CONSTANTS = {
    "INTS": [3, 1, 2, 5],
    "MIXED": [2, 0.5, True, 2**53 + 1],
    "SMALL": np.array([100, 7, 90, 3], np.int8),
    "SINGLE": np.array([0.1, 0.7, 0.3, 0.9], np.float32),
    "UNSIGNED": np.array([1, 4, 2, 3], np.uint64),
    "BY_NUMBER": {0: 2, 1: 1, 2: 4, 3: 3},
    "NAMED": {"scale": 3, "on": False},
    "PAIR": namedtuple("Pair", "low high")(1, 4),
    "SETTINGS": SimpleNamespace(mode=Mode.GAIN, name="gain", nothing=None),
    "FAVOURED": {1, 3},
    "THIRD": Fraction(1, 3),
    "HUGE": 10**18,
    "Mode": Mode,
    "math": math,
    "np": np,
}
TERMS = [
    *("t.d", "t.a", "t.weight", "t.number", "int(t.d)", "int(t.aoi)", "round(t.d / 2)"),
    *("INTS[t.number]", "INTS[t.number] ** -1", "INTS[-1 - t.number]", "INTS[1:3][t.number % 2]"),
    *("MIXED[t.number] % 7", "int(SMALL[t.number] * SMALL[2])", "SINGLE[t.number] * 3"),
    *(
        "float(UNSIGNED[t.number] - UNSIGNED[2])",
        "BY_NUMBER[t.number]",
        "NAMED['scale']",
        "PAIR.high",
    ),
    *("(t.a if NAMED['on'] else t.d)", "(SETTINGS.mode is Mode.GAIN)", "SETTINGS.mode.value"),
    *("(SETTINGS.name == 'gain')", "(SETTINGS.nothing is None)", "(t.number in FAVOURED)"),
    *("float(THIRD * t.number)", "HUGE * int(t.aoi + 9) % 11", "(1 << int(t.d + 55)) % 13"),
    *("(-int(t.d)) // 3", "(-t.number) % 3", "~t.number", "2 ** -t.number", "math.floor(-t.d / 3)"),
    *("((t.d > 1) + (t.a > 1))", "3 ** int(t.aoi + 33) % 5"),
]
FORMS = ["({}) + ({})", "({}) * ({})", "({}) - ({})", "max({}, {})", "({}) // (1 + abs({}))"]


@st.composite
def indices(draw):
    first, second = (draw(st.sampled_from(TERMS)) for _ in range(2))
    return f"lambda t: 1.0 * ({draw(st.sampled_from(FORMS)).format(first, second)}) + t.d / 64"


def check_against_python(source):
    """Returns whether the index was played compiled."""
    index = eval(source, CONSTANTS | {"__name__": "__main__"})
    scenario = Scenario.load("lossy-4")
    with warnings.catch_warnings(action="ignore"):
        agent = make(ranking_agent(index), scenario)
        was_compiled = agent._compiled is not None
        total = np.zeros(4)
        for before, _, _, info in stepped(agent, spread_seed(0, "evaluation"), 4, 40):
            for observation in before.astype(float):
                a, d = observation[0::2], observation[1::2]
                states = [
                    SimpleNamespace(a=a[n], d=d[n], aoi=a[n] + d[n], number=n, weight=np.float64(w))
                    for n, w in enumerate(scenario.weight)
                ]
                scores = np.array([float(index(each)) for each in states])
                best = np.flatnonzero(np.isclose(scores, scores.max(), rtol=1e-11, atol=0))
                wanted = best[a[best].argmin()]
                assert agent.predict(observation)[0] == wanted, source
            total += info["aoi"] / 40
        score = evaluate(ranking_agent(index), scenario, 160, warmup=0, replications=4)
    assert score.replications == pytest.approx(total.tolist()), source
    return was_compiled


def check_many(examples):
    were_compiled = []

    @settings(max_examples=examples)
    @given(indices())
    def check(source):
        were_compiled.append(check_against_python(source))

    check()
    assert 0.15 < np.mean(were_compiled) < 0.9


def test_awkward_constants_and_integer_arithmetic():
    check_many(8)


@pytest.mark.slow
def test_many_more_of_them():
    check_many(150)
