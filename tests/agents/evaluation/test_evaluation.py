import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from aoi_agents import DriftWarning, evaluate, lower_bound, make, solve, without_trace
from aoi_agents.evaluation.plan import REPLICATIONS
from aoi_agents.support.estimates import estimate
from aoi_gym import InputError, Outcome, Scenario
from aoi_gym.support.rng import spread_seed
from playing import stepped

AGENTS = [
    *("optimal", "whittle", "whittle-exact", "lagrange:price=2", "max-weight", "no-buffer"),
    *("rr-one", "random", "randomized", "ipra:p=0.1,threshold=2", "csma:p=0.1", "aloha:p=0.4"),
    *("threshold-aloha:p=0.6,threshold=4", "index-backoff:slope=9,target=3,step=0.1"),
]
LOSSY = Scenario(arrival_rate=[0.5, 0.7], success_prob=[0.8, 1], weight=[1, 2], minislots=20)


def aoi_in(observations):
    return observations[:, ::2] + observations[:, 1::2]


@pytest.mark.filterwarnings("ignore::aoi_agents.DriftWarning")
@pytest.mark.parametrize("name", AGENTS)
def test_the_compiled_loop_equals_stepping_the_env_with_predict(name):
    agent = make(name, LOSSY)
    score = evaluate(agent, slots=REPLICATIONS * 50, seed=3, warmup=10, control_variates=False)
    slots = [
        (rewards, info["outcome"], aoi_in(before), aoi_in(after) - 1)
        for before, after, rewards, info in stepped(
            agent, spread_seed(3, "evaluation"), REPLICATIONS, 60
        )
    ]
    rewards, outcomes, before, charged = map(np.array, zip(*slots[10:], strict=True))
    np.testing.assert_allclose(score.replications, -rewards.mean(axis=0), rtol=1e-12)
    np.testing.assert_allclose(score.terminal_aoi, charged.mean(axis=(0, 1), dtype=float))
    assert score.p99_aoi == np.quantile(charged, 0.99, method="inverted_cdf")
    assert score.peak_aoi == pytest.approx((before - 1)[charged < before].mean())
    assert score.delivery_rate == (charged < before).sum() / score.slots
    assert score.collision_rate == (outcomes == Outcome.COLLISION).mean()
    assert score.loss_rate == (outcomes == Outcome.LOSS).mean()
    for age, share in score.distribution:
        assert share == pytest.approx((charged >= age).mean())


@pytest.mark.parametrize("slots", [6400, 6400 + 45, 6400 + 101])
def test_threads_change_nothing_and_every_slot_is_scored(monkeypatch, slots):
    scores = []
    for threads in ("1", "3"):
        monkeypatch.setenv("AOI_GYM_THREADS", threads)
        scores.append(evaluate(make("random", "trio"), slots=slots))
    assert scores[0] == scores[1]
    assert scores[0].slots == slots
    assert np.mean(scores[0].terminal_aoi) == pytest.approx(scores[0].mean_aoi)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "truth", "seeds"),
    [("pair", 1.75, 400), pytest.param("sparse-50", 74.5, 200, marks=pytest.mark.slow)],
)
def test_the_interval_covers_the_truth_95_times_in_100(name, truth, seeds):
    agent = make("rr-one", name)
    scores = [evaluate(agent, slots=10_000, seed=seed) for seed in range(seeds)]
    covered = sum(abs(score.mean_aoi - truth) <= score.ci95 for score in scores)
    assert stats.binomtest(covered, seeds, 0.95).pvalue > 0.005


def test_pairing_narrows_the_interval_and_needs_the_same_traffic():
    whittle, optimal = (evaluate(name, "pair-mixed") for name in ("whittle", "optimal"))
    difference = whittle.minus(optimal)
    assert difference.mean == pytest.approx(3.59936 - 3.59436, abs=1.5 * difference.ci95)
    assert difference.ci95 < estimate(whittle.plain_replications).ci95 / 10
    assert difference.ci95 < whittle.ci95
    with pytest.raises(InputError, match="differ in seed"):
        whittle.minus(evaluate(make("whittle", "pair-mixed"), seed=1))


class Starver:
    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        return np.zeros(len(observation), int), None


def test_starvation_is_drift_and_its_percentile_is_still_right():
    with pytest.warns(DriftWarning, match="still drifting"):
        score = evaluate(Starver(), "pair", 6400, start=[[1, 0], [1, 10**6]], warmup=0)
    assert score.p99_aoi == pytest.approx(10**6, rel=1e-3)
    assert score.drifting
    assert score.ci95 >= 10


