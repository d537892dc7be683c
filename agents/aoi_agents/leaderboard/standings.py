"""From rows of results to ranked entries: seeds pooled, and ties found."""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from aoi_agents.leaderboard.results import Results, Row
from aoi_agents.scoring.score import Estimate, estimate

Item = TypeVar("Item")
_INTERVALS = {"mean_aoi": "ci95", "gap": "gap_ci95", "above_whittle": "above_whittle_ci95"}


def _grouped(items: Iterable[Item], key: Callable[[Item], Hashable]) -> list[list[Item]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return list(groups.values())


@dataclass
class Entry:
    """One method on one scenario."""

    name: str
    rows: list[Row]
    replayed: bool  # a trace, on which another seed is no new evidence
    rank: str = ""

    @cached_property
    def policies(self) -> list[list[Row]]:
        """The rows of each training seed."""
        return _grouped(self.rows, _training_seed)

    @property
    def drifting(self) -> bool:
        return any(row["drifting"] for row in self.rows)

    def mean(self, key: str) -> float | None:
        if any(row[key] is None for row in self.rows):
            return None
        return float(np.mean(self._by_policy(key)))

    def _by_policy(self, key: str) -> list[float]:
        return [
            float(np.average([row[key] for row in rows], weights=[row["slots"] for row in rows]))
            for rows in self.policies
        ]

    def spread(self, key: str) -> float:
        """The interval's part that comes from training seeds."""
        return estimate(self._by_policy(key)).ci95 if len(self.policies) > 1 else 0.0

    def estimate(self, key: str) -> Estimate | None:
        if (mean := self.mean(key)) is None:
            return None
        traffics = _grouped(self.rows, lambda row: row["seed"])
        widths = [np.mean([row[_INTERVALS[key]] for row in rows]) for rows in traffics]
        slots = [np.mean([row["slots"] for row in rows]) for rows in traffics]
        return Estimate(mean, math.hypot(self._pooled(widths, slots), self.spread(key)))

    def _pooled(self, widths: Sequence, slots: Sequence) -> float:
        parts = np.multiply(widths, slots) / np.sum(slots)
        return float(parts.sum() if self.replayed else np.linalg.norm(parts))

    @cached_property
    def _replications(self) -> dict[tuple[int, int, int], np.ndarray]:
        return {
            _traffic(rows[0]): np.mean([row["replications"] for row in rows], axis=0)
            for rows in _grouped(self.rows, _traffic)
        }

    def margin(self, other: "Entry") -> float:
        """The half-width of the interval for the difference in mean AoI."""
        mine, theirs = self._replications, other._replications
        if mine.keys() != theirs.keys() or self.drifting or other.drifting:
            return math.hypot(*(each.aoi.ci95 for each in (self, other)))
        widths = [estimate(mine[traffic] - theirs[traffic]).ci95 for traffic in mine]
        paired = self._pooled(widths, [slots for _, slots, _ in mine])
        return math.hypot(paired, self.spread("mean_aoi"), other.spread("mean_aoi"))

    @cached_property
    def aoi(self) -> Estimate:
        found = self.estimate("mean_aoi")
        assert found is not None
        return found


def _traffic(row: Row) -> tuple[int, int, int]:
    return row["seed"], row["slots"], row["warmup"]


def _training_seed(row: Row) -> int | None:
    return row["training"] and row["training"]["seed"]


def _method(row: Row) -> Hashable:
    training = row["training"]
    if training and training["recipe"]:
        return training["recipe"], training["steps"]
    return row["agent"], json.dumps(row["parameters"], sort_keys=True)


def _entry(rows: list[Row], replayed: bool) -> Entry:
    # A shorter run of the same seed repeats the start of a longer one.
    repeats = _grouped(rows, lambda row: (_training_seed(row), row["seed"]))
    rows = [max(each, key=lambda row: row["slots"]) for each in repeats]
    one_name = len({row["agent"] for row in rows}) == 1
    name = rows[0]["agent"] if one_name else f"{rows[0]['training']['method']} (trained)"
    return Entry(name, rows, replayed)


def _ranks(ordered: Sequence[Item], tied: Callable[[Item, Item], bool]) -> list[str]:
    """An item shares the rank of the best one of its run that it cannot be told from."""
    leaders: list[int] = []
    for place, item in enumerate(ordered):
        leaders.append(leaders[-1] if leaders and tied(ordered[leaders[-1]], item) else place)
    sharing = Counter(leaders)
    return [f"{leader + 1}{'=' if sharing[leader] > 1 else ''}" for leader in leaders]


def standings(results: Results) -> dict[str, list[Entry]]:
    """Each scenario's entries, best first."""
    ranked = {}
    for rows in _grouped(results.rows, lambda row: row["scenario"]):
        scenario = rows[0]["scenario"]
        replayed = bool(results.scenarios[scenario].get("trace"))
        entries = [_entry(each, replayed) for each in _grouped(rows, _method)]
        for namesakes in _grouped(entries, lambda entry: entry.name):
            for number, entry in enumerate(namesakes[1:], 2):
                entry.name += f" ({number})"
        entries.sort(key=lambda entry: entry.aoi.mean)
        ranks = _ranks(entries, lambda x, y: y.aoi.mean - x.aoi.mean <= x.margin(y))
        for entry, rank in zip(entries, ranks, strict=True):
            entry.rank = rank
        ranked[scenario] = entries
    return ranked


class Overall(NamedTuple):
    rank: str  # empty for an agent that missed a scenario
    name: str
    entries: list[Entry]
    gap: Estimate
    above_whittle: Estimate


def overall(ranked: dict[str, list[Entry]]) -> list[Overall]:
    """Agents by their mean gap over the scenarios that have a yardstick.

    Scenarios share seeds, so half-widths are averaged rather than added in quadrature.
    """
    measured = [each for each in ranked.values() if all(e.mean("gap") is not None for e in each)]

    def mean(entries: list[Entry], key: str) -> Estimate:
        return Estimate(*np.mean(np.array([e.estimate(key) for e in entries]), axis=0).tolist())

    def tied(x: Overall, y: Overall) -> bool:
        pairs = zip(x.entries, y.entries, strict=True)
        margins = [100 * one.margin(two) / one.rows[0]["yardstick"] for one, two in pairs]
        return bool(y.gap.mean - x.gap.mean <= np.mean(margins))

    agents = [
        Overall("", each[0].name, each, mean(each, "gap"), mean(each, "above_whittle"))
        for each in _grouped((e for entries in measured for e in entries), lambda e: e.name)
    ]
    agents.sort(key=lambda agent: agent.gap.mean)
    complete = [agent for agent in agents if len(agent.entries) == len(measured)]
    ranks = zip(complete, _ranks(complete, tied), strict=True)
    partial = [agent for agent in agents if len(agent.entries) < len(measured)]
    return [agent._replace(rank=rank) for agent, rank in ranks] + partial
