"""An env's scenario, buffer and access never disagree with what it simulates."""

import gymnasium as gym
import numpy as np
import pytest

from aoi_gym import InputError, MultiAccessAoIEnv, MultiAccessAoIVectorEnv, Scenario
from aoi_gym.multi_agent import parallel_env
from playing import play


def episode(env, seed=5):
    env.reset(seed=seed)
    return np.array([step[0] for step in play(env, 40)])


@pytest.mark.parametrize(
    ("name", "value"), [("scenario", Scenario(3, 0.05)), ("buffer", False)], ids=str
)
def test_a_curriculum_takes_effect_at_the_next_reset(name, value):
    env, unchanged = (gym.make("AoI-MAC-v0", scenario="trio") for _ in range(2))
    env.reset(seed=0), unchanged.reset(seed=0)
    env.set_wrapper_attr(name, value)
    assert env.get_wrapper_attr(name) == unchanged.get_wrapper_attr(name)
    assert [step[1] for step in play(env, 20)] == [step[1] for step in play(unchanged, 20)]
    made_so = gym.make("AoI-MAC-v0", **{"scenario": "trio", name: value})
    np.testing.assert_array_equal(episode(env), episode(made_so))
    assert env.get_wrapper_attr(name) == value
    assert not np.array_equal(episode(env), episode(unchanged))


@pytest.mark.parametrize(("name", "value"), [("scenario", "pair"), ("access", "random")])
def test_a_change_of_the_spaces_is_refused(name, value):
    with pytest.raises(InputError, match="Make a new env"):
        gym.make("AoI-MAC-v0", scenario="trio").set_wrapper_attr(name, value)


@pytest.mark.parametrize("make", [lambda: MultiAccessAoIVectorEnv(2), parallel_env])
def test_the_other_envs_keep_their_settings(make):
    with pytest.raises(InputError, match="scenario cannot be set"):
        make().scenario = Scenario(10, 0.05)


def test_rllib_passes_all_arguments_in_one_dict():
    env = MultiAccessAoIEnv({"scenario": "pair", "access": "random", "success_prob": 0.5})
    assert (env.scenario, env.access) == (Scenario.load("pair", success_prob=0.5), "random")
    assert MultiAccessAoIEnv({}).scenario == Scenario.load("cell-10")
    assert MultiAccessAoIEnv({"n_terminals": 2, "arrival_rate": 0.4}).scenario == Scenario(2, 0.4)
