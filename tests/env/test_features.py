"""The slots of the features beyond the paper's model."""

import inspect

import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.test import parallel_api_test
from scipy import stats

from aoi_gym import (
    MISSED,
    InputError,
    MultiAccessAoIEnv,
    MultiAccessAoIVectorEnv,
    Outcome,
    Scenario,
)
from aoi_gym.jit import warming
from aoi_gym.multi_agent import parallel_env
from extended_reference import COMBINED, CONTENDING, ENVS
from playing import play

pytestmark = pytest.mark.usefixtures("always_compiled")
every_env = pytest.mark.parametrize(("scenario", "access", "buffer"), ENVS.values(), ids=ENVS)


@every_env
def test_the_vector_env_equals_a_synchronous_one(scenario, access, buffer):
    shared = {"scenario": scenario, "access": access, "buffer": buffer, "max_episode_steps": 7}
    envs = [gym.make_vec("AoI-MAC-v0", 5, mode, **shared) for mode in (None, "sync")]
    np.testing.assert_equal(*(env.reset(seed=3) for env in envs))
    np.testing.assert_equal(*(play(env, 20) for env in envs))
    np.testing.assert_equal(envs[0].action_masks(), np.array(envs[1].call("action_masks")))


@pytest.mark.filterwarnings("error")
@every_env
def test_the_first_slots_in_python_are_the_compiled_ones(scenario, access, buffer, monkeypatch):
    def episode(seconds_in_python):
        monkeypatch.setattr(warming, "_seconds_left", seconds_in_python)
        env = MultiAccessAoIEnv(scenario, access, buffer)
        steps = [env.reset(seed=4), *play(env, 40)]
        monkeypatch.setattr(warming, "_seconds_left", 0)
        was_python = inspect.isfunction(env._simulator._advance_one)
        return was_python, repr([*steps, *play(env, 10), env.reset()]), env._simulator._advance_one

    monkeypatch.setattr(warming, "is_at_hand", lambda *_: False)
    compiled, mixed = episode(0), episode(1e9)
    assert (compiled[0], mixed[0]) == (False, True)
    assert compiled[1:] == mixed[1:]


def by_terminal(scenario, name, absent):
    return np.array([x or absent for x in getattr(scenario, name) or [None] * scenario.n_terminals])


def truth(env):
    model = env._simulator.model
    good = model.fading.good if model.fading else np.full_like(model.slot.a, np.nan)
    level = model.energy.level if model.energy else np.ones_like(model.slot.a)
    return [each[:, 0].copy() for each in (model.slot.a, model.slot.d, good, level)]


def textbook_senders(action, level, access, minislots, offset):
    """Who transmits, and the channel's new offset."""
    if access == "scheduled":
        return {n for n in np.ravel(action).tolist() if n < len(level) and level[n]}, 0
    if access == "random":
        return set(np.flatnonzero(action * level).tolist()), 0
    timers = np.where(level > 0, action, minislots)
    if offset + timers.min() >= minislots:
        return set(), 0
    return set(np.flatnonzero(timers == timers.min()).tolist()), offset + timers.min()


@every_env
def test_every_slot_follows_the_model(scenario, access, buffer):
    env, count, offset = MultiAccessAoIEnv(scenario, access, buffer), scenario.n_terminals, 0
    env.reset(seed=2), env.action_space.seed(2)
    capacity, deadline = by_terminal(scenario, "battery", 1), by_terminal(scenario, "deadline", 0)
    assert (truth(env)[3] == capacity).all()
    known = {name: np.zeros(count) for name in ("since_delivery", "last_result", "since_result")}
    for _ in range(300):
        (a, d, good, level), action = truth(env), env.action_space.sample()
        observation, reward, _, _, info = env.step(action)
        senders, offset = textbook_senders(action, level, access, scenario.minislots, offset)
        alone = senders if access == "scheduled" or len(senders) == 1 else set()
        heard = dict(
            zip(np.ravel(info["terminal"]).tolist(), np.ravel(info["outcome"]), strict=True)
        )
        assert heard.pop(-1, Outcome.IDLE) == (
            Outcome.COLLISION if senders != alone else Outcome.IDLE
        )
        assert heard.keys() == alone
        for n, outcome in heard.items():
            assert np.isnan(good[n]) or (outcome == Outcome.DELIVERY) == good[n]
            known["last_result"][n], known["since_result"][n] = (
                1 if outcome == Outcome.DELIVERY else -1,
                0,
            )
            if outcome == Outcome.DELIVERY:
                d[n] = known["since_delivery"][n] = 0
        costs = np.where(
            deadline, a + d > deadline, (a + d) ** by_terminal(scenario, "age_power", 1)
        )
        assert -reward == pytest.approx(np.mean(costs * scenario.weight))
        assert info["aoi"] == pytest.approx(np.mean((a + d) * scenario.weight))
        new_a, new_d, good, new_level = truth(env)
        left = level - np.isin(np.arange(count), list(senders))
        assert ((new_level == left) | (new_level == np.minimum(left + 1, capacity))).all()
        assert (new_a + new_d == a + d + 1).all()
        known["since_delivery"] += 1
        known["since_result"] += 1
        known["since_arrival"] = np.where(
            new_a == 1, 1, known.get("since_arrival", np.full(count, np.nan)) + 1
        )
        known |= {
            "a": new_a,
            "d": new_d,
            "aoi": a + d + 1,
            "channel_good": good,
            "battery": new_level,
        }
        if scenario.feedback_loss:
            may_miss = ~np.isin(np.arange(count), list(senders))
            missed = may_miss & (observation.reshape(count, -1)[:, -1] == MISSED)
            known |= {name: np.where(missed, MISSED, info[name]) for name in ("outcome", "wait")}
        for name, column in zip(env.columns, observation.reshape(count, -1).T, strict=True):
            assert ((column == known[name]) | np.isnan(known[name])).all()


