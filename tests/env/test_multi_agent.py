import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from pettingzoo.test import parallel_api_test, parallel_seed_test

from aoi_gym import InputError, MultiAccessAoIEnv
from aoi_gym.multi_agent import parallel_env

pytestmark = pytest.mark.parametrize("access", ["random", "backoff"])


@pytest.mark.filterwarnings("error")
def test_pettingzoos_checks(access):
    parallel_api_test(parallel_env("trio", access, max_cycles=40), num_cycles=100)
    parallel_seed_test(lambda: parallel_env("trio", access), num_cycles=50)


def test_trajectories_equal_the_gymnasium_envs(access):
    single = MultiAccessAoIEnv("lossy-4", access)
    shared, own = (parallel_env("lossy-4", access, reward=kind) for kind in ("shared", "terminal"))
    for env in (single, shared, own):
        env.reset(seed=5)
    single.action_space.seed(0)
    for _ in range(200):
        action = single.action_space.sample()
        actions = dict(zip(shared.agents, action, strict=True))
        whole, reward, _, _, info = single.step(action)
        views, rewards, *_ = shared.step(actions)
        np.testing.assert_array_equal(shared.state(), whole)
        expected = [[a, d, info["outcome"], info["wait"]] for a, d in whole.reshape(-1, 2)]
        np.testing.assert_array_equal(list(views.values()), expected)
        assert set(rewards.values()) == {reward}
        assert np.mean(list(own.step(actions)[1].values())) == pytest.approx(reward)


def test_misuse(access):
    env = parallel_env("pair", access)
    with pytest.raises(ResetNeeded):
        env.step({})
    env.reset()
    with pytest.raises(InputError, match="no action for terminal_1"):
        env.step({"terminal_0": 0})