@pytest.mark.filterwarnings("ignore::aoi_agents.DriftWarning")
@given(st.integers(1, 40), st.integers(-70, 70))
def test_the_distribution_is_exact_where_its_bins_widen(doublings, offset):
    """One terminal is always fresh, and the other's AoI rises through 64 values."""
    first = max(2**doublings + offset, 1)
    run = {"start": [[1, 0], [1, first - 1]], "warmup": 0, "replications": 2}
    ages, shares = np.transpose(evaluate(Starver(), Scenario(2, 1), 128, **run).distribution)
    charged = np.r_[np.ones(64), first + np.arange(64)]
    np.testing.assert_allclose(shares, (charged >= ages[:, None]).mean(axis=1))
    assert 0 <= charged.max() - ages[-1] <= charged.max() / 1024


class OneAtATime:
    """Takes no batch, no state and no keywords, and remembers its slot."""

    slot = -1

    def predict(self, observation):
        _a1, _d1, _a2, _d2 = observation
        self.slot += 1
        return self.slot % 2


class Batched:
    def predict(self, observations, state=None, **others):
        state = 0 if state is None else state + 1
        return np.full(len(observations), state % 2), state


@pytest.mark.parametrize("agent", [OneAtATime(), Batched()])
def test_any_object_with_predict(agent):
    assert evaluate(agent, "pair", 1280) == evaluate(make("rr-one", "pair"), slots=1280)


def test_an_agent_can_ask_for_its_env_and_for_feedback():
    class Listener:
        access, buffer = "random", False

        def predict(self, observations, deterministic, feedback):
            assert not deterministic
            jammed = feedback["outcome"] == Outcome.COLLISION
            return np.stack([jammed | True, ~jammed], axis=1)

    with pytest.warns(DriftWarning):
        assert evaluate(Listener(), "pair", 12_800).collision_rate == 0.5


def test_an_agent_that_draws_from_numpy_is_repeatable_and_leaves_it_as_it_was():
    class Dice:
        def predict(self, observations):
            return np.random.randint(2, size=len(observations))

    np.random.seed(1)
    first, following = evaluate(Dice(), "pair", 640), np.random.random()
    assert evaluate(Dice(), "pair", 640) == first
    assert following == np.random.RandomState(1).random()


def test_a_subclass_that_overrides_predict_is_not_bypassed():
    class Stubborn(type(make("whittle"))):
        predict = Batched.predict

    agent = Stubborn(Scenario.load("pair"))
    assert evaluate(agent, slots=1280) == evaluate(make("rr-one", "pair"), slots=1280)


def test_misuse():
    with pytest.raises(InputError, match="predict"):
        evaluate(42, "pair")
    with pytest.raises(InputError, match="slots is 0"):
        evaluate(Starver(), "pair", 0)
    with pytest.raises(InputError, match="days"):
        evaluate(Starver(), Scenario(2, 1e-13))
    agent = Starver()
    agent.access = "random"
    with pytest.raises(InputError, match=r"Starver\.predict gave a bad action"):
        evaluate(agent, "pair")


def bernoulli_log(path, seed, slots):
    times, terminals = np.nonzero(np.random.default_rng(seed).random((slots, 2)) < 0.3)
    path.write_text("time,terminal\n" + "".join(map("{},{}\n".format, times, terminals)))
    return Scenario(trace=path)


def test_a_short_log_is_never_fresh_evidence(tmp_path):
    covered = 0
    for seed in range(100):
        scenario = bernoulli_log(tmp_path / "log.csv", seed, 2000)
        score = evaluate(make("rr-one", scenario), slots=10**7)
        covered += abs(score.mean_aoi - (1 / 0.3 + 0.5)) <= score.ci95
        assert score.slots == scenario.trace.span
    assert covered >= 88


def test_every_slot_of_a_log_is_scored_once_even_after_a_long_silence(tmp_path):
    times = [*range(0, 3000, 2), 9000, 9001]
    (tmp_path / "log.csv").write_text("t,node\n" + "".join(f"{t},a\n" for t in times))
    gaps = np.diff([*times, 9002])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        score = evaluate(make("whittle", Scenario(trace=tmp_path / "log.csv")), seed=8)
    assert score.mean_aoi == pytest.approx((gaps * (gaps + 1) / 2).sum() / 9002)


def test_a_fitted_models_references_are_not_given_for_the_trace(tmp_path):
    scenario = bernoulli_log(tmp_path / "log.csv", 0, 2000)
    for reference in (lower_bound, solve):
        with pytest.raises(InputError, match="without_trace"):
            reference(scenario)
    assert lower_bound(without_trace(scenario)) == pytest.approx(1 / 0.3, rel=0.1)
