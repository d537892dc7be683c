"""Agents, scores, leaderboards, pictures and commands on terminal models."""

import json
import math
import pickle
import random
import warnings
from pathlib import Path

import numpy as np
import pytest

import aoi_agents
from aoi_agents import CapWarning, Leaderboard, compare, evaluate, lower_bound, make, solve
from aoi_gym import InputError, Scenario, TerminalModel
from aoi_gym import terminals as t
from models import GAST, LIBRARY, own_model
from playing import stepped

pytestmark = pytest.mark.filterwarnings("error")
MIXED = Scenario(terminal_model=[t.harq(), t.query(3), t.harq()], weight=[1, 4, 2], channels=2)


def test_random_service_against_its_closed_form():
    """The AoI is geometric, with the probability q of a delivery."""
    scenario, q = Scenario(4, terminal_model=own_model(0.8, 200, 2), weight=2), 0.2
    for control_variates in (True, False):
        score = evaluate("random", scenario, 400_000, control_variates=control_variates)
        assert score.mean_cost == pytest.approx(2 * (2 - q) / q**2, abs=2 * score.cost_ci95)
        assert score.mean_aoi == pytest.approx(2 / q, abs=2 * score.ci95)
    assert score.terminal_aoi == pytest.approx([1 / q] * 4, rel=0.02)
    assert (score.peak_aoi, score.delivery_rate) == pytest.approx((1 / q, 0.8), rel=0.01)
    assert score.p99_aoi == math.ceil(math.log(0.01) / math.log(1 - q))
    assert dict(score.distribution)[5] == pytest.approx((1 - q) ** 4, rel=0.01)


def test_control_variates_narrow_the_interval_and_cover_the_optimum():
    solution = solve(Scenario(2, terminal_model=t.harq()))
    scores = [evaluate(solution.policy, slots=32_000, seed=seed) for seed in range(40)]
    plain = evaluate(solution.policy, slots=32_000, control_variates=False)
    assert sum(abs(x.mean_cost - solution.mean_cost) < x.cost_ci95 for x in scores) >= 34
    assert scores[0].cost_ci95 < plain.cost_ci95 / 4


@pytest.mark.parametrize("name", ["lagrange:price=3", "myopic", "max-age", "rr-one", "random"])
def test_predict_plays_as_the_compiled_loop_does(name):
    from aoi_agents.evaluation.rollout import Rollout

    agent = make(name, MIXED)
    by_predict = -sum(rewards for _, _, rewards, _ in stepped(agent, 3, 4, 60))
    np.testing.assert_allclose(Rollout(agent, MIXED, 3, 4).run(60), by_predict)


@pytest.mark.parametrize("name", ["max-weight", "no-buffer", "randomized", "ipra", "generalist"])
def test_an_agent_that_needs_the_built_in_ages_declines(name):
    with pytest.raises(InputError, match=r"does not handle.* terminal_model"):
        make(name, MIXED)


def test_an_agent_of_other_states_is_refused_and_one_of_other_probabilities_is_warned_of():
    agent = make("myopic", Scenario(2, terminal_model=own_model()))
    with pytest.raises(InputError, match="other states"):
        evaluate(agent, Scenario(2, terminal_model=own_model(cap=90)))
    with pytest.warns(UserWarning, match="differs in terminal_model"):
        evaluate(agent, Scenario(2, terminal_model=own_model(0.7)), 6400)
    with pytest.raises(InputError, match="needs a field called aoi"):
        make("max-age", "aoii-10")


@aoi_agents.ranking_agent
def oldest(terminal):
    return terminal.weight * terminal.aoi - terminal.number / 1e6


def test_own_agents_see_the_fields():
    scenario = Scenario(3, terminal_model=t.harq(), weight=[1, 2, 3])
    agents = "max-age", oldest, lambda obs: (obs[..., ::2] * [1, 2, 3]).argmax(-1)
    assert len({evaluate(each, scenario, 6400).mean_cost for each in agents}) == 1
    assert pickle.loads(pickle.dumps(oldest(scenario))).predict([1, 0, 9, 0, 2, 1])[0] == 1
    with pytest.raises(InputError, match="reads d, which this model lacks"):
        make(aoi_agents.ranking_agent(lambda terminal: terminal.d), scenario)
    with pytest.warns(UserWarning, match="draws random numbers"):
        agent = make(aoi_agents.ranking_agent(lambda terminal: random.random()), scenario)
    assert {int(agent.predict([1, 0] * 3)[0]) for _ in range(40)} == {0, 1, 2}


def test_a_cap_that_distorts_is_named():
    low = Scenario(3, terminal_model=own_model(0.5, cap=4))
    for work in (lower_bound, solve, lambda scenario: evaluate("rr-one", scenario, 6400)):
        with pytest.warns(CapWarning, match="cap on aoi"):
            found = work(low)
    assert list(found.capped) == ["aoi"]
    with pytest.warns(CapWarning):
        assert "rr-one (capped)" in repr(compare("rr-one", low, 6400, bound_seconds=0))


