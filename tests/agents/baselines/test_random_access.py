"""Slot keeping, group polling, and the ALOHA family on several channels."""

import math

import numpy as np
import pytest
from scipy.stats import binom

import reference
from aoi_agents import DriftWarning, evaluate, make
from aoi_agents.baselines.contention.frames import frames_of
from aoi_agents.baselines.contention.slot_keeping import ITEMS, WAIT, WINDOW
from aoi_agents.evaluation.rollout import Rollout
from aoi_gym import InputError, Scenario
from marks import slow_after, slow_unless
from playing import stepped

pytestmark = pytest.mark.filterwarnings("error::aoi_agents.DriftWarning")


def round_robin(count, rate, success=1):
    return 1 / rate + count / success - (count + 1) / 2


@pytest.mark.parametrize("success", [1, 0.8])
@pytest.mark.parametrize("name", slow_unless(reference.IPRA, "cell-10", "sparse-50"))
def test_slot_keeping_settles_into_round_robin(name, success):
    scenario = Scenario.load(name, success_prob=success)
    exact = round_robin(scenario.n_terminals, scenario.arrival_rate[0], success)
    score = evaluate("slot-keeping", scenario)
    assert score.mean_aoi == pytest.approx(exact, rel=0.003)
    assert abs(score.percent_above(evaluate("rr-one", scenario)).mean) < 0.3  # They are paired.


@pytest.mark.parametrize(
    ("count", "load"),
    slow_after(1, [(n, x) for n in (10, 50) for x in (0.1, 0.2, 0.3, 0.4, 0.5, 1)]),
)
def test_at_light_load_it_keeps_up_with_the_better_rival(count, load):
    scenario = Scenario(count, load / count)
    ours, *rivals = (evaluate(x, scenario) for x in ("slot-keeping", "rr-one", "threshold-aloha"))
    assert max(ours.percent_above(rival).mean for rival in rivals) < 1


def test_a_cold_start_is_scored_if_it_is_asked_for():
    with pytest.warns(DriftWarning):
        cold = evaluate("slot-keeping", "cell-20", 12_800, warmup=0)
    assert cold.collision_rate > 0.1
    assert evaluate("slot-keeping", "cell-20").collision_rate < 1e-4


@pytest.mark.parametrize(("count", "success"), [(2, 1), (10, 0.8), (30, 1)])
def test_it_settles_within_two_squared_frames_on_average(count, success):
    agent = make("slot-keeping", Scenario(count, 1, success))
    rollout, unsettled = Rollout(agent, agent.scenario, 0, 200), 0
    for _ in range(8 * count):
        rollout.run(count)
        unsettled += (rollout.policy_state.memory[WINDOW::ITEMS] != 0).any(axis=0).mean()
    assert 0 < unsettled * count <= 2 * count**2 - count


@pytest.mark.parametrize("scenario", [Scenario(12, 0.3, 0.8), Scenario(12, 0.5, channels=3)])
def test_it_recovers_when_all_keep_the_same_slot(scenario):
    agent = make("slot-keeping", scenario)
    rollout = Rollout(agent, scenario, 0, 32, [[1, 1000]] * 12)
    rollout.policy_state.memory[WINDOW::ITEMS] = rollout.policy_state.memory[WAIT::ITEMS] = 0
    assert rollout.run(20).mean() > 20 * 900
    rollout.run(3000)
    assert rollout.run(3000).mean() / 3000 < 1.02 * evaluate("rr-one", scenario).mean_aoi


@pytest.mark.parametrize("success", [1, 0.8])
@pytest.mark.parametrize("count", slow_unless([8, 20, 48], 20))
def test_a_wrong_number_of_terminals_does_not_jam(count, success):
    scenario = Scenario(count, 0.3, success)
    many, few = (evaluate(f"slot-keeping:terminals={x * count}", scenario) for x in (1.25, 0.75))
    assert many.mean_aoi == pytest.approx(round_robin(1.25 * count, 0.3, success), rel=0.01)
    assert few.delivery_rate > 0.25 * success
    assert max(few.terminal_aoi) < 1.2 * min(few.terminal_aoi)


