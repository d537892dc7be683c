"""Protocols under lost feedback, and those whose terminals have no numbers."""

import numpy as np
import pytest

import reference
from aoi_agents import DriftWarning, compare, evaluate, make, solve
from aoi_agents.baselines.contention.history import DRAWS, ITEMS
from aoi_agents.evaluation.rollout import Rollout
from aoi_gym import MISSED, InputError, MultiAccessAoIVectorEnv, Scenario
from playing import stepped

pytestmark = [
    pytest.mark.filterwarnings("error::aoi_agents.DriftWarning"),
    pytest.mark.usefixtures("brief_bounds"),
]
CELL = Scenario.load("cell-10", feedback_loss=0.05)
LISTENERS = {
    "recency-backoff": reference.RECENCY_BACKOFF,
    "ppo-contend": {},
    "index-backoff": {"slope": 40, "target": 2, "step": 0.01},
    "ppo-backoff": {},
    "age-thinning": {},
}
without_numbers = pytest.mark.parametrize("name", ["recency-backoff", "ppo-contend"])


def agent_for(name, scenario=CELL):
    return make(name, scenario, **LISTENERS[name])


def visited(agent, slots=60, num_envs=16):
    """Observations and the agent's states before them, from a start that makes it collide."""
    env, state = MultiAccessAoIVectorEnv(num_envs, agent.scenario, agent.access), None
    observations = env.reset(seed=0, options={"state": [[1, 30]] * 10})[0]
    for slot in range(slots):
        if slot:
            yield observations.reshape(num_envs, 10, -1), state
        actions, state = agent.predict(observations, state)
        observations = env.step(actions)[0]


def answer(agent, rows, state):
    """The actions and the memory after them, with the terminal first."""
    actions, after = agent.predict(rows.reshape(len(rows), -1), state)
    return actions.T, after.memory.reshape(10, ITEMS, -1)


@pytest.mark.parametrize("loss", [0, 0.05])
@without_numbers
def test_permuting_terminals_with_their_random_streams_permutes_their_actions(name, loss):
    agent, rng = agent_for(name, CELL.replace(feedback_loss=loss)), np.random.default_rng(0)
    first = agent.initial_memory.reshape(10, ITEMS)
    assert (first == first[0]).all()
    for rows, state in visited(agent):
        order, memory = rng.permutation(10), state.memory.reshape(10, ITEMS, -1)
        permuted = state._replace(memory=memory[order].reshape(state.memory.shape))
        expected = [each[order] for each in answer(agent, rows, state)]
        np.testing.assert_equal(list(answer(agent, rows[:, order], permuted)), expected)
        assert len(np.unique(memory[:, DRAWS])) == memory[:, DRAWS].size
    assert len(np.unique(expected[0])) > 5


@without_numbers
def test_a_terminal_uses_nothing_of_the_others_and_nothing_that_it_missed(name):
    """The others' ages, views and memories are another env's, and so is the channel's record."""
    agent, missed = agent_for(name, CELL.replace(feedback_loss=0.3)), 0
    for slot, (rows, state) in enumerate(visited(agent)):
        n, memory = slot % 10, state.memory.reshape(10, ITEMS, -1)
        other_rows, other_memory = np.roll(rows, 1, axis=0), np.roll(memory, 1, axis=2)
        other_rows[:, n], other_memory[n] = rows[:, n], memory[n]
        lies = np.random.default_rng(slot).integers(4, size=state.channel.shape)
        other = state._replace(memory=other_memory.reshape(state.memory.shape), channel=lies)
        ours, theirs = answer(agent, rows, state), answer(agent, other_rows, other)
        np.testing.assert_equal([each[n] for each in theirs], [each[n] for each in ours])
        assert (theirs[0] != ours[0]).any()
        missed += np.sum(rows[:, n, 2] == MISSED)
    assert missed > 100


@pytest.mark.parametrize(("name", "loss"), [*((x, 0.2) for x in LISTENERS), ("ppo-contend", 0)])
def test_scoring_equals_an_env_whose_observation_is_all_that_the_agent_gets(name, loss):
    agent = agent_for(name, CELL.replace(feedback_loss=loss))
    costs = -sum(rewards for _, _, rewards, _ in stepped(agent, 3, 40, 100))
    np.testing.assert_allclose(Rollout(agent, agent.scenario, 3, 40).run(100), costs)


def test_a_users_agent_is_offered_only_what_each_terminal_heard():
    shares = []

    def listener(observation, feedback):
        np.testing.assert_array_equal(feedback["outcome"], observation[..., 2::4])
        assert feedback.keys() == {"outcome", "wait"}
        shares.append(np.mean(feedback["wait"] == MISSED))
        return 100 - np.minimum(observation[..., 1::4], 100)

    listener.access = "backoff"
    Rollout(make(listener, CELL), CELL, 0, 64).run(100)
    assert 0.02 < np.mean(shares[1:]) < 0.05