def test_a_seed_gives_every_agent_the_same_arrivals_channels_and_harvests():
    scenario, paths = COMBINED["factory-24"].replace(battery=500), []
    for agent in range(2):
        env, path = MultiAccessAoIEnv(scenario), []
        env.reset(seed=5), env.action_space.seed(agent)
        env._simulator.model.energy.level[16:] = 250  # so that no harvest is lost
        for _ in range(200):
            before = truth(env)[3]
            used = np.isin(np.arange(24), env.step(env.action_space.sample())[4]["terminal"])
            a, _, good, level = truth(env)
            path.append((a, good, (level - before + used)[16:]))
        paths.append(path)
    np.testing.assert_equal(*paths)
    assert np.mean([harvests for *_, harvests in paths[0]]) == pytest.approx(0.1, abs=0.025)


def test_with_several_channels_a_terminals_losses_do_not_depend_on_the_others():
    outcomes = []
    for action, place in (([0, 1], 0), ([2, 0], 1)):
        env = MultiAccessAoIEnv(COMBINED["channels"], success_prob=0.5)
        env.reset(seed=0)
        outcomes.append([env.step(action)[4]["outcome"][place] for _ in range(50)])
    assert outcomes[0] == outcomes[1]


def test_gaps_phases_and_outages_have_their_laws():
    scenario = Scenario(1, None, 0.6, period=5, jitter=2, outage_length=4, sees_channel=True)
    env = MultiAccessAoIVectorEnv(4000, scenario)
    seen = np.array([env.reset(seed=0)[0], *(env.step(np.zeros(4000, int))[0] for _ in range(60))])
    a, good = seen[..., 0].astype(int), seen[..., 2] > 0
    lasting = np.array([5, 5, 5, 4, 3, 2, 1]) / 25
    assert stats.chisquare(np.bincount(a[0])[1:], 4000 * lasting).pvalue > 1e-3
    gaps = np.bincount(a[:-1][a[1:] == 1])
    assert (len(gaps), gaps[:3].sum()) == (8, 0)
    assert stats.chisquare(gaps[3:]).pvalue > 1e-3
    assert (good[0].mean(), good.mean()) == pytest.approx((0.6, 0.6), abs=0.02)
    assert good[1:][~good[:-1]].mean() == pytest.approx(1 / 4, abs=0.005)


def test_spaces_and_masks():
    env = MultiAccessAoIEnv(COMBINED["channels"])
    env.reset(options={"state": [[1, 2], [3, 0], [1, 1]]})
    assert env.action_space == gym.spaces.MultiDiscrete([4, 4])
    assert env.action_masks().tolist() == [1, 0, 1, 1] * 2
    env = MultiAccessAoIEnv(COMBINED["seen"])
    assert (env.action_space, env.columns) == (
        gym.spaces.Discrete(3),
        ("a", "d", "channel_good", "battery"),
    )
    env.reset(seed=0)
    for _ in range(100):
        rows = env.step(0)[0].reshape(2, 4)
        assert env.action_masks().tolist() == [*(rows[:, 1:] > 0).all(axis=1), True]
    with pytest.raises(InputError, match="from 0 to 1, or 2 for nobody"):
        env.step(3)


@pytest.mark.parametrize("access", ["random", "backoff"])
def test_pettingzoo(access):
    parallel_api_test(parallel_env(CONTENDING, access, max_cycles=40), num_cycles=100)
    single, many = (
        MultiAccessAoIEnv(CONTENDING, access),
        parallel_env(CONTENDING, access, reward="terminal"),
    )
    single.reset(seed=5), many.reset(seed=5), single.action_space.seed(0)
    own = [many.columns.index(name) for name in single.columns]
    for _ in range(100):
        action = single.action_space.sample()
        whole, reward, _, _, info = single.step(action)
        views, rewards, _, _, infos = many.step(dict(zip(many.agents, action, strict=True)))
        np.testing.assert_equal(np.array(list(views.values()))[:, own].ravel(), whole)
        assert np.mean(list(rewards.values())) == pytest.approx(reward)
        assert np.mean([each["aoi"] for each in infos.values()]) == pytest.approx(info["aoi"])


def test_a_picture_marks_every_channel():
    pictures = []
    for action in ([0, 1], [0, 3]):
        env = MultiAccessAoIEnv(COMBINED["channels"], success_prob=1, render_mode="rgb_array")
        env.reset(options={"state": [[2, 0], [5, 0], [9, 0]]}, seed=0)
        env.step(action)
        pictures.append(env.render())
    assert (pictures[0] != pictures[1]).any()


def test_an_arrival_table_gives_its_gaps():
    env = MultiAccessAoIEnv(n_terminals=1, arrival_table=[[0, 0.5, 0, 1]])
    env.reset(seed=0)
    gaps = np.diff(np.flatnonzero([env.step(0)[0][0] == 1 for _ in range(9000)]))
    assert set(gaps) == {2, 4}
    assert np.mean(gaps == 2) == pytest.approx(0.5, abs=0.03)
    assert env.scenario.arrival_rate == pytest.approx([1 / 3])
