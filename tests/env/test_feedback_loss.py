"""``feedback_loss``: each terminal's own view of the feedback."""

import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.test import parallel_api_test
from scipy import stats

from aoi_gym import MISSED, InputError, MultiAccessAoIEnv, Outcome, Scenario
from aoi_gym.multi_agent import parallel_env

both_modes = pytest.mark.parametrize("access", ["random", "backoff"])


def played(access, loss, slots=200, num_envs=50):
    """The observations ``[slot, env, terminal, column]``, the infos, and who transmitted."""
    env = gym.make_vec(
        "AoI-MAC-v0", num_envs, scenario="lossy-4", access=access, feedback_loss=loss
    )
    rng, rows, infos, sent = np.random.default_rng(0), [], [], []
    env.reset(seed=0)
    for _ in range(slots):
        timers = rng.integers(4 if access == "random" else 12, size=(num_envs, 4))
        observations, *_, info = env.step(timers if access == "backoff" else 1 * (timers == 0))
        rows.append(observations.reshape(num_envs, 4, -1)), infos.append(info)
        sent.append((timers == info["wait"][:, None]) & (info["outcome"] != Outcome.IDLE)[:, None])
    return np.array(rows), {k: np.array([x[k] for x in infos]) for k in infos[0]}, np.array(sent)


@both_modes
@pytest.mark.parametrize("loss", [0.05, 0.5, 1])
def test_only_listeners_miss_and_the_network_plays_as_before(access, loss):
    (rows, infos, sent), (plain_rows, plain_infos, _) = played(access, loss), played(access, 0)
    np.testing.assert_array_equal(rows[..., :2], plain_rows)
    np.testing.assert_equal(infos, plain_infos)
    missed = rows[..., 2] == MISSED
    assert sent.any()
    assert not missed[sent].any()
    assert stats.binomtest(missed.sum(), (~sent).sum(), loss).pvalue > 1e-3
    truth = np.stack([infos["outcome"], infos["wait"]], axis=-1)[:, :, None]
    np.testing.assert_array_equal(rows[..., 2:], np.where(missed[..., None], MISSED, truth))


def test_misses_are_independent_between_terminals_slots_and_envs():
    rows, _, sent = played("backoff", 0.3)
    innovations = ((rows[..., 2] == MISSED) - 0.3) * ~sent
    for axis in range(3):
        assert (
            abs(np.mean(innovations * np.roll(innovations, 1, axis)))
            < 0.004
            < np.mean(innovations**2) / 30
        )


@both_modes
@pytest.mark.filterwarnings("error")
def test_a_pettingzoo_agent_gets_its_own_view_alone(access):
    scenario = Scenario(3, 0.5, harvest_rate=0.5, battery=2, feedback_loss=0.4)
    parallel_api_test(parallel_env(scenario, access, max_cycles=40), num_cycles=100)
    single, several = MultiAccessAoIEnv(scenario, access), parallel_env(scenario, access)
    assert several.columns == ("a", "d", "outcome", "wait", "battery")
    single.reset(seed=1), several.reset(seed=1), single.action_space.seed(0)
    order, disagreements = [single.columns.index(name) for name in several.columns], 0
    for _ in range(50):
        action = single.action_space.sample()
        expected = single.step(action)[0].reshape(3, -1)[:, order]
        views, *_, infos = several.step(dict(zip(several.agents, action, strict=True)))
        np.testing.assert_array_equal(list(views.values()), expected)
        assert all(view in several.observation_space(agent) for agent, view in views.items())
        assert [[x["outcome"], x["wait"]] for x in infos.values()] == expected[:, 2:4].tolist()
        disagreements += len(set(expected[:, 2])) > 1
    assert disagreements > 10


@pytest.mark.parametrize("loss", [-0.1, 1.5, "0.1", [0.1, 0.2], True, float("nan")])
def test_bad_values(loss):
    with pytest.raises(InputError, match="feedback_loss is"):
        Scenario(2, feedback_loss=loss)


def test_it_is_stored_only_where_it_is_set_and_a_scheduler_is_told_that_it_does_nothing():
    scenario = Scenario.load("pair", feedback_loss=0.1)
    assert Scenario.from_dict(scenario.to_dict()) == scenario != Scenario.load("pair")
    assert "feedback_loss" not in scenario.with_perfect_feedback().to_dict()
    with pytest.warns(UserWarning, match="changes nothing with scheduled access"):
        assert MultiAccessAoIEnv(scenario).columns == ("a", "d")
