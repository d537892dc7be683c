import copy
import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence
from hypothesis import given
from hypothesis import strategies as st

import reference
from aoi_gym import InputError, MultiAccessAoIEnv, Outcome
from extended_reference import ENVS
from playing import MODES, play

pytestmark = pytest.mark.usefixtures("always_compiled")
STATE = [[1, 3], [2, 0], [4, 2]]
VARIANTS = ENVS | {
    f"lossy-4 {access} {buffer=}": ("lossy-4", access, buffer)
    for access in MODES
    for buffer in (True, False)
}


def started(**arguments):
    env = MultiAccessAoIEnv(n_terminals=3, **arguments)
    env.reset(seed=0, options={"state": STATE})
    return env


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("scenario", "access", "buffer"), VARIANTS.values(), ids=VARIANTS)
def test_checker_copies_and_seeds(scenario, access, buffer):
    mode = {"access": access, "buffer": buffer, "render_mode": "ansi"}
    env = gym.make("AoI-MAC-v0", scenario=scenario, **mode)
    check_env(env.unwrapped)
    env.reset(seed=1)
    first = play(env, 30)
    assert all(step[0] in env.observation_space for step in first)
    assert env.render().count("channel ") == env.unwrapped.scenario.channels
    twins = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    endings = [(play(each, 30), each.reset(), play(each, 30)) for each in (env, *twins)]
    np.testing.assert_equal(endings[1:], endings[:1] * 2)
    assert not data_equivalence(endings[0][2], first)
    for seed in (1, 2):
        env.reset(seed=seed)
        assert data_equivalence(play(env, 30), first, exact=True) == (seed == 1)


def textbook_slot(ages, action, access, minislots, offset):
    """Who transmits alone, the outcome before losses, and the new offset."""
    if access == "scheduled":
        return int(action), Outcome.DELIVERY, offset
    senders = [n for n in range(len(ages)) if action[n]]
    if access == "backoff":
        least = min(action)
        starts = offset + least < minislots
        senders = [n for n in range(len(ages)) if starts and action[n] == least]
        offset = offset + least if starts else 0
    outcome = [Outcome.IDLE, Outcome.DELIVERY, Outcome.COLLISION][min(len(senders), 2)]
    return senders[0] if len(senders) == 1 else -1, outcome, offset


@given(reference.scenarios(4), st.sampled_from(MODES), st.booleans(), st.integers(0, 99))
def test_every_slot_follows_the_model(scenario, access, buffer, seed):
    env = MultiAccessAoIEnv(scenario, access, buffer, minislots=5)
    env.action_space.seed(seed)
    ages, offset = env.reset(seed=seed)[0].reshape(-1, 2).tolist(), 0
    assert ages == [[1, 0]] * scenario.n_terminals
    for _ in range(60):
        action = env.action_space.sample()
        observation, reward, terminated, truncated, info = env.step(action)
        sender, outcome, offset = textbook_slot(ages, action, access, 5, offset)
        if info["outcome"] == Outcome.LOSS:
            assert outcome == Outcome.DELIVERY
            assert scenario.success_prob[sender] < 1
        else:
            assert info["outcome"] == outcome
        assert info["terminal"] == sender
        assert info["wait"] == (min(action) if access == "backoff" else 0)
        if info["outcome"] == Outcome.DELIVERY:
            ages[sender][1] = 0
        assert reward == pytest.approx(-np.mean(np.sum(ages, axis=1) * scenario.weight))
        following = observation.reshape(-1, 2).tolist()
        for (a, d), new in zip(ages, following, strict=True):
            assert new in ([1, a + d], [a + 1, d] if buffer else [a + d + 1, 0])
        assert not terminated
        assert not truncated
        ages = following


def test_traffic_does_not_depend_on_the_actions_or_the_mode():
    arrivals = []
    for access, buffer in [("scheduled", True), ("random", False), ("backoff", True)]:
        env = MultiAccessAoIEnv("bursty-10", access, buffer, success_prob=0.5)
        env.reset(seed=4)
        arrivals.append([(step[0][::2] == 1).tolist() for step in play(env, 200)])
    assert arrivals[0] == arrivals[1] == arrivals[2]


