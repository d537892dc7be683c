"""Rows become one entry only if they are one method, and seeds are compared in pairs."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from aoi_agents import Leaderboard, compare, train
from aoi_agents.results.entry import Entry
from aoi_agents.results.file import Results
from aoi_agents.results.standings import overall, standings
from aoi_gym import Scenario

CODE = """
class Agent:
    def predict(self, observation):
        return {}
"""
GREEDY = CODE.format("observation[..., 1::2].argmax(-1)")
NEARLY = CODE.format("(observation[..., 1::2] - 1e-3 * observation[..., 0::2]).argmax(-1)")
RANDOM = CODE.format("__import__('numpy').random.randint(10, size=len(observation))")


def merged(*runs, released=False):
    results = Results()
    for code, seed, *scenario in runs:
        names = {"__name__": "mine"}
        exec(code, names)
        results.extend(compare([names["Agent"]], scenario or "cell-10", 6400, seed)._results)
    for row in results.rows if released else ():
        del row["fingerprint"]
    return standings(results)


@pytest.mark.parametrize("released", [False, True])
@pytest.mark.parametrize("seed", [0, 1])
def test_other_code_of_one_name_is_another_row(seed, released):
    (entries,) = merged((GREEDY, 0), (RANDOM, seed), released=released).values()
    assert [entry.name for entry in entries] == ["Agent", "Agent (2)"]
    assert [entry.aoi.mean for entry in entries] == pytest.approx([6.36, 12.33], rel=0.04)
    (entries,) = merged((GREEDY, 0), ("# a comment" + GREEDY, seed), released=released).values()
    assert [len(entry.rows) for entry in entries] == [1 + seed]


def test_a_small_change_is_other_code_too_also_across_scenarios():
    assert len(merged((GREEDY, 0), (NEARLY, 1))["cell-10"]) == 2
    assert len(overall(merged((GREEDY, 0, "pair"), (NEARLY, 0, "trio")))) == 2


@pytest.mark.filterwarnings("ignore::aoi_agents.DriftWarning")
@pytest.mark.parametrize("released", [False, True])
def test_runs_on_different_logs_are_different_rows(cli, released):
    for seed, name in enumerate("ab"):
        Path(name).mkdir()
        rows = "".join(f"{t},{t % (5 + 2 * seed) % 2}\n" for t in range(4000))
        Path(name, "log.csv").write_text(f"t,node\n{rows}")
        train("ppo", Scenario(trace=f"{name}/log.csv"), f"run-{name}", seed, steps=1, gamma=0.9)
        record = json.loads(Path(f"run-{name}/run.json").read_text())
        if released:
            del record["log_sha256"]
        Path(f"run-{name}/run.json").write_text(json.dumps(record))
        compare(f"run-{name}", "pair", 640).save(f"scores-{name}")
    (table,) = Leaderboard.read("scores-a", "scores-b").tables()
    assert sorted(row[1].text for row in table.rows) == ["run-a", "run-b"]


def test_the_spread_over_a_sweeps_seeds_is_of_paired_differences():
    results, gains = Results(), np.array([0.137, 0.140, 0.143])
    for seed, gain in enumerate(gains):
        results.extend(compare("whittle", "cell-10", 6400, seed)._results)
        base = results.rows[-1]
        training = {"method": "dqn", "recipe": "abc", "seed": seed, "steps": 9}
        scaled = {
            k: np.multiply(base[k], 1 - gain / 100).tolist()
            for k in ("mean_aoi", "mean_cost", "replications")
        }
        results.rows.append(
            base | scaled | {"agent": "dqn", "training": training, "above_whittle": -gain}
        )
    trained, whittle = standings(results)["cell-10"]
    assert (trained.name, trained.rank, whittle.rank) == ("dqn", "1", "2")
    differences = [
        x["mean_aoi"] - y["mean_aoi"] for x, y in zip(trained.rows, whittle.rows, strict=True)
    ]
    assert trained.margin(whittle) == pytest.approx(
        stats.t.ppf(0.975, 2) * stats.sem(differences), rel=0.02
    )
    assert trained.aoi.ci95 == pytest.approx(whittle.aoi.ci95, rel=0.01)


def gives_up_on_the_old(observation):
    gains = observation[..., 1::2]
    return np.where(gains > 25, 0, gains).argmax(-1)


def only_the_first(observation):
    return np.zeros(observation.shape[:-1], int)


@pytest.mark.filterwarnings("ignore::aoi_agents.DriftWarning")
def test_an_agent_that_drifts_ranks_last_and_ties_with_none():
    agents = ["whittle", gives_up_on_the_old, only_the_first, "aloha:p=0.02"]
    board = compare(agents, "cell-10", 400_000)
    (table,) = board.tables()
    ranks = {row[1].text.split()[0]: row[0].text for row in table.rows}
    assert list(ranks.values()) == ["1", "2", "3", "4"]
    assert list(ranks)[2:] == ["gives_up_on_the_old", "only_the_first"]


def test_the_distribution_of_a_pooled_row_is_of_all_its_seeds():
    rows = [{"distribution": [[1, 1.0], [3, 0.5]]}, {"distribution": [[1, 1.0], [5, 0.2]]}]
    ages, shares = Entry("ppo", "ppo", rows, False).distribution()
    assert (ages.tolist(), shares.tolist()) == ([1, 3, 5], pytest.approx([1, 0.55, 0.1]))


def test_a_training_seed_that_drifts_is_shown_apart():
    results = compare("aloha:p=0.1", "cell-10", 6400)._results
    (aloha,) = results.rows
    for seed, mean in enumerate([16.0, 1913.0, 16.2]):
        scale = mean / aloha["mean_aoi"]
        scaled = {
            key: np.multiply(aloha[key], scale).tolist()
            for key in ("mean_aoi", "mean_cost", "replications")
        }
        training = {"method": "ppo", "recipe": "abc", "seed": seed, "steps": 9}
        own = {"agent": "ppo", "training": training, "drifting": mean > 100}
        results.rows.append(aloha | scaled | own)
    healthy, rival, failed = standings(results)["cell-10"]
    assert (healthy.cost.mean, failed.cost.mean) == pytest.approx((16.1, 1913))
    assert (healthy.rank, rival.rank, failed.rank) == ("1", "2", "3")
    assert failed.name == "ppo, seed 1 failed"
