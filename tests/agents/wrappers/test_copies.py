"""Copies of a user's wrappers share nothing with them, or else are refused."""

import pickle
import threading

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers as gw
from stable_baselines3.common.monitor import Monitor

import own_wrappers as own
from aoi_agents import evaluate, make, plot_sample_path
from aoi_gym import InputError, Scenario
from playing import largest_gain

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::aoi_agents.DriftWarning")
BRIEF = {"slots": 256, "warmup": 0, "replications": 4}


def bare(**arguments):
    return gym.make("AoI-MAC-v0", scenario="lossy-4", **arguments)


def scored(policy, wrappers=None, **run):
    return evaluate(policy, "lossy-4", **BRIEF | run, wrappers=wrappers).replications


def first(observation):
    return np.zeros(observation.shape[:-1], int)


def test_the_users_env_goes_on_as_if_it_had_never_been_scored(tmp_path):
    def stack(log):
        return own.Smoothed(gw.StickyAction(Monitor(bare(max_episode_steps=9), log), 0.5))

    env, twin = stack(str(tmp_path / "log")), stack(None)
    for each in (env, twin):
        each.reset(seed=3), each.step(1)
    written = (tmp_path / "log.monitor.csv").read_bytes()
    assert scored(largest_gain, env) == scored(largest_gain, env)
    assert (tmp_path / "log.monitor.csv").read_bytes() == written
    for action in (0, 2, 3, 1, 2, 0):
        assert pickle.dumps(env.step(action)) == pickle.dumps(twin.step(action))


SCRIPT = """
inner = Keeping(bare())
env = gw.TransformAction(inner, lambda k: np.argsort(-inner.last[1::2], stable=True)[k], None)
"""


class Keeping(gym.ObservationWrapper):
    def observation(self, observation):
        self.last = observation
        return observation


def test_a_lambda_reads_its_own_copy_through_a_closure_or_a_global():
    def in_a_function():
        inner = Keeping(bare())
        return gw.TransformAction(inner, lambda k: largest_gain(inner.last), None)

    script = globals() | {"__name__": "__main__"}
    exec(SCRIPT, script)
    assert scored(first, in_a_function()) == scored(first, script["env"]) == scored(largest_gain)


class KeptInTheClass(own.KthLargest):
    kept = None
    last = property(lambda self: self.kept, lambda self, x: setattr(KeptInTheClass, "kept", x))


def test_copies_that_share_their_state_play_one_after_another():
    assert scored(first, KeptInTheClass(bare())) == scored(largest_gain)


class Locked(own.KthLargest):
    def __init__(self, env):
        super().__init__(env)
        self.lock = threading.Lock()


def test_what_cannot_be_copied_is_refused_by_name_and_can_be_given_as_a_function():
    with pytest.raises(InputError, match=r"Locked cannot be copied.*wrappers=\[a function"):
        scored(first, gw.RecordEpisodeStatistics(Locked(bare())))
    assert scored(first, [Locked]) == scored(largest_gain)


class Exploring(gym.ActionWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.rng = np.random.default_rng()

    def action(self, action):
        return self.action_space.sample() if self.rng.random() < 0.5 else action


def test_a_wrappers_own_generators_follow_the_seed_and_differ_between_copies():
    steady = Scenario(4, 1)
    scores = [
        evaluate(largest_gain, steady, **BRIEF, seed=seed, wrappers=Exploring).replications
        for seed in (0, 0, 1)
    ]
    assert scores[0] == scores[1]
    assert len({*scores[0], *scores[2]}) > 6


class Curriculum(gym.Wrapper):
    def reset(self, **arguments):
        self.env.set_wrapper_attr("scenario", Scenario(4, 0.01))
        return self.env.reset(**arguments)


def test_a_curriculum_cannot_change_the_scenario_that_is_scored():
    assert scored(largest_gain, Curriculum) == scored(largest_gain)


class Stuck(gym.Wrapper):
    def step(self, action):
        return self.observation_space.sample(), 0.0, False, False, {}


def test_wrappers_that_never_reach_our_env_are_refused():
    with pytest.raises(InputError, match="ends in CartPoleEnv"):
        scored(first, gym.make("CartPole-v1"))
    with pytest.raises(InputError, match="without stepping the env"):
        scored(first, Stuck, replications=2)


def test_predict_on_a_bare_env_maps_actions_or_says_that_it_cannot():
    env = bare()
    ranked, late = (make(first, "lossy-4", wrappers=x) for x in (own.KthLargest, own.Rotating))
    observation, _ = env.reset(seed=0)
    for _ in range(30):
        action, _ = ranked.predict(observation)
        assert action == largest_gain(observation)
        observation = env.step(action)[0]
    late.predict(observation)
    with pytest.raises(InputError, match="change its actions as they step"):
        late.predict(observation)


def test_a_sample_path_is_drawn_behind_the_wrappers():
    def lines(agent):
        return [
            each.get_xydata().tolist() for each in plot_sample_path(agent, "lossy-4").axes[0].lines
        ]

    assert lines(make(first, "lossy-4", wrappers=own.KthLargest)) == lines(largest_gain) != []
