"""Several actions, and the energy that they use."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st

from aoi_gym import InputError, MultiAccessAoIVectorEnv, Scenario, TerminalModel
from aoi_gym.multi_agent import parallel_env
from aoi_gym.terminals import harq, power_levels
from playing import play

CERTAIN = power_levels((0, 0, 1), (0.25, 1, 3), cap=50)  # Only action 2 delivers.


@given(st.lists(st.tuples(st.integers(0, 6), st.integers(0, 6)), min_size=1, max_size=20))
def test_each_slot_against_the_rule(choices):
    weight, price, aoi = np.array([1, 2, 3]), np.array([0.5, 0, 2]), np.ones(3)
    scenario = Scenario(3, terminal_model=CERTAIN, channels=2, weight=weight, energy_price=price)
    env = gym.make("AoI-MAC-v0", scenario=scenario)
    env.reset(seed=0)
    for pair in choices:
        taken = np.zeros(3, int)
        for choice in reversed(pair):  # A terminal's first naming counts.
            if choice < 6:
                taken[choice % 3] = choice // 3 + 1
        aoi, energy = np.where(taken == 2, 1, aoi + 1), np.array([0.25, 1, 3])[taken]
        observation, reward, _, _, info = env.step(np.array(pair))
        assert (list(observation), list(info["energy"])) == (list(aoi), list(energy))
        assert -reward == pytest.approx(np.mean(weight * aoi + price * energy))


@pytest.mark.parametrize("name", ["power-10", "budget-10"])
def test_the_vector_env_plays_the_same_episode(name):
    env, many = gym.make("AoI-MAC-v0", scenario=name), MultiAccessAoIVectorEnv(2, name)
    check_env(env.unwrapped, skip_render_check=True)
    assert env.action_space.n == (21 if name == "power-10" else 11)
    env.reset(seed=5), many.reset(seed=4)
    for action in np.random.default_rng(0).integers(env.action_space.n, size=40):
        one, both = env.step(action), many.step(np.array([0, action]))
        np.testing.assert_equal(
            (one[0], one[1], one[4]["energy"]), (both[0][1], both[1][1], both[4]["energy"][1])
        )


def test_a_budget_changes_no_episode_and_is_not_enforced():
    free, limited = (
        gym.make("AoI-MAC-v0", n_terminals=2, **fields) for fields in ({}, {"energy_budget": 0.01})
    )
    free.reset(seed=1), limited.reset(seed=1)
    for _ in range(30):
        theirs, ours = free.step(1), limited.step(1)
        np.testing.assert_equal(theirs[:2], ours[:2])
        assert "energy" not in theirs[4]
        assert list(ours[4]["energy"]) == [0, 1]


def test_a_collision_uses_energy_and_an_empty_battery_none():
    env = parallel_env(scenario=Scenario(3, 1.0, energy_price=3), access="random")
    env.reset(seed=0)
    rewards = env.step(dict(zip(env.agents, (1, 1, 0), strict=True)))[1]
    plain = parallel_env(scenario=Scenario(3, 1.0), access="random")
    plain.reset(seed=0)
    unpriced = plain.step(dict(zip(plain.agents, (1, 1, 0), strict=True)))[1]
    assert np.mean([*unpriced.values()]) - np.mean([*rewards.values()]) == pytest.approx(2)
    drained = gym.make("AoI-MAC-v0", n_terminals=1, battery=2, harvest_rate=1e-6, energy_price=1)
    drained.reset(seed=0)
    assert [drained.step(0)[4]["energy"][0] for _ in range(4)] == [1, 1, 0, 0]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"energy_budget": 0}, "could never transmit"),
        ({"energy_budget": -1}, "energy_budget"),
        ({"energy_budget": float("nan")}, "energy_budget"),
        ({"energy_price": -1}, "energy_price"),
        ({"energy_price": float("inf")}, "energy_price"),
        ({"energy_budget": [0.1, 0.2, 0.3]}, "energy_budget"),
        ({"energy_budget": 0.2, "terminal_model": CERTAIN}, "idling alone uses 0.25"),
        ({"energy_budget": 0.2, "access": "random"}, "energy_budget is not served with 'random'"),
    ],
)
def test_bad_fields(fields, message):
    with pytest.raises(InputError, match=message):
        gym.make("AoI-MAC-v0", n_terminals=2, **fields)


def test_files_keep_the_actions_and_their_energy(tmp_path):
    moves = [np.eye(2), np.full((2, 2), 0.5), np.eye(2)[::-1]]
    model = TerminalModel.from_matrices(moves, [[1, 2]] * 3, energy=(0, 1, 2.5))
    model.save(tmp_path / "own.npz")
    (tmp_path / "mine.toml").write_text(
        'terminal_model = ["own.npz", "harq:choose=True"]\nenergy_budget = [0.5, inf]\n'
    )
    scenario = Scenario.load(tmp_path / "mine.toml")
    assert scenario.terminal_model == (model, harq(choose=True))
    assert scenario.terminal_model[0].energy == (0, 1, 2.5)
    assert Scenario.from_dict(scenario.to_dict()) == scenario
    env = gym.make("AoI-MAC-v0", scenario=scenario)
    env.reset(seed=0)
    assert {step[4]["energy"][0] for step in play(env, 50)} == {0, 1, 2.5}
