"""``benchmark``, with learners whose results are known."""

import copy
import functools
import multiprocessing

import gymnasium as gym
import numpy as np
import pytest

from aoi_agents import Benchmark, LearningTask, benchmark, compare, evaluate, make
from aoi_agents.benchmarking.suites import SUITES, problem_of
from aoi_agents.sweep import runner
from aoi_agents.sweep.cell import run_cell
from aoi_gym import InputError, Scenario
from aoi_gym.support.meter import StepMeter, metered
from aoi_gym.terminals import power_levels
from playing import largest_gain

BRIEF = {"steps": 1000, "seeds": 2, "slots": 12_800}


@pytest.fixture
def in_this_process(monkeypatch):
    """A new process takes seconds to import everything. Gives the cells that were run."""
    done = []

    def here(cells, jobs):
        done.extend(map(str, cells))
        yield from ((cell, run_cell(cell)) for cell in cells)

    monkeypatch.setattr(runner, "locally", here)
    return done


def spending(share, policy):
    def learn(task):
        env = task.make_vec_env(10)
        env.reset()
        for step in range(round(share * task.steps / 10)):
            if step == 30:
                task.report("random")
            env.step(np.zeros(10, int))
        return policy

    return learn


def untrained(task):
    from stable_baselines3 import PPO

    return PPO("MlpPolicy", task.make_vec_env(1), seed=task.seed, device="cpu")


def broken(task):
    raise ValueError("no gradient")


@pytest.mark.usefixtures("in_this_process")
def test_scores_marks_files_and_the_figure(tmp_path):
    learners = {
        "planner": spending(1, "lagrange"),
        "=blind": spending(1, "random"),
        "cheat": spending(1.1, "lagrange"),
        "untrained": untrained,
        "broken": broken,
    }
    with pytest.warns(UserWarning, match="4 of 20 runs failed.*no gradient"):
        result = benchmark(learners, ["pair-mixed", "cell-10"], **BRIEF)
    runs = result.table.groupby("learner")
    assert runs.score.min()["planner"] > 0.97
    assert runs.score.max()[["=blind", "untrained", "broken"]].max() < 0.05
    assert runs.steps.max()[["planner", "cheat", "untrained"]].tolist() == [1000, 1100, 0]
    assert set(runs.get_group("cheat").status) == {"overspent"}
    summary = result.summary.set_index("learner")
    assert summary["rank"]["planner"] == 1
    assert np.isnan(summary["rank"]["cheat"])
    assert "cheat" not in {*result.pairs.learner, *result.pairs.other}
    assert "overspent: 4" in repr(result)
    curve = result.curves.query("learner == 'planner' and scenario == 'cell-10' and seed == 0")
    assert curve.steps.tolist() == [300, 1000]
    assert curve.gap.tolist() == pytest.approx([100 * (12.333 / 6.135 - 1), 1.5], abs=4)
    folder = result.save(tmp_path)
    assert Benchmark.read(folder).table.equals(result.table)
    assert "'=blind" in (folder / "runs.csv").read_text()
    with pytest.raises(InputError, match="exists"):
        result.save(tmp_path)


def test_a_folder_resumes_and_other_learners_merge(in_this_process, tmp_path):
    def run(learners, **changes):
        in_this_process.clear()
        return benchmark(learners, "trio", out=tmp_path / "a", **BRIEF | changes)

    run({"mine": lambda task: "rr-one"}).save(tmp_path / "rr")
    run({"mine": lambda task: "rr-one"}, seeds=3)
    assert in_this_process == ["mine on trio, seed 2"]
    run({"mine": lambda task: "whittle"}).save(tmp_path / "same name")
    assert len(in_this_process) == 2
    run({"other": lambda task: "whittle"}, seeds=3).save(tmp_path / "whittle")
    run({"other": lambda task: "whittle"}, steps=5).save(tmp_path / "brief")
    merged = Benchmark.read(tmp_path / "rr", tmp_path / "whittle")
    assert merged.pairs[["learner", "probability"]].values.tolist() == [["other", 1]]
    for name, message in {
        "same name": "another learner",
        "brief": "other scenarios or steps",
    }.items():
        with pytest.raises(InputError, match=message):
            Benchmark.read(tmp_path / "rr", tmp_path / name)


