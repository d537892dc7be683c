import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from scipy import stats

from aoi_gym import InputError, MultiAccessAoIVectorEnv
from aoi_gym.support.rng import EPISODES, stream_of, uniform
from playing import MODES


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("access", MODES)
def test_native_equals_synchronous(access, mode):
    shared = {"scenario": "lossy-4", "access": access, "max_episode_steps": 7, "num_envs": 37}
    native = gym.make_vec("AoI-MAC-v0", autoreset_mode=mode, **shared)
    sync = gym.make_vec(
        "AoI-MAC-v0", vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode}, **shared
    )
    assert isinstance(native, MultiAccessAoIVectorEnv)
    assert native.action_space == sync.action_space
    native.action_space.seed(0)
    pairs = [(native.reset(seed=3), sync.reset(seed=3))]
    for slot in range(30):
        if slot == 10:
            mask = np.arange(37) % 3 == 0
            pairs.append([each.reset(options={"reset_mask": mask})[0] for each in (native, sync)])
            native = pickle.loads(pickle.dumps(native))
        actions = native.action_space.sample()
        pairs.append((native.step(actions), sync.step(actions)))
    for ours, theirs in pairs:  # compared late, so that arrays which changed afterwards fail
        assert_same(ours, theirs)


def assert_same(ours, theirs):
    if isinstance(ours, tuple):
        for pair in zip(ours, theirs, strict=True):
            assert_same(*pair)
    elif isinstance(ours, dict):
        assert ours.keys() == theirs.keys()
        for key, value in ours.items():
            if isinstance(value, dict) or key.startswith("_"):
                assert_same(value, theirs[key])
            else:
                present = theirs[f"_{key}"]
                np.testing.assert_equal(list(value[present]), list(theirs[key][present]))
    else:
        np.testing.assert_array_equal(ours, theirs)


def test_threads_change_nothing(monkeypatch):
    endings = []
    for threads in ("1", "3"):
        monkeypatch.setenv("AOI_GYM_THREADS", threads)
        env = MultiAccessAoIVectorEnv(500, n_terminals=1000, access="backoff", success_prob=0.5)
        env.reset(seed=0)
        actions = np.random.default_rng(0).integers(101, size=(500, 1000))
        endings.append([env.step(actions)[:2] for _ in range(3)])
    np.testing.assert_equal(*endings)


def test_bad_input():
    env = MultiAccessAoIVectorEnv(3)
    env.reset(seed=0)
    with pytest.raises(InputError, match="10 is out of range"):
        env.step([0, 10, 0])
    with pytest.raises(InputError, match="2 seeds"):
        env.reset(seed=[1, 2])
    with pytest.raises(InputError, match="num_envs is 1000000000"):
        MultiAccessAoIVectorEnv(10**9)


def arrivals(num_envs, slots, **fields):
    """[slot, env, terminal]. Neighbouring envs have neighbouring seeds."""
    env = MultiAccessAoIVectorEnv(num_envs, max_episode_steps=None, **fields)
    env.reset(seed=0)
    return np.array([env.step(np.zeros(num_envs, int))[0][:, ::2] == 1 for _ in range(slots)])


@pytest.mark.parametrize(("rate", "slots"), [(0.5, 100), (0.01, 300), (1e-5, 3000)])
def test_arrivals_have_their_rate_and_are_independent(rate, slots):
    drawn = arrivals(200, slots, n_terminals=200, arrival_rate=rate)
    assert stats.binomtest(int(drawn.sum()), drawn.size, rate).pvalue > 1e-4
    where = np.nonzero(drawn) if rate < 0.5 else None
    for axis, length in enumerate(drawn.shape):
        along = np.moveaxis(drawn, axis, 0)
        for lag in (1, 2):
            both = along[lag::3][: length // 3] & along[::3][: length // 3]
            assert stats.binomtest(np.count_nonzero(both), both.size, rate**2).pvalue > 1e-4
        if where:
            assert stats.chisquare(np.bincount(where[axis] * 20 // length)).pvalue > 1e-4


def test_no_seed_replays_a_neighbours_traffic_shifted():
    streams = [stream_of(seed, EPISODES) for seed in range(40)]
    draws = [uniform(stream, index) for stream in streams for index in range(500)]
    assert len(set(draws)) == len(draws)
    assert stats.kstest(draws, "uniform").pvalue > 1e-3


def test_bursts_have_their_rate_and_length():
    drawn = arrivals(200, 1100, scenario="bursty-10")[100:]
    assert drawn.mean() == pytest.approx(0.3, abs=0.004)
    assert drawn[:-1].sum() / (drawn[:-1] & ~drawn[1:]).sum() == pytest.approx(5, abs=0.05)
