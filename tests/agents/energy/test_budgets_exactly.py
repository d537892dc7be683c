"""The optimum and the bounds under prices and budgets, against other implementations."""

import itertools
import tracemalloc
from functools import reduce

import numpy as np
import pytest
from scipy.optimize import linprog

from aoi_agents import TooLargeError, evaluate, lower_bound, solve, tight_bound
from aoi_gym import Scenario, TerminalModel
from aoi_gym.terminals import harq, power_levels
from marks import slow_after

pytestmark = pytest.mark.filterwarnings("error")
A, B = power_levels((0, 0.5, 0.9), (0, 1, 3)), power_levels((0, 0.3, 0.8), (0, 1, 3))
REFERENCES = [  # with the optimum, and the bound if that differs
    (Scenario(1, 1.0, 0.7, energy_budget=0.25), 24 / 7, None),
    (Scenario(1, 0.4, 0.8, energy_budget=0.2), 4.0799, None),
    (Scenario(1, 0.4, 0.8, energy_price=5), 4.7056, None),
    (Scenario(1, terminal_model=A, energy_budget=0.5), 2.7488, None),
    (Scenario(1, terminal_model=A, energy_price=2), 3.6394, None),
    (Scenario(1, terminal_model=harq(0.5, 0.5, choose=True), energy_budget=0.4), 3.1448, None),
    (Scenario(1, terminal_model=harq(0.7, 0.3, choose=True), energy_budget=0.2), 6.0084, None),
    (Scenario(2, 1.0, [0.9, 0.6], energy_budget=[0.2, 0.7]), 2.6861, 2.6389),
    (Scenario(terminal_model=[A, B], weight=[1, 2], energy_budget=[0.6, 1]), 3.7442, 3.6534),
]


def assert_attained(solution, scenario, slack=1e-4):
    score = evaluate(solution.policy, slots=400_000)
    assert score.mean_cost == pytest.approx(solution.mean_cost, abs=2 * score.cost_ci95 + slack)
    assert not score.over_budget
    if planned := solution.terminal_energy:
        assert np.less_equal(planned, np.multiply(scenario.energy_budget, 1 + 1e-4)).all()
        assert score.terminal_energy == pytest.approx(planned, rel=0.01, abs=2e-3)


@pytest.mark.parametrize(("scenario", "optimum", "bound"), REFERENCES)
def test_the_reference_values(scenario, optimum, bound):
    solution = solve(scenario)
    assert solution.mean_cost == pytest.approx(optimum, abs=1e-4)
    assert lower_bound(scenario) == pytest.approx(bound or optimum, abs=1e-4)
    assert_attained(solution, scenario)


@pytest.mark.parametrize(("name", "bound"), [("power-10", 8.3339), ("budget-10", 7.5327)])
def test_the_bounds_of_the_built_in_scenarios(name, bound):
    assert lower_bound(name) == pytest.approx(bound, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("scenario", "optimum", "bound"), REFERENCES[-2:])
def test_the_tight_bound_lies_below_the_optimum(scenario, optimum, bound):
    tight = tight_bound(scenario, seconds=5)
    assert bound - 1e-4 <= tight.mean <= optimum + 2 * tight.ci95


@pytest.mark.parametrize("budget", [0.9, 1, 50])
def test_a_budget_that_never_binds_changes_nothing(budget):
    free = Scenario(2, 1.0, [0.9, 0.6])
    limited = free.replace(energy_budget=budget)
    assert solve(limited).mean_cost == pytest.approx(solve(free).mean_cost, abs=2e-4)
    assert lower_bound(limited) == pytest.approx(lower_bound(free), abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("success", "budget"), [(0.9, 0.25), (0.95, 0.22), (0.99, 0.3), (1, 0.3)])
def test_cycles_that_are_hardly_joined(success, budget):
    scenario = Scenario(3, 1, success, energy_budget=budget)
    assert_attained(solve(scenario), scenario)


def test_a_program_that_is_too_large_is_refused_before_it_is_made():
    scenario = Scenario(4, 1.0, 0.8, energy_budget=0.1)
    tracemalloc.start()
    with pytest.raises(TooLargeError, match=r"linear program of .* variables"):
        solve(scenario)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e8


def random_scenario(seed):
    """Terminals with unlike numbers of actions. Idling may use energy too."""
    rng, models = np.random.default_rng(seed), []
    for _ in range(count := rng.integers(1, 4)):
        actions, states = rng.integers(2, 5), rng.integers(2, 5)
        moves = rng.random((actions, states, states)) ** 3 + 0.01
        energy = np.append(rng.choice([0, 0.1]), rng.uniform(0.5, 3, actions - 1))
        costs = rng.normal(3, 1, (actions, states)) - energy[:, None]
        moves /= moves.sum(axis=2, keepdims=True)
        models.append(TerminalModel.from_matrices(moves, costs, energy=energy.tolist()))
    return Scenario(
        terminal_model=models,
        weight=rng.choice([1, 3], count),
        channels=rng.integers(1, max(count, 2)),
        energy_price=rng.choice([0, 0.4], count),
        energy_budget=rng.choice([0.2, 0.6, 2.5], count),
    )


def dense_program(scenario):
    """The textbook's program over the shares of each joint state and action."""
    models, flows, costs, uses = scenario.terminal_model, [], [], []
    prices = scenario.energy_price or [0] * len(models)
    for action in itertools.product(*(range(len(model.energy)) for model in models)):
        if np.count_nonzero(action) <= scenario.channels:
            own = list(zip(models, action, scenario.weight, prices, strict=True))
            moves = reduce(np.kron, [x.arm.transition_matrix(u).toarray() for x, u, *_ in own])
            parts = [w * x.arm.costs[u] + (price or 0) * x.energy[u] for x, u, w, price in own]
            flows.append(np.eye(len(moves)) - moves)
            costs.append(np.ravel(reduce(np.add.outer, parts)) / len(models))
            uses.append(np.tile([x.energy[u] for x, u, *_ in own], (len(moves), 1)))
    balance = np.c_[np.vstack(flows), np.ones(len(flows) * len(moves))].T
    totals = np.eye(len(balance))[-1]
    return linprog(np.hstack(costs), np.vstack(uses).T, scenario.energy_budget, balance, totals).fun


@pytest.mark.parametrize("seed", slow_after(4, range(40)))
def test_bound_then_optimum_then_every_agent(seed):
    scenario = random_scenario(seed)
    optimum, solution = dense_program(scenario), solve(scenario)
    assert solution.mean_cost == pytest.approx(optimum, abs=solution.error + 1e-6)
    assert lower_bound(scenario) <= optimum + 1e-6
    assert scenario.n_terminals > 1 or lower_bound(scenario) == pytest.approx(optimum, abs=1e-6)
    assert_attained(solution, scenario, 2e-3)
    for agent in ("lagrange:price=0.5", "myopic", "rr-one", "random"):
        score = evaluate(agent, scenario, 64_000)
        assert not score.over_budget, agent
        assert score.mean_cost + 2.5 * score.cost_ci95 + 2e-3 > optimum, agent