def test_lost_feedback_breaks_the_queue_and_not_the_protocols_without_one():
    whittle = evaluate("whittle", "cell-10", 200_000)
    above = {
        name: evaluate(agent_for(name), CELL, 200_000).percent_above(whittle).mean
        for name in ("recency-backoff", "ppo-contend")
    }
    ipra = 100 * (reference.IPRA["cell-10"][2] / whittle.mean_aoi - 1)
    assert above["recency-backoff"] < 5
    assert above["ppo-contend"] < 12 < ipra
    with pytest.warns(DriftWarning, match="starves"):
        evaluate(agent_for("index-backoff"), CELL, 200_000)


@pytest.mark.filterwarnings("error")
def test_schedulers_and_their_references_are_as_without_it():
    agents = ["whittle", "ppo", "optimal", "rr-one"]
    boards = [compare(agents, Scenario.load("pair", feedback_loss=x), 6400).table for x in (0, 0.5)]
    assert boards[0][["mean_aoi", "gap"]].equals(boards[1][["mean_aoi", "gap"]])
    assert solve(Scenario.load("pair", feedback_loss=1)).whittle_aoi == pytest.approx(1.64575, 1e-4)
    assert compare("whittle", CELL, 6400).table["yardstick"][0] > 6.13  # the shipped bound


def test_an_agent_made_for_perfect_feedback_is_not_given_it():
    with pytest.raises(InputError, match="made for columns"):
        evaluate(agent_for("index-backoff", "cell-10"), CELL)


def three_starts(agent):
    """Envs that start cold, stale, and with terminals that disagree about everything."""
    rng, count = np.random.default_rng(0), agent.scenario.n_terminals
    start = [[[1, 0]] * count, [[1, 100_000]] * count, rng.integers([1, 0], 2000, (count, 2))]
    rollout = Rollout(agent, agent.scenario, 0, 3, np.array(start))
    rollout._policy_state.memory[:, 2] = np.floor(10 ** rng.uniform(0, 5, ITEMS * count))
    rollout._policy_state.memory[DRAWS::ITEMS, 2] = rng.integers(2**52, size=count)  # none alike
    return rollout


def assert_stable(agent, stretches, slots):
    usual, rollout = evaluate(agent, slots=200_000).mean_aoi, three_starts(agent)
    rollout.run(10_000)
    means = np.array([rollout.run(slots) / slots for _ in range(stretches)])
    assert means.max() < 1.1 * usual
    np.testing.assert_allclose(means.mean(axis=0), usual, rtol=0.02)


@without_numbers
@pytest.mark.slow
def test_any_start_is_forgotten(name):
    assert_stable(agent_for(name), 4, 10_000)


def assert_does_not_jam(tuned, count):
    scenario = tuned.scenario.replace(n_terminals=count)
    agent = make("recency-backoff", scenario, **tuned.parameters)
    whittle = evaluate("whittle", scenario, 50_000)
    for start in (None, [[1, 100_000]] * count):
        score = evaluate(agent, slots=50_000, start=start, warmup=5000, replications=16)
        assert score.collision_rate < 0.2
        assert score.mean_aoi < 2 * whittle.mean_aoi


@pytest.mark.parametrize("count", [5, pytest.param(20, marks=pytest.mark.slow)])
def test_recency_backoff_does_not_jam_with_half_or_twice_the_terminals(count):
    assert_does_not_jam(agent_for("recency-backoff"), count)


@pytest.mark.parametrize("fields", [{"minislots": 1}, {"feedback_loss": 1}, {"n_terminals": 1}])
def test_recency_backoff_delivers_at_the_edges(fields):
    scenario = CELL.replace(**fields)
    given = reference.RECENCY_BACKOFF | {"slope": 0.7 * scenario.minislots}
    given["period"] = min(given["period"], scenario.minislots)
    agent = make("recency-backoff", scenario, **given)
    assert evaluate(agent, slots=50_000).mean_aoi < 10 * np.e  # ALOHA's, at rate 1


@pytest.mark.slow
@pytest.mark.parametrize("scenario", reference.IPRA)
@without_numbers
def test_stability_over_ten_million_slots(name, scenario):
    assert_stable(make(name, Scenario.load(scenario, feedback_loss=0.05)), 100, 100_000)


@pytest.mark.slow
@pytest.mark.parametrize("scenario", reference.IPRA)
def test_no_tuning_jams_with_half_or_twice_the_terminals(scenario):
    tuned = make("recency-backoff", Scenario.load(scenario, feedback_loss=0.05))
    for count in (tuned.scenario.n_terminals // 2, 2 * tuned.scenario.n_terminals):
        assert_does_not_jam(tuned, count)


@pytest.mark.slow
def test_both_beat_ipra_and_recency_backoff_is_near_whittle():
    gaps = []
    for name in reference.IPRA:
        ipra, whittle = (evaluate(x, name, 500_000) for x in ("ipra", "whittle"))
        for agent, loss in [
            ("ppo-contend", 0.05),
            ("recency-backoff", 0.2),
            ("recency-backoff", 0.05),
        ]:
            score = evaluate(agent, Scenario.load(name, feedback_loss=loss), 500_000)
            assert sum(score.minus(ipra)) < 0
        gaps.append(score.percent_above(whittle).mean)
    assert np.mean(gaps) <= 6
