"""Anywhere in the stated ranges: bound <= optimum <= every agent, or else a clear refusal."""

import contextlib
import warnings
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aoi_agents import evaluate, lower_bound, make, randomized_aoi, solve
from aoi_agents.mdp.closed_forms import mean_packet_age
from aoi_agents.mdp.time_scales import timescale
from aoi_gym import Scenario
from aoi_gym.support.errors import UnsupportedError

WEIGHTS = (1, 1, 3, 1e-4, 1e-2, 50, 1e4)
RATES = (1, 1, 0.999, 0.9, 0.6, 0.3, 0.03, 1e-3)
SUCCESSES = (1, 1, 1, 0.999, 0.7, 0.3, 0.01)
BURSTS = (None, None, None, 1, 4, 60, 5000)
AGENTS = ("whittle", "max-weight", "no-buffer", "rr-one", "randomized", "lagrange:price=5")


@st.composite
def scenarios(draw):
    """One to three classes of terminal, and from one terminal to hundreds."""
    terminal = st.tuples(*map(st.sampled_from, (RATES, SUCCESSES, WEIGHTS, BURSTS)))
    classes = draw(st.lists(terminal, min_size=1, max_size=3))
    rates, successes, weights, bursts = zip(
        *classes * draw(st.sampled_from([1, 1, 1, 2, 100])), strict=True
    )
    pairs = zip(rates, bursts, strict=True)
    bursts = [max(length, r / (1 - r)) if length and r < 1 else None for r, length in pairs]
    return Scenario(None, rates, successes, weights, bursts)


@contextlib.contextmanager
def or_a_clear_refusal(what, outcomes):
    try:
        yield
    except UnsupportedError as error:
        if not any(advice in str(error) for advice in ("Use ", "use ", "Lower ", "Give ")):
            raise
        outcomes[what, "refused"] += 1
    else:
        outcomes[what, "given"] += 1


def check(scenario, memory_gb, work, outcomes):
    """``work`` caps the solver's updates, and the terminal-slots of each simulation."""
    scale = max(scenario.weight)
    floor = (mean_packet_age(scenario) * scenario.weight).mean()
    ceiling, solution = randomized_aoi(scenario), None
    slack = 1e-7 * ceiling
    if timescale(scenario) / min(scenario.success_prob) < work / 300:
        with or_a_clear_refusal("bound", outcomes):
            bound = lower_bound(scenario)
            assert floor - slack <= bound <= ceiling + slack
            floor = bound
    with or_a_clear_refusal("optimum", outcomes):
        solution = solve(scenario, 1e-3 * scale, memory_gb, most_updates=work)
        assert floor - slack <= solution.mean_aoi + solution.error
        assert solution.mean_aoi - solution.error <= ceiling + slack
        floor = max(floor, solution.mean_aoi - solution.error)
    slots = max(12_800, round(2000 * timescale(scenario)))
    if 2 * slots * (scenario.n_terminals + 4) > work:
        return
    for name in [*AGENTS, *([solution.policy] if solution else [])]:
        with or_a_clear_refusal("score", outcomes):
            score = evaluate(make(name, scenario), slots=slots, replications=64)
            assert score.mean_aoi + 2.5 * score.ci95 + noise_floor(scenario, slots) >= floor - slack
            if name not in AGENTS and not score.drifting:
                allowed = solution.error + 2.5 * score.ci95 + 0.01 * solution.mean_aoi
                assert score.mean_aoi <= solution.mean_aoi + allowed


def noise_floor(scenario, slots):
    """What an event costs that is too rare to have been seen."""
    return 5 * max(scenario.weight) * timescale(scenario) / slots


@pytest.fixture(autouse=True)
def _poor_agents_may_drift():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        yield


@pytest.mark.parametrize(
    ("examples", "memory_gb", "work"),
    [(40, 0.05, 3e7), pytest.param(100, 0.5, 5e8, marks=pytest.mark.slow)],
)
def test_bound_then_optimum_then_every_agent(examples, memory_gb, work):
    outcomes = Counter()

    @settings(max_examples=examples)
    @given(scenarios())
    def check_each(scenario):
        check(scenario, memory_gb, work, outcomes)

    check_each()
    assert outcomes["bound", "given"] >= 0.5 * examples
    assert outcomes["optimum", "given"] >= 0.25 * examples
    assert outcomes["score", "given"] >= 0.3 * examples * len(AGENTS)
    assert outcomes["bound", "refused"] + outcomes["score", "refused"] <= 0.1 * examples