def test_episodes_are_truncated_at_1000():
    env = gym.make("aoi_gym:AoI-MAC-v0")
    env.reset(seed=0)
    assert [env.step(0)[3] for _ in range(1000)] == [False] * 999 + [True]


def test_returned_arrays_never_change():
    env = started()
    observation, mask = env.step(0)[0], env.action_masks()
    kept = observation.copy(), mask.copy()
    play(env, 5)
    env.reset()
    np.testing.assert_equal((observation, mask), kept)


def test_the_observation_saturates_and_the_state_does_not():
    env = MultiAccessAoIEnv(arrival_rate=[1, 1])
    env.reset(options={"state": [[1, 0], [1, 2**40]]})
    observation, reward, *_ = env.step(0)
    assert observation in env.observation_space
    assert observation[3] == 2**24
    assert reward == -(2 + 2**40) / 2


def test_all_kinds_of_integer_act_alike():
    actions = [2, np.int64(2), np.uint8(2), np.array(2), np.array(2, np.int32)]
    steps = [started().step(action) for action in actions]
    assert all(step[1:] == steps[0][1:] and (step[0] == steps[0][0]).all() for step in steps)


def test_masks():
    assert started().action_masks().tolist() == [True, False, True]
    assert started(access="random").action_masks().tolist() == [1, 1, 1, 0, 1, 1]
    backoff = started(access="backoff", minislots=2).action_masks()
    assert backoff.tolist() == [1, 1, 1, 0, 0, 1, 1, 1, 1]
    env = started()
    env.reset()
    assert env.action_masks().all()


@pytest.mark.parametrize(
    ("access", "action", "message"),
    [
        ("scheduled", 3, "3 is out of range.*0 to 2"),
        ("scheduled", -1, "out of range"),
        ("scheduled", 1.5, "1.5 is out of range"),
        ("scheduled", 10**30, "0 to 2"),
        ("scheduled", float("nan"), "nan"),
        ("scheduled", [0, 1], r"shape \(2,\)"),
        ("scheduled", None, "None"),
        ("random", [0, 1, 2], "2 is out of range"),
        ("random", 1, "shape"),
        ("random", [[0], 1, 1], "numbers"),
        ("backoff", [0, 101, 3], "101 is out of range"),
    ],
)
def test_a_bad_action_changes_nothing(access, action, message):
    env = started(access=access)
    with pytest.raises(InputError, match=message):
        env.step(action)
    np.testing.assert_equal(play(env, 10), play(started(access=access), 10))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"options": {"stat": STATE}}, "Did you mean 'state'"),
        ({"options": {"state": STATE[:2]}}, "shape"),
        ({"seed": 5, "options": {"state": [[0, 0]] * 3}}, "a >= 1"),
        ({"seed": -1}, "seed is -1"),
    ],
)
def test_a_bad_reset_changes_nothing(arguments, message):
    env = started()
    with pytest.raises(InputError, match=message):
        env.reset(**arguments)
    np.testing.assert_equal(play(env, 10), play(started(), 10))


def test_misuse():
    with pytest.raises(ResetNeeded, match="reset"):
        gym.make("AoI-MAC-v0").step(0)
    with pytest.raises(InputError, match="Did you mean 'backoff'"):
        gym.make("AoI-MAC-v0", access="back-off")
    with pytest.raises(InputError, match="Did you mean 'n_terminals'"):
        gym.make("AoI-MAC-v0", num_terminals=3)
    with pytest.raises(InputError, match="Did you mean 'buffer'"):
        gym.make("AoI-MAC-v0", bufer=False)
    with pytest.raises(InputError, match="buffer is 'no'"):
        gym.make("AoI-MAC-v0", buffer="no")


def test_rendering_shows_deliveries_and_collisions():
    text, picture = (started(access="random", render_mode=mode) for mode in ("ansi", "rgb_array"))
    before = picture.render()
    for action in ([1, 0, 0], [1, 1, 0], [0, 0, 0]):
        text.step(action)
        picture.step(action)
    assert "channel .ox." in text.render()
    assert picture.render().shape == before.shape == (400, 640, 3)
    assert (picture.render() != before).any()


def test_importing_is_light():
    heavy = "{'torch', 'matplotlib', 'pandas', 'aoi_agents'}"
    code = f"import sys, aoi_gym; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
