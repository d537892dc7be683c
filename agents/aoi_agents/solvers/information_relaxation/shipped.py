"""The best bound at hand. Those of the built-in scenarios are shipped, from ``make bounds``."""

import functools
from pathlib import Path
from typing import NamedTuple

from aoi_agents.solvers.information_relaxation.bound import tight_bound
from aoi_agents.support.estimates import Estimate
from aoi_agents.support.records import read_record
from aoi_gym import Scenario

FORMAT = 1
FILE = Path(__file__).with_name("bounds.json")
QUICK_SECONDS = 10.0  # A leaderboard should not wait much longer for its bound than for its rows.


class Bound(NamedTuple):
    method: str  # "tight" or "relaxation"
    value: float  # of a tight one, the lower end of its 95% interval


@functools.cache
def _shipped(with_models: bool) -> dict[Scenario, dict]:
    """Building the models' tables takes a second, which other scenarios are spared."""
    entries = read_record(FILE, FORMAT)["bounds"]
    wanted = (x for x in entries if ("terminal_model" in x["scenario"]) == with_models)
    return {Scenario.from_dict(each["scenario"]): each for each in wanted}


def shipped_bound(scenario: Scenario, seconds: float = 0) -> Estimate | None:
    """Return the bound of a built-in scenario, unless ``seconds`` is more than that was given."""
    known = _shipped(bool(scenario.terminal_model)).get(scenario.with_perfect_feedback())
    return Estimate(known["mean"], known["ci95"]) if known and seconds <= known["seconds"] else None


def best_bound(scenario: Scenario, seconds: float = QUICK_SECONDS) -> Bound:
    scenario = scenario.with_perfect_feedback()
    mean, ci95 = shipped_bound(scenario, seconds) or tight_bound(scenario, seconds=seconds)
    return Bound("tight" if ci95 else "relaxation", mean - ci95)