@pytest.mark.usefixtures("in_this_process")
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("scenario", "policy", "status"),
    [
        ("trio:random", "slot-keeping", "ok"),
        ("trio:random", "whittle", "failed"),
        ("trio", None, "failed"),
        ("trio", lambda observation: 0 * largest_gain(observation), "drifts"),
        ("budget-10", largest_gain, "over budget"),
    ],
)
def test_a_policy_that_does_not_solve_the_task_scores_nothing(scenario, policy, status):
    (row,) = benchmark(lambda task: policy, scenario, **BRIEF | {"seeds": 1}).table.itertuples()
    assert (row.status, row.score > 0) == (status, status == "ok")


def step_five_times(make_env):
    env = make_env()
    env.reset()
    for _ in range(5):
        env.step(0)


def test_every_env_counts_its_steps(tmp_path):
    meter = StepMeter(tmp_path)
    task = LearningTask(
        problem_of("trio"), 100, 0, meter, lambda policy: {"cost": evaluate(policy, "trio", 128)}
    )
    vector = task.make_vector_env(7)
    with metered(meter):
        vector.step(np.zeros(7, int))
        step_five_times(task.make_env)
        step_five_times(functools.partial(copy.deepcopy, task.make_env()))
        step_five_times(functools.partial(gym.make, "AoI-MAC-v0"))
        task.report(largest_gain)
    step_five_times(functools.partial(gym.make, "AoI-MAC-v0"))
    assert task.steps_taken == 7 + 15
    worker = multiprocessing.get_context("spawn").Process(
        target=step_five_times, args=[task.make_env]
    )
    worker.start(), worker.join()
    assert task.steps_taken == 7 + 20


def test_a_tasks_envs_are_seeded_and_apart(tmp_path):
    def episodes(seed):
        task = LearningTask(problem_of("cell-10"), 100, seed, StepMeter(tmp_path), dict)
        envs = [task.make_env(), task.make_env()]
        return [(env.reset(), bytes([env.step(0) for _ in range(9)][-1][0]))[1] for env in envs]

    assert episodes(0) == episodes(0)
    assert len({*episodes(0), *episodes(1)}) == 4


@pytest.mark.slow
def test_stock_classes_learn_and_get_their_curves():
    from sb3_contrib import MaskablePPO, RecurrentPPO
    from stable_baselines3 import A2C, PPO

    learners = {"ppo": functools.partial(PPO, n_steps=512), "a2c": A2C, "maskable": MaskablePPO}
    learners["recurrent"] = functools.partial(RecurrentPPO, n_epochs=1)
    result = benchmark(learners, "trio", 10_000, 1, slots=12_800)
    assert result.table.steps.tolist() == [10_000] * 4
    assert result.curves.groupby("learner").size().tolist() == [10] * 4
    assert result.table.set_index("learner").score["ppo"] > 0.8


@pytest.mark.usefixtures("in_this_process")
def test_listed_seeds_without_curves():
    result = benchmark(spending(1, "rr-one"), "trio", 1000, [101, 7], slots=1280, curves=False)
    assert result.curves[["seed", "steps"]].values.tolist() == [[101, 1000], [7, 1000]]