def test_a_model_that_is_slow_to_leave_its_start_is_warned_of():
    slow = TerminalModel.from_matrices([[[1 - 1e-7, 1e-7], [0, 1]]] * 2, [[0, 1]] * 2)
    scenario = Scenario(1, terminal_model=slow)
    assert solve(scenario).mean_cost == pytest.approx(1, abs=1e-4)
    with pytest.warns(aoi_agents.DriftWarning, match="has not forgotten its start"):
        evaluate("random", scenario, 640, replications=2, control_variates=False)


def test_models_that_differ_in_one_probability_share_no_cache_entry(tmp_path, monkeypatch):
    solve(Scenario(2, terminal_model=own_model(0.5)))  # so that the kernels are loaded
    monkeypatch.setenv("AOI_GYM_CACHE", str(tmp_path))
    entries = [set()]
    for success in (0.61, 0.61, 0.61 + 1e-9):
        scenario = Scenario(2, terminal_model=own_model(success))
        solve(scenario), make("whittle", scenario)
        kinds = ("solutions", "indices", "visits")
        entries.append({path for kind in kinds for path in tmp_path.glob(f"{kind}/*")})
    assert list(map(len, entries)) == [0, 3, 3, 6]


@pytest.mark.usefixtures("no_report_pictures")
def test_a_leaderboard_with_rewards_and_no_aoi(tmp_path):
    scenario = Scenario(3, terminal_model=GAST, name="bandit")
    board = compare(["optimal", "whittle", "random"], scenario, 32_000)
    again = Leaderboard.read(board.save(tmp_path / "board"))
    assert repr(again) == repr(board)
    assert "AoI" not in repr(board)
    assert "Gap" not in repr(board)
    assert board.table.mean_aoi.isna().all()
    assert board.table.mean_cost[0] < board.table.mean_cost[2] < 0
    stored = json.loads((tmp_path / "board/results.json").read_bytes())
    assert Scenario.from_dict(stored["scenarios"]["bandit"]) == scenario


def test_vary_sets_a_library_models_parameter():
    scenario = Scenario(terminal_model=[t.query(3), t.harq()])
    board = compare("myopic", scenario, 6400, vary={"period": [2, 4]}, bound_seconds=0)
    assert list(board.table.period) == [2, 4]
    alone = evaluate("myopic", Scenario(terminal_model=[t.query(4), t.harq()]), 6400)
    assert board.table.mean_cost[1] == alone.mean_cost
    assert board.plot().axes[0].get_xlabel() == "Period (slots)"
    with pytest.raises(InputError, match="Did you mean 'error'"):
        compare("myopic", scenario, vary={"eror": [0.1]})


def test_the_pictures():
    (line,) = aoi_agents.plot_indices(t.function_of_age(), size=5).axes[0].lines
    assert line.get_ydata() == pytest.approx([1, 3, 6, 10, 15], rel=1e-3)
    assert len(aoi_agents.plot_indices(LIBRARY["markov_channel"]).axes[0].lines) == 2
    pair = Scenario(2, terminal_model=t.harq(), weight=[1, 2.5])
    senders = aoi_agents.plot_policy_map("max-age", pair, size=6).axes[0].collections[0].get_array()
    ages = np.arange(1, 7)
    np.testing.assert_equal(np.asarray(senders), 2.5 * ages[:, None] > ages)
    assert len(aoi_agents.plot_sample_path("rr-one", MIXED, 20).axes) == 3
    with pytest.raises(InputError, match="No state has tries = 9"):
        aoi_agents.plot_policy_map("max-age", pair, at={"tries": 9})


@pytest.mark.usefixtures("no_report_pictures")
def test_the_flags(cli, monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    Path("my_terminals.py").write_text("from models import own_model\nmodel = own_model()")
    with warnings.catch_warnings(action="ignore"):
        status, printed = cli("solve", "--terminal-model", "my_terminals:model", "aoii:stay=0.8")
        optimum = solve(Scenario(terminal_model=[own_model(), t.aoii(stay=0.8)]))
    assert (status, f"Optimum      {optimum.mean_cost:.5f}" in printed) == (0, True)
    status, printed = cli("evaluate", "--scenario", "pair", "--terminal-model", "harq")
    assert status == 2
    assert "arrival_rate is a field of the built-in terminal" in printed


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_sweep_on_dask_carries_its_tables(cli):
    from distributed import LocalCluster

    own_model().save("mine.npz")
    Path("sweep.toml").write_text(
        'scenarios = [{terminal_model = ["mine.npz", "harq"]}]\nagents = ["myopic", "optimal"]\n'
        "slots = 6400\nvary = {error = [0.2, 0.4]}"
    )
    assert cli("sweep", "sweep.toml", "--out", "near", "--jobs", 1)[0] == 0
    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        status, printed = cli(
            "sweep", "sweep.toml", "--out", "far", "--scheduler", cluster.scheduler_address
        )
    assert status == 0, printed
    near, far = (Leaderboard.read(each).table for each in ("near", "far"))
    assert len(near) == 4
    assert sorted(near.mean_cost) == sorted(far.mean_cost)
