"""Random access with several channels, against its rule."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aoi_gym import InputError, Outcome, Scenario
from aoi_gym.multi_agent import parallel_env

SENDERS = st.lists(st.lists(st.integers(0, 1), min_size=5, max_size=5), min_size=1, max_size=12)


@given(st.integers(2, 5), SENDERS)
def test_up_to_k_get_their_try_and_more_collide(channels, slots):
    scenario = Scenario(5, 1, channels=channels, energy_price=1e-9)
    env, aoi = gym.make("AoI-MAC-v0", scenario=scenario, access="random"), np.ones(5)
    env.reset(seed=0)
    for sends in map(np.array, slots):
        observation, reward, _, _, info = env.step(sends)
        collides = sends.sum() > channels
        aoi = np.where(sends & (not collides), 1, aoi)
        assert -reward == pytest.approx(aoi.mean())
        assert list(info["energy"]) == list(sends)
        assert list(info["outcome"] == Outcome.COLLISION) == [collides] * channels
        assert [n for n in info["terminal"] if n >= 0] == list(np.flatnonzero(sends * ~collides))
        aoi += 1
        assert list(observation.reshape(5, 2).sum(axis=1)) == list(aoi)


@pytest.mark.parametrize("loss", [0, 1e-9])
def test_a_terminal_hears_its_own_try(loss):
    scenario = Scenario(3, 1, [1e-6, 1, 1], channels=2, feedback_loss=loss)
    env = parallel_env(scenario, access="random")
    env.reset(seed=0)

    def heard(*sends):
        views = env.step(dict(zip(env.agents, sends, strict=True)))[0]
        return [Outcome(int(view[2])).name for view in views.values()]

    assert heard(1, 1, 0) == ["LOSS", "DELIVERY", "DELIVERY"]
    assert heard(1, 0, 0) == ["LOSS"] * 3
    assert heard(1, 1, 1) == ["COLLISION"] * 3
    assert heard(0, 0, 0) == ["IDLE"] * 3


def test_backoff_has_one_channel():
    with pytest.raises(InputError, match="Use scheduled or random access"):
        gym.make("AoI-MAC-v0", channels=2, access="backoff")
