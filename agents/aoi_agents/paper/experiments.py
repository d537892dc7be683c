"""The paper's experiments, each as the records of a table.

The paper's text gives neither its rates nor its numbers of terminals, so the grids are ours.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from aoi_agents.optimum.solver import solve
from aoi_agents.registry import make
from aoi_agents.scoring.evaluation import evaluate
from aoi_agents.scoring.score import Score
from aoi_agents.theory.closed_forms import whittle_index
from aoi_gym import Scenario

Record = dict[str, Any]


@functools.lru_cache(maxsize=1)
def _whittle(scenario: Scenario, slots: int, seed: int) -> Score:
    return evaluate(make("whittle", scenario), scenario, slots, seed)


def _measure(
    name: str, scenario: Scenario, slots: int, seed: int, **parameters: Any
) -> dict[str, Any]:
    agent = make(name, scenario, **parameters)
    score = evaluate(agent, scenario, slots, seed)
    above = score.percent_above(_whittle(scenario, slots, seed))
    return {
        "agent": name,
        "mean_aoi": score.mean_aoi,
        "ci95": score.ci95,
        "above_whittle_percent": above.mean,
        "above_whittle_ci95": above.ci95,
        "waiting_rate": score.waiting_rate,
        "collision_rate": score.collision_rate,
        "drifting": score.drifting,
        **{key: agent.parameters.get(key) for key in ("p", "threshold")},
    }


def two_terminals(slots: int, seed: int) -> Iterator[Record]:
    for case, tenths in itertools.product(("equal", "second at 0.5"), range(1, 11)):
        rate = tenths / 10
        scenario = Scenario(arrival_rate=[rate, rate if case == "equal" else 0.5])
        solution = solve(scenario)
        exact = {"exact_optimum": solution.mean_aoi, "exact_whittle": solution.whittle_aoi}
        for name in ("optimal", "whittle", "no-buffer"):
            yield {"case": case, "rate": rate, **exact, **_measure(name, scenario, slots, seed)}


def many_terminals(slots: int, seed: int) -> Iterator[Record]:
    for rate, count in itertools.product((0.02, 0.1, 0.5), (2, 5, 10, 20, 30, 50, 100)):
        for name in ("whittle", "no-buffer", "rr-one", "ipra"):
            measured = _measure(name, Scenario(count, rate), slots, seed)
            yield {"rate": rate, "terminals": count, **measured}


def indices(slots: int, seed: int) -> Iterator[Record]:
    """Normalized by the index at ``(a, h) = (1, 10)``, to which the paper compares ``(2, 20)``."""
    for rate, a in itertools.product((0.1, 0.5, 0.9), (1, 2, 3, 5, 10)):
        for h in range(a, 31):
            index = float(whittle_index(a, h - a, rate))
            normalized = index / float(whittle_index(1, 9, rate))
            yield {"rate": rate, "a": a, "h": h, "index": index, "normalized": normalized}


def minislots(slots: int, seed: int) -> Iterator[Record]:
    for name, ratio in itertools.product(("cell-10", "cell-50"), (10, 30, 100, 300, 1000, 10_000)):
        scenario = Scenario.load(name, minislots=ratio)
        yield {"scenario": name, "minislots": ratio, **_measure("ipra", scenario, slots, seed)}


def ipra_landscape(slots: int, seed: int) -> Iterator[Record]:
    chances = np.geomspace(0.015, 0.48, 11).round(3).tolist()
    for threshold, p in itertools.product(range(0, 100, 10), chances):
        yield _measure("ipra", Scenario.load("cell-10"), slots, seed, p=p, threshold=threshold)
