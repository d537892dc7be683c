"""Agents under budgets: ours keep them, and one that does not is marked."""

import warnings

import numpy as np
import pytest
from safetensors.torch import load_file

from aoi_agents import compare, evaluate, lower_bound, make, plot_policy_map, solve, train
from aoi_agents.evaluation.overspending import excess_over_budget
from aoi_agents.evaluation.rollout import Rollout
from aoi_agents.learning.runs import Run
from aoi_agents.learning.training.models import build_model, restore
from aoi_gym import InputError, Scenario
from aoi_gym.terminals import harq, power_levels
from learned import assert_learned
from marks import slow_unless
from models import ENERGY_SCENARIOS
from playing import stepped

PAIR = Scenario(2, 1.0, 0.9, energy_budget=0.25)
UNLIKE = Scenario(
    terminal_model=[power_levels(cap=80), harq(cap=80), harq(cap=80, choose=True)],
    channels=2,
    energy_price=0.5,
    energy_budget=[0.5, np.inf, 0.3],
)
WITH_BATTERIES = Scenario(3, 0.6, 0.8, harvest_rate=0.3, battery=2, energy_budget=0.15)
TRIALS = {"power-10": 8.49, "budget-10": 7.96}  # of another implementation of a policy with debts


class Spender:
    """Serves each of two terminals with the same probability."""

    def __init__(self, probability):
        self.probability, self.rng = probability, np.random.default_rng(0)

    def predict(self, observation):
        return np.minimum(self.rng.random(observation.shape[:-1]) // self.probability, 2).astype(
            int
        )


@pytest.mark.usefixtures("brief_bounds", "no_report_pictures")
def test_an_agent_that_overspends_by_two_percent_gets_no_rank(tmp_path):
    agents = {"over": Spender(0.255), "exact": Spender(0.25), "rr-one": "rr-one"}
    with pytest.warns(UserWarning, match="over budget"):
        board = compare(agents, PAIR)
    table = board.table.set_index("agent")
    assert table.over_budget.to_dict() == {"over": True, "exact": False, "rr-one": False}
    assert table.loc["over", ["rank", "gap"]].isna().all()
    assert table.loc["exact", ["rank", "gap"]].notna().all()
    assert "over budget" in repr(board)
    board.save(tmp_path)
    assert "over budget" in next(tmp_path.glob("*.html")).read_text()


@pytest.mark.parametrize(("terminals", "slots"), [(1, 200), (10, 200), (10, 8000), (40, 2000)])
def test_false_alarms_are_rare(terminals, slots):
    """Each replication's energy is drawn as that of an agent which sends at random."""
    scenario, rng = Scenario(terminals, energy_budget=0.05), np.random.default_rng(0)
    energies = (rng.binomial(slots, 0.05, (terminals, 128)) / slots for _ in range(1500))
    assert sum(excess_over_budget(scenario, each) is not None for each in energies) < 15


@pytest.mark.slow
def test_an_agent_that_spends_just_its_budget_is_marked_on_under_one_seed_in_a_hundred():
    with warnings.catch_warnings(action="ignore"):
        scores = [evaluate(Spender(0.25), PAIR, 64_000, seed=seed) for seed in range(1000)]
    assert sum(score.over_budget for score in scores) < 10


@pytest.mark.parametrize("name", slow_unless(ENERGY_SCENARIOS, "power-10"))
def test_lagrange_is_no_worse_than_the_trial(name):
    score = evaluate("lagrange", name)
    assert lower_bound(name) < score.mean_cost < TRIALS[name]
    assert np.less(score.terminal_energy, np.multiply(score.scenario.energy_budget, 1.003)).all()


@pytest.mark.parametrize("name", slow_unless(ENERGY_SCENARIOS, "power-10"))
def test_shipped_ppo_is_within_two_percent_of_lagrange(name):
    assert not evaluate("ppo", name, 400_000).over_budget
    with warnings.catch_warnings(action="ignore"):  # An untrained network starves terminals.
        assert_learned(make("ppo", name), "lagrange", 2, 200_000)


SCHEDULERS = ["whittle", "whittle-exact", "max-weight", "myopic", "max-age", "no-buffer", "rr-one"]
SCHEDULERS += ["random", "randomized", "lagrange"]
CASES = {f"{name}": (name, WITH_BATTERIES) for name in SCHEDULERS} | {
    f"{name} on models": (name, UNLIKE) for name in ("lagrange", "myopic", "max-age", "rr-one")
}