def test_heavier_terminals_get_more_slots():
    scenario = Scenario(10, 1, weight=[16] * 2 + [1] * 8)
    assert frames_of(scenario, 10).tolist() == [4] * 2 + [16] * 8
    score = evaluate("slot-keeping", scenario)
    assert score.terminal_aoi == pytest.approx([2.5] * 2 + [8.5] * 8, rel=0.02)


def test_several_terminals_share_a_slot_on_several_channels():
    score = evaluate("slot-keeping", Scenario(12, 0.5, 0.8, channels=3))
    assert score.mean_aoi == pytest.approx(round_robin(4, 0.5, 0.8), rel=0.005)


def test_slot_keeping_hears_nothing_but_its_own_acknowledgement():
    """Terminal 0 acts alike whatever it hears, and whatever the others hold and remember."""
    scenario, rng = Scenario(6, 0.4, 0.7, feedback_loss=0.2), np.random.default_rng(0)
    agent, twin, state, sent = (
        make("slot-keeping", scenario),
        make("slot-keeping", scenario),
        None,
        0,
    )
    twin.set_random_seed(3)
    for before, *_ in stepped(agent, 3, 1, 400):
        changed = rng.integers([1, 0, -1, -1], [30, 30, 4, 2], (6, 4)).astype(np.float32)
        changed[0, :2] = before[0, :2]
        action, state = twin.predict(changed.ravel(), state)
        np.testing.assert_equal(state.memory[:ITEMS], agent._policy_state.memory[:ITEMS])
        state.memory[ITEMS:], state.channel[:] = (
            rng.integers(5, size=(5 * ITEMS, 1)),
            rng.integers(4),
        )
        sent += action[0]
    assert 50 < sent < 100


CASES = {
    "slot-keeping": Scenario(5, 0.4, 0.7, channels=2, weight=[1, 1, 1, 9, 9]),
    "slot-keeping:reserve=0,threshold=0.3": Scenario(5, 0.1, 0.7),
    "group-polling:size=2.5,threshold=0.3": Scenario(5, 0.2, 0.7),
    "age-thinning": Scenario(9, 0.5, 0.7, channels=3),
    "ppo-random": Scenario.load("cell-10"),
}


@pytest.mark.parametrize("name", slow_unless(CASES, "slot-keeping", "ppo-random"))
def test_the_compiled_loop_equals_predict(name):
    agent = make(name, CASES[name])
    by_predict = -sum(rewards for _, _, rewards, _ in stepped(agent, 3, 4, 120))
    np.testing.assert_allclose(Rollout(agent, agent.scenario, 3, 4).run(120), by_predict)


def test_a_network_that_would_take_hours_to_settle_is_refused():
    with pytest.raises(InputError, match="Use rr-one"):
        make("slot-keeping", Scenario(5000, 0.1))


def test_aloha_on_several_channels_matches_its_closed_form():
    score = evaluate("aloha:p=0.3", Scenario(8, 1, 0.8, channels=3))
    assert score.mean_aoi == pytest.approx(
        1 / (0.3 * 0.8 * binom.cdf(2, 7, 0.3)), abs=1.5 * score.ci95
    )
    assert score.collision_rate == pytest.approx(binom.sf(3, 8, 0.3), abs=2e-3)


@pytest.mark.slow
def test_age_thinning_on_two_channels_nears_their_capacity():
    """Two Poisson channels deliver most at the golden ratio G, which is G (1 + G) exp(-G)."""
    load = (1 + math.sqrt(5)) / 2
    capacity = load * (1 + load) * math.exp(-load)
    score = evaluate("age-thinning", Scenario(200, 1, channels=2), 200_000)
    assert score.mean_aoi == pytest.approx(200 / capacity / 2, rel=0.06)


def test_group_polling_is_round_robin_in_groups_of_one_and_beats_it_at_light_load():
    scenario = Scenario(10, 0.05)
    in_turn = evaluate("rr-one", scenario)
    assert (
        evaluate("group-polling:size=1,threshold=0", scenario).replications == in_turn.replications
    )
    assert evaluate("group-polling:size=5,threshold=0.1", scenario).percent_above(in_turn).mean < -8
