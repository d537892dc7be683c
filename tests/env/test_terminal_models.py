"""``TerminalModel``: its table, its files, and the envs that follow it."""

import copy
import pickle
from collections import Counter
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy import sparse, stats

from aoi_gym import InputError, MultiAccessAoIEnv, MultiAccessAoIVectorEnv, Scenario, TerminalModel
from aoi_gym.terminals import harq, tabulation
from models import GAST, LIBRARY, MODEL_SCENARIOS, Age, dense, own_model
from playing import play

SCENARIOS = {name: Scenario(3, terminal_model=model) for name, model in LIBRARY.items()}
SCENARIOS["unlike"] = Scenario(
    terminal_model=[LIBRARY["harq"], GAST, LIBRARY["query"]], weight=[1, 2, 3], channels=2
)
every_scenario = pytest.mark.parametrize("scenario", SCENARIOS.values(), ids=SCENARIOS)


@pytest.mark.filterwarnings("error")
@every_scenario
def test_the_checker_copies_and_pickles(scenario):
    env = gym.make("AoI-MAC-v0", scenario=scenario)
    check_env(env.unwrapped, skip_render_check=True)
    env.reset(seed=1), play(env, 9)
    twins = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    steps = play(env, 30)
    for twin in twins:
        np.testing.assert_equal(play(twin, 30), steps)
    again = gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.scenario == scenario


@pytest.mark.usefixtures("always_compiled")
@every_scenario
def test_the_vector_env_equals_a_synchronous_one(scenario):
    shared = {"scenario": scenario, "max_episode_steps": 7}
    envs = [gym.make_vec("AoI-MAC-v0", 5, mode, **shared) for mode in (None, "sync")]
    np.testing.assert_equal(*(env.reset(seed=3) for env in envs))
    np.testing.assert_equal(*(play(env, 20) for env in envs))
    np.testing.assert_equal(envs[0].action_masks(), np.array(envs[1].call("action_masks")))


class Pair(NamedTuple):
    level: float = 0.5
    count: int = -1


def wandering(state, action):
    """It returns a list, repeats a state, and has a probability of 0."""
    up = Pair(1 - state.level / 2 if action else 0.5, min(state.count + 1, 1))
    up = up._replace(level=round(up.level, 1))
    return [(0.2, up, 1.0), (0.0, Pair(9, 9), 5), (0.3, up, -2.0), (0.5, Pair(), action + 0.25)]


@pytest.mark.usefixtures("always_compiled")
def test_the_env_draws_what_step_says():
    scenario = Scenario(1, terminal_model=TerminalModel(Pair(), wandering), weight=2)
    env, seen = MultiAccessAoIVectorEnv(2000, scenario), Counter()
    before, actions = env.reset(seed=0)[0], np.arange(2000) % 2
    for _ in range(6):
        after, rewards, *_ = env.step(
            actions := np.random.default_rng(len(seen)).permutation(actions)
        )
        rows = np.c_[before, 1 - actions, after, -rewards / 2].round(5)
        seen.update(map(tuple, rows.tolist()))
        before = after
    observed, expected = [], []
    for start in {key[:3] for key in seen}:
        total = sum(count for key, count in seen.items() if key[:3] == start)
        for share, following, cost in wandering(Pair(*start[:2]), start[2]):
            observed += [seen[*start, *following, cost]] * bool(share)
            expected += [share * total] * bool(share)
    assert sum(observed) == 12_000
    assert stats.chisquare(observed, expected).pvalue > 0.001


def test_step_is_called_once_for_each_state_and_action_and_caps_leave_the_cost():
    calls = Counter()

    def step(state, action):
        calls[state, action] += 1
        yield 1, Age(1 if action else state.aoi + 1), state.aoi + 1

    env = MultiAccessAoIEnv(Scenario(1, terminal_model=TerminalModel(Age(), step, {"aoi": 3})))
    env.reset(seed=0)
    steps = [env.step(1) for _ in range(4)]
    assert [(x[0][0], -x[1], x[4]["aoi"]) for x in steps] == [
        (2, 2, 2),
        (3, 3, 3),
        *[(3, 4, 3)] * 2,
    ]
    assert calls == {(Age(aoi), action): 1 for aoi in (1, 2, 3) for action in (0, 1)}


def test_unlike_models_share_columns_and_a_useless_transmission_is_masked():
    scenario = Scenario(terminal_model=[LIBRARY["fifo"], LIBRARY["aoii"]])
    env = MultiAccessAoIEnv(scenario, render_mode="ansi")
    observation, info = env.reset(options={"state": [[5, 2, 0], [0, 0, 0]]})
    assert (env.columns, observation.tolist()) == (("aoi", "head", "aoii"), [5, 2, 0, 0, 0, 0])
    assert env.action_space == gym.spaces.Discrete(3)
    assert env.action_masks().tolist() == [True, False, True]
    assert "aoi" not in info
    assert env.render()
    with pytest.raises(InputError, match="Terminal 0 is shown with aoi=2, head=5"):
        env.reset(options={"state": [[2, 5, 0], [0, 0, 0]]})


