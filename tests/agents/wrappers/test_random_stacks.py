"""Whatever the wrappers and their order, ``evaluate`` gives what stepping them gives."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers as gw
from hypothesis import given, settings
from hypothesis import strategies as st
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecMonitor, VecNormalize

import own_wrappers as own
from aoi_agents import evaluate
from aoi_gym.support.rng import spread_seed

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
REPLICATIONS, SLOTS_EACH = 4, 48

SINGLE = {
    "sticky": lambda env: gw.StickyAction(env, 0.4),
    "delay": lambda env: gw.DelayObservation(env, 2),
    "frames": lambda env: gw.FlattenObservation(gw.FrameStackObservation(env, 2)),
    "time": lambda env: gw.TimeAwareObservation(gw.TimeLimit(env, 17)),
    "limit": lambda env: gw.TimeLimit(env, 11),
    "clipped reward": lambda env: gw.ClipReward(env, -9, 0),
    "monitor": Monitor,
    **{each.__name__: each for each in (own.KthLargest, own.Smoothed, own.WithLastSlot)},
    **{each.__name__: each for each in (own.Rotating, own.Noisy, own.Repeated)},
}


def with_statistics(env):
    env = VecNormalize(env, training=False, norm_reward=False)
    env.obs_rms.update(np.random.default_rng(0).exponential(5, (50, *env.observation_space.shape)))
    return env


VECTOR = {
    "normalize": with_statistics,
    "frames": lambda env: VecFrameStack(env, 2),
    "monitor": VecMonitor,
    "mirrored": own.Mirrored,
    "late": own.OneStepLate,
}


class LongRun(gym.Wrapper):
    """Notes each slot's AoI, and lets the network run on where an episode ends."""

    def reset(self, *, seed=None, options=None):
        if seed is not None:
            self.ages, self.last = [], self.env.reset(seed=seed)
        return self.last[0].copy(), {}

    def step(self, action):
        self.last = self.env.step(action)
        self.ages.append(self.last[-1]["aoi"])
        return self.last


def stacked(single, vector, count, innermost=lambda env: env):
    cores = [innermost(gym.make("AoI-MAC-v0", scenario="lossy-4")) for _ in range(count)]
    envs = cores
    for name in single:
        envs = list(map(SINGLE[name], envs))
    if vector is None:
        return envs[0], cores
    env = DummyVecEnv([lambda each=each: each for each in envs])
    for name in vector:
        env = VECTOR[name](env)
    return env, cores


def any_change_matters(observations):
    rows = np.atleast_2d(observations).astype(float)
    actions = np.round(997 * rows * np.arange(1, rows.shape[1] + 1)).sum(axis=1) % 1009 % 4
    return actions.astype(int).reshape(np.shape(observations)[:-1])


def one_at_a_time(observation):
    return int(any_change_matters(observation.reshape(len(observation))))


@settings(max_examples=80)
@given(
    st.lists(st.sampled_from(list(SINGLE)), max_size=4),
    st.none() | st.lists(st.sampled_from(list(VECTOR)), max_size=3),
    st.sampled_from([any_change_matters, one_at_a_time]),
    st.integers(1, 3),
)
def test_every_replication_equals_the_real_stack(single, vector, policy, envs_in_training):
    env, cores = stacked(single, vector or [], REPLICATIONS, LongRun)
    env.seed(spread_seed(0, "evaluation"))
    observations = env.reset()
    for _ in range(SLOTS_EACH):
        observations = env.step(any_change_matters(observations))[0]
    trained_in, _ = stacked(single, vector, envs_in_training)
    run = {"slots": REPLICATIONS * SLOTS_EACH, "replications": REPLICATIONS, "warmup": 0}
    score = evaluate(policy, "lossy-4", **run, wrappers=trained_in)
    assert score.replications == pytest.approx([np.mean(core.ages[:SLOTS_EACH]) for core in cores])
