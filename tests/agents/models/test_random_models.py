"""Random small models, odd ones among them, against linear programs and markovianbandit."""

import itertools
from collections import Counter
from functools import reduce

import numpy as np
import pytest
from scipy.optimize import linprog

from aoi_agents import NotIndexableError, evaluate, lower_bound, solve, tight_bound, whittle_indices
from aoi_agents.solvers.information_relaxation.coupling import with_a_draw_for_success
from aoi_gym import InputError, Scenario, TerminalModel
from aoi_gym.terminals import harq, query
from marks import slow_after
from models import LIBRARY, dense, markovianbandit_indices

KINDS = ("dense", "sparse", "periodic", "closed classes", "certain")


def random_model(rng, kind, most_states=5):
    count = 2 * rng.integers(1, 3) if kind == "periodic" else rng.integers(2, most_states + 1)
    weights, states = rng.random((2, count, count)) ** 3 + 0.003, np.arange(count)
    if kind == "sparse":
        weights *= rng.random(weights.shape) < 0.35
        weights[:, states, rng.integers(count, size=count)] += 0.1
    elif kind == "periodic":
        weights *= (states[:, None] + states) % 2
    elif kind == "closed classes":  # The start leads to either, and they never meet.
        weights[:, 1:] *= (states[1:, None] % 2 == states % 2) & (states > 0)
    elif kind == "certain":
        weights = np.eye(count)[rng.integers(count, size=(2, count))]
    costs = rng.normal(1, 2, (2, count)) * 10.0 ** rng.choice([0, 0, -5, 5])
    return TerminalModel.from_matrices(weights / weights.sum(axis=2, keepdims=True), costs)


def random_scenario(seed):
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    first = random_model(rng, kind)
    size, models = np.abs(first.arm.costs).max(), [first]
    for _ in range(rng.integers(0, 3)):
        other = random_model(rng, kind, 4)
        costs = other.arm.costs / np.abs(other.arm.costs).max() * size
        models.append(TerminalModel.from_matrices(dense(other), costs))
    channels = rng.integers(1, max(len(models), 2))
    return Scenario(
        terminal_model=models, weight=rng.choice([1, 3], len(models)), channels=channels
    ), size


def linear_program(scenario, size):
    """The least mean cost from the start, by the program for several closed classes.

    It is that of Puterman's section 9.3: the largest g with g <= P g and g + h <= c + P h.
    """
    models, rows, limits = scenario.terminal_model, [], []
    for action in itertools.product((0, 1), repeat=len(models)):
        if sum(action) <= scenario.channels:
            own = list(zip(models, action, scenario.weight, strict=True))
            moves = reduce(np.kron, [dense(model)[u] for model, u, _ in own])
            costs = reduce(np.add.outer, [w * model.arm.costs[u] / size for model, u, w in own])
            same = np.eye(len(moves))
            rows += [np.c_[same - moves, 0 * same], np.c_[same, same - moves]]
            limits += [np.zeros(len(moves)), costs.ravel() / len(models)]
    start = np.flatnonzero(reduce(np.kron, [model.arm.start for model in models]))[0]
    found = linprog(
        -np.eye(2 * len(same))[start], np.vstack(rows), np.hstack(limits), bounds=(None, None)
    )
    return -found.fun * size


def unless_refused(refusals, work, *arguments, **options):
    try:
        return work(*arguments, **options)
    except InputError as error:
        if "closed classes" not in str(error) and not isinstance(error, NotIndexableError):
            raise
        refusals[work.__name__] += 1
        return None


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seeds", slow_after(1, [range(5), range(5, 55), range(55, 105)]))
def test_bound_then_tight_bound_then_optimum_then_every_agent(seeds):
    refusals = Counter()
    for seed in seeds:
        (scenario, size), before = random_scenario(seed), refusals.total()
        optimum, slack = linear_program(scenario, size), 1e-6 * size
        if solution := unless_refused(refusals, solve, scenario, 1e-5 * size):
            assert solution.mean_cost == pytest.approx(optimum, abs=solution.error + slack), seed
            score = evaluate(solution.policy, slots=32_000)
            assert abs(score.mean_cost - optimum) < 2.5 * score.cost_ci95 + 1e-3 * size, seed
        if (bound := unless_refused(refusals, lower_bound, scenario)) is not None:
            tight = tight_bound(scenario, seconds=0.3)
            assert bound <= tight.mean <= optimum + 2.5 * tight.ci95 + slack, seed
        if KINDS[seed % len(KINDS)] in ("dense", "periodic"):
            assert refusals.total() == before, seed
        for agent in ("whittle", f"lagrange:price={size / 2:.12f}", "myopic", "rr-one", "random"):
            if score := unless_refused(refusals, evaluate, agent, scenario, 32_000):
                assert score.mean_cost + 2.5 * score.cost_ci95 + 1e-3 * size > optimum, (
                    seed,
                    agent,
                )
    assert 0 < refusals["solve"] <= 0.4 * len(seeds), refusals
    assert refusals["lower_bound"] <= 0.4 * len(seeds), refusals


@pytest.mark.parametrize("seeds", slow_after(1, [range(30), range(30, 1500)]))
def test_the_indices_and_the_verdict_are_markovianbandits(seeds):
    verdicts = Counter()
    for seed in seeds:
        model = random_model(np.random.default_rng(seed), "dense", 3 + seed % 3 * 6)
        size = np.abs(model.arm.costs).max()
        theirs = markovianbandit_indices(
            TerminalModel.from_matrices(dense(model), model.arm.costs / size)
        )
        ours = unless_refused(verdicts, whittle_indices, model)
        assert (ours is None) == (theirs is None), seed
        assert ours is None or ours.array / size == pytest.approx(theirs, rel=1e-5, abs=1e-6), seed
    assert verdicts.total() <= 0.1 * len(seeds)


def test_an_exit_does_not_let_periodic_terminals_change_their_phases():
    """Both are asked in the same slots, so one is a slot older. Out of step they would cost 0.5."""
    scenario = Scenario(2, terminal_model=query(2, 0, 1))
    optimum = solve(scenario)
    assert optimum.caps[0] < scenario.terminal_model[0].n_states
    assert optimum.mean_cost == pytest.approx((1 + 2) / 2 / 2, abs=1e-4)


@pytest.mark.parametrize("model", [*LIBRARY.values(), harq(0, 1), harq(1, 1)], ids=repr)
def test_the_draw_for_success_keeps_each_actions_law(model):
    split = with_a_draw_for_success(model.arm)
    for action, law in enumerate(dense(model)):
        np.testing.assert_allclose(split.transition_matrix(action).toarray(), law, atol=1e-10)


def test_a_terminal_that_idling_freezes_has_an_optimum_but_no_index():
    rested = TerminalModel.from_matrices([np.eye(3), np.roll(np.eye(3), 1, 1)], [0, [-1, -2, 0]])
    assert solve(Scenario(2, terminal_model=rested)).mean_cost == pytest.approx(-0.5, abs=1e-4)
    with pytest.raises(InputError, match=r"index is not defined.* several closed classes"):
        whittle_indices(rested)
