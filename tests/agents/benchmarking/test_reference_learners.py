"""The reference learners, and their shipped results."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from aoi_agents import Benchmark, LearningTask, evaluate, exact_whittle_index, make, solve
from aoi_agents.benchmarking.aggregates import bootstrapped, interquartile_mean
from aoi_agents.benchmarking.references import REFERENCE_LEARNERS
from aoi_agents.benchmarking.running import _learner
from aoi_agents.benchmarking.suites import SUITES, problem_of
from aoi_agents.learning.learners.experience import learn_in_rounds
from aoi_agents.learning.learners.index_q_learning import _indices
from aoi_agents.learning.learners.seen_states import SeenStates
from aoi_agents.results.file import describe, identity
from aoi_gym import InputError, Scenario
from aoi_gym.support.errors import UnsupportedError
from aoi_gym.support.meter import StepMeter
from aoi_gym.terminals import power_levels

slow = pytest.mark.slow


@pytest.fixture
def new_task(tmp_path_factory):
    def new(scenario, steps):
        meter = StepMeter(tmp_path_factory.mktemp("steps"))
        return LearningTask(problem_of(scenario), steps, 7, meter, None)

    return new


@given(st.integers(0, 10**6), st.integers(1, 4))
def test_any_row_counts_as_the_nearest_that_was_seen(seed, columns):
    rng = np.random.default_rng(seed)
    seen = np.unique(rng.integers(-3, 9, (40, columns)) / 2, axis=0)
    rows = np.vstack([seen, rng.integers(-9, 20, (40, columns)) / 2])
    distances = cdist(rows, seen, "seuclidean", V=seen.var(axis=0))
    found = SeenStates(seen).nearest(rows.astype(np.float32))
    assert distances[np.arange(len(rows)), found] == pytest.approx(distances.min(axis=1))


def test_counted_moves_and_learned_indices_are_the_true_ones(new_task):
    scenario, seen = Scenario(4, 1, 0.7), []
    learn_in_rounds(
        new_task(scenario, 20_000), lambda moves: seen.extend(moves) or make("random", scenario)
    )
    moves = seen[-1]
    gains = moves.states.rows[:, 1]
    usual = np.flatnonzero((gains >= 1) & (gains <= 5))
    sent = moves.counts[1].toarray()[usual]
    assert sent[:, gains == 1][:, 0] / sent.sum(axis=1) == pytest.approx(0.7, abs=0.04)
    assert moves.costs[0, usual] == pytest.approx(1 + gains[usual])
    exact = [exact_whittle_index(1, int(d), 1, success_prob=0.7) for d in gains[usual]]
    assert _indices(moves, 4, np.random.default_rng(0))[usual] == pytest.approx(exact, rel=0.12)


LOSSY = Scenario(3, [0.3, 0.6, 0.6], [0.9, 0.5, 0.5], weight=[1, 1, 4])
POWERS = Scenario(2, terminal_model=power_levels(cap=60), energy_budget=[0.4, 0.8])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("name", "scenario", "steps"),
    [
        pytest.param("lagrange-estimated", LOSSY, 30_000),
        pytest.param("whittle-q", LOSSY, 30_000),
        pytest.param("lagrange-estimated", POWERS, 30_000, marks=slow),
        pytest.param("lagrange-estimated", Scenario(3, 0.7, 0.6, channels=2), 30_000, marks=slow),
        *(pytest.param(x, LOSSY, 60_000, marks=slow) for x in ("ppo", "dqn", "ppo-untold")),
        *(pytest.param(x, LOSSY, 60_000, marks=slow) for x in REFERENCE_LEARNERS if "sb3" in x),
    ],
)
def test_a_reference_learner_comes_near_the_optimum_only_with_steps(
    name, scenario, steps, new_task
):
    fewest = 2 if name in ("lagrange-estimated", "whittle-q") else 64
    optimum, gaps = solve(scenario, 1e-2).mean_cost, []
    for task in (new_task(scenario, fewest), new_task(scenario, steps)):
        score = evaluate(_learner(name)(task), scenario, 64_000)
        gaps.append(score.mean_cost / optimum - 1)
        assert task.steps_taken <= task.steps + 32
    assert not score.over_budget
    assert gaps[1] < 0.05 < 0.1 < gaps[0]


@pytest.mark.parametrize(
    ("name", "scenario"),
    [("whittle-q", POWERS), ("sb3-dqn", "trio:random"), ("dqn", "trio:random")],
)
def test_a_learner_declines_what_it_cannot_serve(name, scenario, new_task):
    with pytest.raises(UnsupportedError):
        _learner(name)(new_task(scenario, 100))


def test_the_shipped_results_are_whole_and_of_todays_suite():
    shipped, suite = Benchmark.references(), SUITES["standard-v1"]
    problems = [problem_of(each) for each in suite.scenarios]
    today = {each.name: identity(describe(each.scenario)) for each in problems}
    assert shipped._experiment == (suite.steps, today)
    assert shipped.table.groupby("learner").size().to_dict() == dict.fromkeys(
        REFERENCE_LEARNERS, 40
    )
    assert not {"failed", "overspent"} & set(shipped.table.status)


def test_the_untold_ppo_leads_every_stock_learner():
    scores = Benchmark.references()._scores()
    lowest = bootstrapped(interquartile_mean, scores["ppo-untold"]).low
    stock = [bootstrapped(interquartile_mean, x).high for k, x in scores.items() if "sb3" in k]
    assert (len(stock), lowest > max(stock)) == (4, True)


def test_own_runs_stand_beside_the_shipped_ones(tmp_path):
    shipped = Benchmark.references()
    runs = [x for x in shipped._runs if (x["learner"], x["scenario"]) == ("sb3-a2c", "cell-50")]
    scenarios = {"cell-50": shipped._settings["scenarios"]["cell-50"]}
    settings = {"suite": None, "steps": 200_000, "scenarios": scenarios}
    mine = Benchmark(settings, [x | {"learner": "ppo"} for x in runs], [])
    both = mine.with_references("ppo", "sb3-a2c").with_references("ppo")
    iqm = both.summary.set_index("learner").iqm
    assert len(both.table) == 15
    assert iqm["ppo"] == iqm["sb3-a2c"] < iqm["ppo (shipped)"]
    assert len(both.plot(panel="cell-50", width="column").axes[0].get_legend().texts) == 3
    with pytest.raises(InputError, match="200,000 steps"):
        Benchmark(settings | {"steps": 10}, runs, []).with_references()
