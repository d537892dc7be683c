"""Long-run means behind wrappers, beside those of the wrapped env stepped by hand."""

import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers as gw
from sb3_contrib import MaskablePPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import PPO
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

import own_wrappers as own
from aoi_agents import evaluate
from aoi_gym import InputError
from playing import BRIEF_PPO, largest_gain

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
RUN = {"slots": 32_000, "replications": 32}


def bare(name="trio", **arguments):
    return gym.make("aoi_gym:AoI-MAC-v0", scenario=name, **arguments)


def largest_gain_on_trio():
    """By a simulation that shares no code with ours. Its standard error is 0.001."""
    rng, rows, means = np.random.default_rng(0), np.arange(4000), []
    a, aoi = np.ones((2, 4000, 3))
    for _ in range(450):
        served = (aoi - a).argmax(axis=1)
        aoi[rows, served] = a[rows, served]
        means.append(aoi.mean())
        a, aoi = np.where(rng.random(a.shape) < 0.5, 1, a + 1), aoi + 1
    return np.mean(means[50:])


ON_TRIO = largest_gain_on_trio()


def first(observation):
    return np.zeros(observation.shape[:-1], int)


def mirrored_gain(observation):
    return 2 - largest_gain(observation)


def gain_of_aoi_and_age(observation):
    return (observation[..., 0::2] - observation[..., 1::2]).argmax(-1)


def shifted_vector():
    env = gym.make_vec("AoI-MAC-v0", 8, scenario="lossy-4")
    return gw.vector.TransformAction(env, lambda actions: (actions + 1) % 4)


def shifted_gain(observation):
    return (largest_gain(observation) - 1) % 4


@pytest.mark.parametrize(
    ("name", "env", "policy", "right", "its_error"),
    [
        ("lossy-4", lambda: gw.StickyAction(bare("lossy-4"), 0.5), largest_gain, 18.9, 0.1),
        ("trio", lambda: own.KthLargest(bare()), first, ON_TRIO, 0.003),
        ("trio", lambda: own.AoIAndAge(bare()), gain_of_aoi_and_age, ON_TRIO, 0.003),
        ("trio", lambda: own.Mirrored(DummyVecEnv([bare] * 8)), mirrored_gain, ON_TRIO, 0.003),
        ("lossy-4", shifted_vector, shifted_gain, 15, 0.5),
    ],
    ids=["sticky", "k-th largest", "AoI and age", "step_async", "vector action"],
)
def test_the_mean_is_that_of_the_wrapped_env(name, env, policy, right, its_error):
    score = evaluate(policy, name, **RUN, wrappers=env())
    assert score.mean_aoi == pytest.approx(right, abs=its_error + score.ci95)
    assert score.ci95 < 0.03 * right


def only_the_largest_gain(env):
    return np.arange(3) == largest_gain(env.unwrapped._simulator.observations()[0])


def masked(env):
    return ActionMasker(env, only_the_largest_gain)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_mask_in_another_process_is_refused_until_it_is_given(tmp_path):
    env = SubprocVecEnv([lambda: masked(bare())], "fork")
    model = MaskablePPO("MlpPolicy", env, **BRIEF_PPO)
    with pytest.raises(InputError, match=r"has ActionMasker in other processes.*wrappers="):
        evaluate(model, "trio")
    env.close()
    with pytest.raises(InputError, match="is closed"):
        evaluate(model, "trio")
    model.save(tmp_path / "model.zip")
    with pytest.warns(UserWarning, match="behind an ActionMasker"):
        evaluate(tmp_path / "model.zip", "trio", 128, warmup=0, allow_pickle=True)
    given = {"wrappers": masked, "allow_pickle": True}
    score = evaluate(tmp_path / "model.zip", "trio", 8000, replications=32, **given)
    assert score.mean_aoi == pytest.approx(ON_TRIO, abs=0.003 + score.ci95)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_other_processes_are_refused_only_if_their_wrappers_may_change_the_play():
    shown, plain = (
        PPO("MlpPolicy", SubprocVecEnv([lambda wrap=wrap: wrap(bare())], "fork"), **BRIEF_PPO)
        for wrap in (own.AoIAndAge, Monitor)
    )
    with pytest.raises(InputError, match="has AoIAndAge in other processes"):
        evaluate(shown, "trio")
    brief = {"slots": 256, "warmup": 0, "replications": 4}
    with warnings.catch_warnings(action="ignore"):  # It is untrained, and drifts.
        scores = [evaluate(plain, "trio", **brief, wrappers=given) for given in (None, "none")]
    assert scores[0] == scores[1]
    shown.env.close(), plain.env.close()
    apart = gym.vector.AsyncVectorEnv([bare], context="fork")
    with pytest.raises(InputError, match="AsyncVectorEnv's wrappers are in other processes"):
        evaluate(largest_gain, "trio", wrappers=apart)
    apart.close()


def idle_for_the_last_tenth(observation):
    """With episodes of 500 slots: in turn for 450, and then only terminal 0."""
    time = observation[..., -1].astype(int)
    return np.where(time < 450, time % 3, 0)


@pytest.mark.parametrize("slots", [16_000, 6400], ids=["whole episodes", "parts of episodes"])
def test_a_wrapper_that_counts_time_sees_its_episodes_and_the_network_runs_on(slots):
    ages, total = np.ones(3), 0.0
    for time in [*range(500)] * 2:  # At rate 1 the second episode is like every later one.
        ages += 1
        ages[idle_for_the_last_tenth(np.array([time]))] = 1
        total = (total if time else 0) + ages.mean() / 500
    env = gw.TimeAwareObservation(bare(arrival_rate=1, max_episode_steps=500))
    scenario = env.unwrapped.scenario
    score = evaluate(idle_for_the_last_tenth, scenario, slots, replications=32, wrappers=env)
    assert score.mean_aoi == pytest.approx(total, abs=score.ci95 + 1e-9)
    assert not score.drifting
