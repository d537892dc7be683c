"""The solvers read any ``TabularArm``: here random ones, with two to four actions."""

import itertools
import pickle
from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog

import reference
from aoi_agents import NotIndexableError
from aoi_agents.solvers.information_relaxation.network import Network
from aoi_agents.solvers.information_relaxation.penalty import basic_charge
from aoi_agents.solvers.information_relaxation.prices import PricedPath, shrinking
from aoi_agents.solvers.information_relaxation.trellis import draw_trellis
from aoi_agents.solvers.optimum.reachable import reachable_part
from aoi_agents.solvers.optimum.value_iteration import iterate_joint, joint_actions
from aoi_agents.solvers.relaxation.index_scan import scan_indices
from aoi_agents.solvers.relaxation.price_search import Tangent, maximize
from aoi_agents.solvers.relaxation.subproblem import LagrangianSubproblem, UnsettledError
from aoi_gym.terminals import RandomStep, TabularArm


def arm_of(decisions, costs, exogenous=(), allowed=None):
    costs = np.array(costs, float)
    steps = [
        tuple(RandomStep(sparse.csr_array(np.array(x, float))) for x in each)
        for each in (decisions, exogenous)
    ]
    allowed = np.ones(costs.shape, bool) if allowed is None else allowed
    states = np.arange(costs.shape[1] + 0.0)
    return TabularArm({"state": states}, *steps, costs, allowed, 1.0 * (states == 0))


def random_arm(seed, states=5, actions=3, steps=1):
    """Every row may lead to column 0, so every policy has one closed class."""
    rng = np.random.default_rng(seed)

    def matrix(rows, columns):
        weights = rng.random((rows, columns)) * (rng.random((rows, columns)) < 0.5)
        weights[:, 0] += 0.05
        return weights / weights.sum(axis=1, keepdims=True)

    sizes = [*rng.integers(2, 7, steps), states]
    decisions = [matrix(states, sizes[0]) for _ in range(actions)]
    allowed = (rng.random((actions, states)) < 0.8) | (np.arange(actions) == 0)[:, None]
    exogenous = list(itertools.starmap(matrix, itertools.pairwise(sizes)))
    return arm_of(decisions, rng.normal(1, 2, (actions, states)), exogenous, allowed)


def linear_program(transitions, costs, allowed):
    """The least mean cost, and the long-run share of each action."""
    count = len(transitions[0])
    balance = np.hstack([np.eye(count) - each.T for each in transitions])
    limits = [(0, None if each else 0) for each in np.ravel(allowed)]
    equalities = np.vstack([balance, np.ones(balance.shape[1])]), np.eye(count + 1)[-1]
    found = linprog(np.ravel(costs), None, None, *equalities, limits)
    return found.fun, found.x.reshape(len(transitions), -1).sum(axis=1)


def matrices(arm):
    return [arm.transition_matrix(action).toarray() for action in range(arm.n_actions)]


def joint_optimum(arms, channels):
    """With every joint state written out."""
    actions = itertools.product(*(range(arm.n_actions) for arm in arms))
    tables = [
        [
            reduce(operation, [table(arm)[own] for arm, own in zip(arms, action, strict=True)])
            for operation, table in (
                (np.kron, matrices),
                (np.add.outer, lambda arm: arm.costs),
                (np.logical_and.outer, lambda arm: arm.allowed),
            )
        ]
        for action in actions
        if np.count_nonzero(action) <= channels
    ]
    return linear_program(*zip(*tables, strict=True))[0]


ARMS = st.builds(
    random_arm, st.integers(0, 10**6), st.integers(1, 6), st.integers(2, 4), st.integers(0, 2)
)


@settings(max_examples=60)
@given(ARMS, st.lists(st.floats(0.01, 5), min_size=1, max_size=4))
def test_the_subproblem_against_a_linear_program_from_any_earlier_prices(arm, prices):
    problem, transmits = LagrangianSubproblem(arm), np.arange(arm.n_actions)[:, None] > 0
    for price in prices:
        cost, shares = linear_program(matrices(arm), arm.costs + price * transmits, arm.allowed)
        assert problem.solve(price, 1e-9) == pytest.approx(cost, abs=1e-6)
        assert problem.transmission_rate() == pytest.approx(1 - shares[0], abs=1e-6)
    values = problem.values()
    totals = np.where(arm.allowed, arm.costs + price * transmits + arm.expected(values), np.inf)
    np.testing.assert_allclose(totals.min(axis=0), cost + values, atol=1e-6)