@pytest.mark.parametrize("case", slow_unless(list(CASES), "lagrange on models"))
def test_a_scheduler_keeps_its_budgets_and_predicts_what_it_plays(case):
    name, scenario = CASES[case]
    agent = make(name, scenario)
    score = evaluate(agent, slots=128_000)
    budgets = [budget or np.inf for budget in scenario.energy_budget]
    assert np.less(score.terminal_energy, np.multiply(budgets, 1.01)).all()
    assert not score.over_budget
    assert score.mean_cost > lower_bound(scenario)
    by_predict = -sum(rewards for _, _, rewards, _ in stepped(agent, 3, 4, 80))
    np.testing.assert_allclose(Rollout(agent, scenario, 3, 4).run(80), by_predict)


def test_the_price_is_charged_outside_the_weight():
    scenario = Scenario(2, 1.0, weight=[1, 3], energy_price=[2, 6])
    score = evaluate("rr-one", scenario, 6400)
    assert score.terminal_energy == (0.5, 0.5)
    assert (score.unpriced_cost, score.mean_cost) == pytest.approx((3, 5))


def test_whittle_declines_several_actions_by_name():
    with pytest.raises(InputError, match="actions"):
        make("whittle", "power-10")


@pytest.mark.usefixtures("brief_bounds")
def test_one_comparison_gives_the_curve_of_cost_against_energy():
    budgets = [0.15, 0.25, 0.4]
    board = compare("optimal", Scenario(1, 1.0, 0.7), 200_000, vary={"energy_budget": budgets})
    axes = board.plot().axes[0]
    energy, cost = axes.lines[0].get_data()
    assert axes.get_xlabel().startswith("Mean energy")
    assert list(energy) == pytest.approx(budgets, rel=0.01)
    assert cost[0] > cost[1] == pytest.approx(24 / 7, rel=0.01)


def test_a_policy_map_shows_the_actions():
    scenario = Scenario(2, terminal_model=power_levels(cap=60), energy_price=3)
    legend = plot_policy_map("lagrange:price=1", scenario, size=24).axes[0].get_legend()
    shown = {text.get_text() for text in legend.get_texts()}
    assert {"nobody", "terminal 0, action 1", "terminal 1, action 2"} <= shown


LEARNED = {
    "price": Scenario(2, 0.8, 0.8, energy_price=8),
    "budgets": Scenario(terminal_model=[power_levels(cap=80)] * 2, energy_budget=[0.3, 0.6]),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("algo", ["ppo", "dqn"])
@pytest.mark.parametrize("kind", LEARNED)
def test_training_comes_near_the_optimum(algo, kind, tmp_path):
    scenario = LEARNED[kind]
    train(algo, scenario, tmp_path, progress=False)
    agent = make(tmp_path, scenario)
    assert_learned(agent, solve(scenario).policy, 5, 200_000)
    assert not evaluate(agent, slots=200_000).over_budget
    if kind == "price":  # The archive acts by itself, without our accounts.
        archived = evaluate(tmp_path / "model.zip", scenario, 64_000, allow_pickle=True)
        assert archived.mean_cost == pytest.approx(
            evaluate(agent, slots=64_000).mean_cost, rel=0.01
        )


@pytest.mark.filterwarnings("ignore::aoi_agents.DriftWarning", "ignore::aoi_agents.CapWarning")
@pytest.mark.parametrize("case", slow_unless(["ppo", "dqn", "ppo mlp"], "ppo"))
def test_even_a_brief_run_keeps_its_budgets_and_resumes(case, tmp_path):
    algo, policy = [*case.split(), "terminal"][:2]
    train(algo, UNLIKE, tmp_path, policy=policy, steps=8192, n_envs=32, progress=False)
    run, stored = Run.read(tmp_path), load_file(tmp_path / "checkpoint.safetensors")
    restore(resumed := build_model(run, UNLIKE), stored)
    assert list(resumed.env.multipliers.values) == stored["multipliers"].tolist() != [0] * 3
    agent = make(tmp_path, UNLIKE)
    # So poor a network may run up its whole debt slowly, which a usual warm-up would not cover.
    assert not evaluate(agent, slots=64_000, warmup=20_000).over_budget
    by_predict = -sum(rewards for _, _, rewards, _ in stepped(agent, 3, 4, 60))
    np.testing.assert_allclose(Rollout(agent, UNLIKE, 3, 4).run(60), by_predict)