def test_all_agents_meet_the_same_draws():
    levels = []
    for action in (0, 3):
        env = MultiAccessAoIEnv(SCENARIOS["markov_channel"])
        env.reset(seed=5)
        levels.append([env.step(action)[0][1::2].tolist() for _ in range(50)])
    assert levels[0] == levels[1] != [[0, 0, 0]] * 50


@pytest.mark.parametrize(
    ("outcomes", "message"),
    [
        ([(0.9, Age(), 1)], r"aoi=1\), action 1 has probabilities that sum to 0.9"),
        ([(1.5, Age(), 1), (-0.5, Age(), 1)], r"action 1 has the probability -0.5"),
        ([(1, Age(), np.nan)], r"aoi=1\), action 1 has the cost nan"),
        ([(1, Age(), np.inf)], "has the cost inf"),
        ([(1, (1,), 1)], r"step\(Age\(aoi=1\), 1\) gave the next state \(1,\), which is no Age"),
        ([(1, Age(np.inf), 1)], "Keep every field finite"),
        ([(1, Age())], "not three items"),
        ([(1, Age(), "1")], "not three items"),
        (None, "returned None"),
        ([], "sum to 0"),
    ],
)
def test_errors_name_the_state_and_the_action(outcomes, message):
    with pytest.raises(InputError, match=message):
        TerminalModel(Age(), lambda state, action: outcomes if action else [(1, state, 0)])


def test_a_field_without_a_cap_is_named(monkeypatch):
    assert tabulation.MAX_STATES >= 10**6
    monkeypatch.setattr(tabulation, "MAX_STATES", 1000)
    with pytest.raises(InputError, match="The field that grows most is count"):
        TerminalModel(Pair(), lambda state, action: [(1, Pair(action, state.count + 1), 0)])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"arrival_rate": 0.3}, "arrival_rate is a field of the built-in terminal"),
        ({"success_prob": 0.9}, "success_prob is a field of the built-in"),
        ({"access": "random"}, "access is scheduled"),
        ({"buffer": False}, "says itself what a terminal keeps"),
        ({"terminal_model": "harq:eror=0.5"}, "Did you mean 'error'"),
        ({"terminal_model": "harq:error=__import__('os')"}, "cannot be read"),
        ({"terminal_model": "harq:error=2"}, "error is 2"),
        ({"terminal_model": "my_models:model"}, "pass the object"),
        ({"terminal_model": ["harq", None]}, "Every terminal needs one"),
    ],
)
def test_what_does_not_go_with_a_model_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        gym.make("AoI-MAC-v0", **{"terminal_model": "harq"} | arguments)


def test_matrices_may_be_dense_or_sparse():
    model = TerminalModel.from_matrices(list(map(sparse.coo_array, dense(GAST))), GAST.arm.costs)
    np.testing.assert_allclose(dense(model), dense(GAST), rtol=1e-14)
    assert (model.fields, model.states[2]) == (("state",), (2,))
    with pytest.raises(InputError, match=r"state=1\), action 0 has probabilities that sum to 2"):
        TerminalModel.from_matrices([[[1, 0], [1, 1]], np.eye(2)], [0, 0])


def test_the_table_is_the_models_identity_and_its_file(tmp_path):
    model = own_model()
    assert model == own_model() != own_model(0.8 + 1e-12)
    model.save(tmp_path / "mine.npz")
    with pytest.raises(InputError, match="exists"):
        model.save(tmp_path / "mine.npz")
    (tmp_path / "net.toml").write_text(
        'terminal_model = ["mine.npz", "HARQ: error=0.6", {name = "harq", error = 0.6}]'
    )
    scenario = Scenario.load(tmp_path / "net.toml")
    assert scenario == Scenario(terminal_model=[model, harq(0.6), harq(0.6)])
    assert Scenario.from_dict(scenario.to_dict()) == scenario
    content = (tmp_path / "mine.npz").read_bytes()
    for damaged in (content[:300], b"", b"not a table"):
        (tmp_path / "mine.npz").write_bytes(damaged)
        with pytest.raises(InputError, match=r"mine\.npz is damaged"):
            Scenario.load(tmp_path / "net.toml")


def test_the_librarys_tables_do_not_change():
    """Stored runs and results name them by their parameters alone."""
    models = [x for name in MODEL_SCENARIOS for x in Scenario.load(name).model_stack.models]
    sizes = [(x.n_states, len(x.table.targets)) for x in models]
    assert sizes == [
        *((1194, 3582), (1194, 3582), (301, 1204), (301, 1204)),
        *((900, 8100), (1200, 4200), (4200, 13200), (200, 600)),
        *((200, 600), (1764, 5292), (8796, 26388), (7380, 317500)),
    ]