@pytest.mark.slow
def test_a_cluster_gives_the_same_runs():
    from distributed import LocalCluster

    run = functools.partial(benchmark, "whittle-q", "trio", 2000, 2, slots=1280, curves=False)
    alone = {"host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=1, **alone) as cluster:
        remote = run(scheduler=cluster.scheduler_address).table
    assert remote.steps.tolist() == [2000, 2000]
    assert remote.drop(columns="seconds").equals(run(jobs=1).table.drop(columns="seconds"))


@pytest.mark.slow
def test_the_command_keeps_the_runs_that_a_dead_process_leaves(cli, tmp_path):
    (tmp_path / "learning_mine.py").write_text(
        "import os\n\ndef good(task):\n    return 'whittle'\n\ndef dies(task):\n    os._exit(1)\n"
    )
    flags = ["--scenarios", "trio", "--seeds", 1, "--slots", 1280, "--out", "here"]
    status, printed = cli("benchmark", "learning_mine:good", "learning_mine:dies", *flags)
    assert status == 2
    assert "1 runs failed" in printed
    assert Benchmark.read(tmp_path / "here").table.status.tolist() == ["ok", "failed"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("whittle",), "use compare"),
        (({},), "Give some"),
        (([broken, broken],), "unlike names"),
        ((broken, "standard-v2"), "standard-v2"),
        ((broken, []), "no scenarios"),
        ((broken, "budget-10:random"), "energy_budget"),
        ((broken, [Scenario(2, 0.5), Scenario(3, 0.5)]), "Give each a name"),
        ((broken, "trio", 0), "steps"),
        ((broken, "trio", 10, 0), "seeds"),
        ((broken, "trio", 10, [3, 3]), "none twice"),
        ((broken, "trio", 10, range(10**12)), "1 to 1,000"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        benchmark(*arguments)


def test_the_suites_load():
    assert [len({problem_of(x) for x in each.scenarios}) for each in SUITES.values()] == [8, 3]


def test_compare_gives_one_row_for_a_list_of_seeds():
    seeds = [make("aloha", "trio", p=p) for p in (0.2, 0.3, 0.5)]
    board = compare({"mine": seeds, "one": [largest_gain], "rr": "rr-one"}, "trio", 64_000)
    row = board.table.set_index("agent").loc["mine"]
    costs = [evaluate(each, slots=64_000).mean_cost for each in seeds]
    assert (len(board.table), len(board.tables()[0].rows), row.seeds) == (3, 3, 3)
    assert row.mean_cost == pytest.approx(np.mean(costs))
    assert row.cost_ci95 == pytest.approx(4.303 * np.std(costs, ddof=1) / 3**0.5, rel=0.01)
    with pytest.raises(InputError, match="is empty"):
        compare({"mine": []})


def without_the_scenario(task):
    from aoi_agents.learning.learners.untold import ppo_untold

    def make_vec_env(n, **arguments):
        env = task.make_vec_env(n, **arguments)
        env.env.__dict__["scenario"] = None
        return env

    own = {name: getattr(task, name) for name in ("steps", "seed", "access", "report")}
    told = type("Told", (), {"steps_taken": property(lambda _: task.steps_taken)})()
    vars(told).update(own, make_vec_env=make_vec_env)
    return ppo_untold(told)


@pytest.mark.slow
@pytest.mark.usefixtures("in_this_process")
@pytest.mark.parametrize(
    "scenario",
    [
        "mixed-10",
        Scenario(8, 0.5, 0.8, channels=2),
        Scenario(2, terminal_model=power_levels(cap=60), energy_price=2),
    ],
    ids=["unlike", "channels", "actions"],
)
def test_ppo_learns_although_it_is_told_nothing(scenario):
    brief, trained = (
        benchmark(without_the_scenario, scenario, steps, 1, slots=32_000).table.iloc[0]
        for steps in (64, 30_000)
    )
    assert brief.score < 0.85 < 0.9 < trained.score  # Its rule against starving gives up to 0.8.
    assert trained.steps <= 30_000


@pytest.mark.usefixtures("in_this_process")
def test_a_learner_that_declines_is_marked():
    with pytest.warns(UserWarning, match="is a scheduler"):
        table = benchmark("ppo-untold", "trio:random", 100, 1, slots=1280).table
    assert table[["learner", "status", "score"]].values.tolist() == [["ppo-untold", "declined", 0]]