def test_a_periodic_arm_is_solved_and_one_with_unlike_closed_classes_is_refused():
    cycle = np.roll(np.eye(3), 1, axis=1)
    periodic = arm_of([cycle, cycle], [[1, 5, 3], [1, 2, 3]])
    assert LagrangianSubproblem(periodic).solve(1.5) == pytest.approx((1 + 3.5 + 3) / 3)
    with pytest.raises(UnsettledError, match="did not settle"):
        LagrangianSubproblem(arm_of([np.eye(2)] * 2, [[1, 2], [1, 2]])).solve(1.0)


@given(st.lists(ARMS, min_size=1, max_size=3), st.integers(1, 2))
def test_the_joint_solver_against_a_linear_program(arms, channels):
    parts, channels = list(map(reachable_part, arms)), min(channels, len(arms))
    found = iterate_joint(parts, [1] * len(arms), joint_actions(parts, 0, channels), 1e-8, 10**4)
    assert found.low == pytest.approx(joint_optimum(arms, channels), abs=1e-6)


@pytest.mark.parametrize("seed", [0, 1])
def test_the_relaxation_then_the_tight_bound_then_the_optimum(seed):
    arms = [random_arm(seed + 10 * n, 4, 3 - n % 2, n % 2) for n in range(3)]
    problems = list(map(LagrangianSubproblem, arms))

    def tangent_at(price):
        cost = sum(each.solve(price) for each in problems)
        return Tangent(price, cost - price, sum(x.transmission_rate() for x in problems) - 1)

    relaxed, optimum = maximize(tangent_at, 1, 2, 1e-9), joint_optimum(arms, 1)
    network = Network(arms, [1] * 3, np.arange(3), channels=1, timescale=5)
    path = PricedPath(draw_trellis(network, 20_000, seed, 10**6), 1, relaxed.price)
    path.charges[:] = basic_charge(network, network.values(relaxed.price))[path.trellis.states]
    bounds = [3 * path.step(0.5 * size) for size in shrinking(100)]
    assert bounds[0] == pytest.approx(relaxed.value, abs=1e-3)
    assert relaxed.value + (optimum - relaxed.value) / 4 < max(bounds) < optimum + 0.02


def test_the_published_indices_of_gast_gaujal_and_yan():
    """arXiv 2012.09064, example 2. The third is negative, so only its sign is found."""
    idle = [[0.02232142, 0.10229283, 0.87538575], [0.03426605, 0.17175704, 0.79397691]]
    idle += [[0.52324756, 0.45523298, 0.02151947]]
    act = [[0.14874601, 0.30435809, 0.54689589], [0.56845754, 0.41117331, 0.02036915]]
    act += [[0.25265570, 0.27310439, 0.47423991]]
    arm = arm_of([idle, act], [[0, 0, 0], [-0.37401552, -0.11740814, -0.07866135]])
    indices = scan_indices(arm, np.linspace(0.001, 0.5, 500), np.ones(3, bool))
    assert indices[:2] == pytest.approx([0.374016, 0.181994], abs=2e-4)
    assert indices[2] < 0


def test_an_arm_that_is_not_indexable_is_reported_with_its_state():
    """It is from Yige Hong's rb-focus-set. A bonus for acting moves all its prices above 0."""
    idle = [[0.1902, 0.4156, 0.3942], [0.5676, 0.4191, 0.0133], [0.0191, 0.1097, 0.8712]]
    act = [[0.7796, 0.0903, 0.1301], [0.1903, 0.1863, 0.6234], [0.2901, 0.3901, 0.3198]]
    rewards = np.array([[0.458, 0.5308, 0.6873], [0.9631, 0.7963, 0.1057]])
    arm = arm_of([idle, act], -rewards - [[0], [1]])
    with pytest.raises(NotIndexableError, match=r"with state = 1, sending is best at price 1\.25"):
        scan_indices(arm, np.linspace(0.01, 2, 200), np.ones(3, bool))
    transitions = [step.matrix.copy() for step in arm.decisions]
    for price, sends in ((1.2, False), (1.25, True)):
        idle, send = reference.value_iteration(transitions, arm.costs + np.c_[[0, price]])[1]
        assert (send[1] < idle[1]) == sends


def test_an_arm_is_frozen_and_known_by_its_tables():
    arm = random_arm(0)
    assert arm.digest == random_arm(0).digest == pickle.loads(pickle.dumps(arm)).digest
    assert arm.digest != random_arm(1).digest
    with pytest.raises(ValueError, match="read-only"):
        arm.costs[0, 0] = 1
    with pytest.raises(ValueError, match="do not all fit"):
        arm_of([np.eye(2), np.eye(3)], [[0, 0], [0, 0]])
    with pytest.raises(ValueError, match="Allow action 0"):
        arm_of([np.eye(2)] * 2, [[0, 0], [0, 0]], allowed=np.eye(2, dtype=bool))
