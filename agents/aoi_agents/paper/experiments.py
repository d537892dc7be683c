"""The paper's experiments, each as the points to measure for a table.

The paper's text gives neither its rates nor its numbers of terminals, so the grids are ours.
"""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from aoi_agents.api import evaluate
from aoi_agents.evaluation.score import Score
from aoi_agents.loading import make
from aoi_agents.mdp.closed_forms import whittle_index
from aoi_agents.solvers.optimum.solver import solve
from aoi_agents.support.estimates import Estimate
from aoi_gym import Scenario

Record = dict[str, Any]
Point = Callable[[], Record]

_USUAL_LOSS = 0.05


@functools.lru_cache(maxsize=1)
def _whittle(scenario: Scenario, slots: int, seed: int) -> Score:
    return evaluate(make("whittle", scenario), scenario, slots, seed)


def _measure(
    name: str, scenario: Scenario, slots: int, seed: int, **parameters: Any
) -> dict[str, Any]:
    agent = make(name, scenario, **parameters)
    score = evaluate(agent, scenario, slots, seed)
    return _record(name, agent, score, score.percent_above(_whittle(scenario, slots, seed)))


def _record(name: str, agent: Any, score: Score, above: Estimate) -> Record:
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


def _point(labels: Record, name: str, scenario: Scenario, *run: int, **parameters: Any) -> Point:
    return lambda: labels | _measure(name, scenario, *run, **parameters)


def _with_exact_values(labels: Record, name: str, scenario: Scenario, *run: int) -> Record:
    solution = solve(scenario)
    exact = {"exact_optimum": solution.mean_aoi, "exact_whittle": solution.whittle_aoi}
    return labels | exact | _measure(name, scenario, *run)


def two_terminals(slots: int, seed: int) -> Iterator[Point]:
    for case, tenths in itertools.product(("equal", "second at 0.5"), range(1, 11)):
        rate = tenths / 10
        scenario = Scenario(arrival_rate=[rate, rate if case == "equal" else 0.5])
        for name in ("optimal", "whittle", "no-buffer"):
            labels = {"case": case, "rate": rate}
            yield functools.partial(_with_exact_values, labels, name, scenario, slots, seed)


def many_terminals(slots: int, seed: int) -> Iterator[Point]:
    for rate, count in itertools.product((0.02, 0.1, 0.5), (2, 5, 10, 20, 30, 50, 100)):
        for name in ("whittle", "no-buffer", "rr-one", "ipra"):
            yield _point(
                {"rate": rate, "terminals": count}, name, Scenario(count, rate), slots, seed
            )


def _index(rate: float, a: int, h: int) -> Record:
    """Normalized by the index at ``(a, h) = (1, 10)``, to which the paper compares ``(2, 20)``."""
    index = float(whittle_index(a, h - a, rate))
    normalized = index / float(whittle_index(1, 9, rate))
    return {"rate": rate, "a": a, "h": h, "index": index, "normalized": normalized}


def indices(slots: int, seed: int) -> Iterator[Point]:
    for rate, a in itertools.product((0.1, 0.5, 0.9), (1, 2, 3, 5, 10)):
        for h in range(a, 31):
            yield functools.partial(_index, rate, a, h)


def minislots(slots: int, seed: int) -> Iterator[Point]:
    for name, ratio in itertools.product(("cell-10", "cell-50"), (10, 30, 100, 300, 1000, 10_000)):
        scenario = Scenario.load(name, minislots=ratio)
        yield _point({"scenario": name, "minislots": ratio}, "ipra", scenario, slots, seed)


def ipra_landscape(slots: int, seed: int) -> Iterator[Point]:
    probabilities = np.geomspace(0.015, 0.48, 11).round(3).tolist()
    for threshold, p in itertools.product(range(0, 100, 10), probabilities):
        yield _point({}, "ipra", Scenario.load("cell-10"), slots, seed, p=p, threshold=threshold)


def against_load(slots: int, seed: int) -> Iterator[Point]:
    """The paper's question. Whittle sees every packet, and the others are what can be built."""
    for count, load in itertools.product((10, 50), (0.3, 0.6, 1, 2, 3, 5, 10)):
        scenario = Scenario(count, load / count, feedback_loss=_USUAL_LOSS)
        labels = {"terminals": count, "load": load}
        yield _point(labels, "whittle", scenario, slots, seed)
        yield functools.partial(_polling, labels, scenario, slots, seed)
        for name in ("ipra", "recency-backoff"):
            yield _point(labels, name, scenario, slots, seed)


def _polling(labels: Record, scenario: Scenario, slots: int, seed: int) -> Record:
    """The best scheduler from which the packets are hidden, chosen on other traffic."""
    hidden = scenario.replace(sees_packets=False)
    agents = {name: make(name, hidden) for name in ("max-weight", "max-age", "lagrange")}
    best = min(agents, key=lambda name: evaluate(agents[name], hidden, slots, seed + 1).mean_aoi)
    score = evaluate(agents[best], hidden, slots, seed)
    above = score.percent_above(_whittle(scenario, slots, seed))
    return labels | _record("polling", agents[best], score, above) | {"scheduler": best}


def feedback_loss(slots: int, seed: int) -> Iterator[Point]:
    for name, loss in itertools.product(("cell-10", "cell-50"), (0, 0.01, 0.05, 0.1, 0.2, 0.5)):
        scenario = Scenario.load(name, feedback_loss=loss)
        labels = {"scenario": name, "feedback_loss": loss}
        for agent in ("index-backoff", "recency-backoff", "ppo-contend", "ipra"):
            yield _point(labels, agent, scenario, slots, seed)
