"""``Entry``: one method on one scenario, with intervals over its traffic and its training seeds."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from aoi_agents.results.file import OPTIONAL_NUMBERS, Row
from aoi_agents.support.estimates import Estimate, estimate

Item = TypeVar("Item")
Traffic = tuple[int, int, int, int, str]
_INTERVALS = {
    "mean_aoi": "ci95",
    "mean_cost": "cost_ci95",
    "gap": "gap_ci95",
    "above_whittle": "above_whittle_ci95",
    "mean_energy": "energy_ci95",
    "unpriced_cost": "unpriced_ci95",
}


def grouped(items: Iterable[Item], key: Callable[[Item], Hashable]) -> list[list[Item]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return list(groups.values())


def traffic(row: Row) -> Traffic:
    """Equal for rows that scored the very same slots in the same way, and so can be paired."""
    return row["seed"], row["slots"], row["warmup"], row.get("stagger", 0), row["estimator"]


def training_seed(row: Row) -> int | None:
    """A ``member`` is the place in a list that the user gave as one method's policies."""
    return row.get("member", row["training"] and row["training"]["seed"])


def rank_number(rank: str) -> int | None:
    return int(rank.rstrip("=")) if rank else None


@dataclass
class Entry:
    """``series`` is its name across scenarios."""

    name: str
    series: str
    rows: list[Row]
    replayed: bool  # a trace, on which another seed is no new evidence
    rank: str = ""  # among all, and empty if it is over budget
    like_rank: str = ""  # among those that assume the same

    @property
    def assumes(self) -> tuple[str, ...]:
        return tuple(self.rows[0]["assumes"])

    @cached_property
    def policies(self) -> list[list[Row]]:
        """The rows of each training seed."""
        return grouped(self.rows, training_seed)

    @property
    def is_unfinished(self) -> bool:
        """Whether its training was stopped, or was still going on, when it was scored."""
        return any(
            row["training"] and not row["training"].get("finished", True) for row in self.rows
        )

    @property
    def shown_name(self) -> str:
        return self.name + " (unfinished)" * self.is_unfinished

    @property
    def drifting(self) -> bool:
        return any(row["drifting"] for row in self.rows)

    @property
    def over_budget(self) -> bool:
        return any(row.get("over_budget") for row in self.rows)

    @property
    def leads_its_group(self) -> bool:
        """Whether no agent that assumes the same is known to be better."""
        return self.is_sound and rank_number(self.like_rank) == 1

    @property
    def is_sound(self) -> bool:
        """Whether its mean can be compared with others'."""
        return not (self.drifting or self.over_budget)

    @property
    def capped(self) -> list[str]:
        """The fields of terminal models whose caps distort its score."""
        return sorted({field for row in self.rows for field in row.get("capped", ())})

    @property
    def starves(self) -> bool:
        return any(row.get("starved") for row in self.rows)

    def mean(self, key: str) -> float | None:
        if any(row.get(key) is None for row in self.rows):
            return None
        return float(np.mean(self._by_policy(lambda row: row[key])))

    def distribution(self) -> tuple[np.ndarray, np.ndarray]:
        """Ages, and the share of the time at or above each, as a mean over its rows."""
        curves = [np.array(row["distribution"]).T for row in self.rows]
        ages = np.unique(np.concatenate([own_ages for own_ages, _ in curves]))
        return ages, np.mean([np.interp(ages, x, y, right=0) for x, y in curves], axis=0)

    def _by_policy(self, value: Callable[[Row], float]) -> list[float]:
        return [
            float(np.average(list(map(value, rows)), weights=[row["slots"] for row in rows]))
            for rows in self.policies
        ]

    def _spread(self, value: Callable[[Row], float]) -> float:
        """The interval's part that comes from training seeds."""
        return estimate(self._by_policy(value)).ci95 if len(self.policies) > 1 else 0.0

    @cached_property
    def _shares_traffic(self) -> bool:
        """In a sweep each training seed has traffic of its own, whose noise is not the seed's."""
        return len({frozenset(map(traffic, rows)) for rows in self.policies}) == 1

    def _seed_spread(self, key: str) -> float:
        first = self.rows[0]
        is_paired = key == "above_whittle" or (key == "gap" and first["gap_to"] == "optimum")
        is_other = key not in ("gap", "above_whittle") and first[key] != first["mean_cost"]
        if is_paired or is_other or self._shares_traffic or self.mean("above_whittle") is None:
            return self._spread(lambda row: row[key])
        above_whittle = self._spread(
            lambda row: (
                row["mean_cost"] * row["above_whittle"] / ((100 + row["above_whittle"]) or 1)
            )
        )
        return above_whittle * (100 / first["yardstick"] if key == "gap" else 1)

    def estimate(self, key: str) -> Estimate | None:
        if (mean := self.mean(key)) is None:
            return None
        traffics = grouped(self.rows, lambda row: row["seed"])
        widths = [np.mean([row[_INTERVALS[key]] for row in rows]) for rows in traffics]
        slots = [np.mean([row["slots"] for row in rows]) for rows in traffics]
        return Estimate(mean, math.hypot(self._pooled(widths, slots), self._seed_spread(key)))

    def measured(self, key: str) -> Estimate | None:
        """Return any statistic. One that is stored without an interval gets one of width 0."""
        if key in _INTERVALS:
            return self.estimate(key)
        return None if (mean := self.mean(key)) is None else Estimate(mean, 0.0)

    def as_one_row(self) -> Row:
        """Return a row with the means over its policies, and intervals that cover their spread."""
        row = {k: x for k, x in self.rows[0].items() if k not in ("member", "fingerprint")}
        row |= {key: self.mean(key) for key in (*OPTIONAL_NUMBERS, "collision_rate", "loss_rate")}
        for key, interval in _INTERVALS.items():
            if key in row:
                row[key], row[interval] = self.estimate(key) or (None, None)
        if "terminal_energy" in row:
            row["terminal_energy"] = np.mean([x["terminal_energy"] for x in self.rows], 0).tolist()
            row["over_budget"] = self.over_budget
        return row | {"seeds": len(self.policies), "capped": self.capped}

    def _pooled(self, widths: Sequence, slots: Sequence) -> float:
        parts = np.multiply(widths, slots) / np.sum(slots)
        return float(parts.sum() if self.replayed else np.linalg.norm(parts))

    @cached_property
    def _replications(self) -> dict[Traffic, np.ndarray]:
        return {
            traffic(rows[0]): np.mean([row["replications"] for row in rows], axis=0)
            for rows in grouped(self.rows, traffic)
        }

    def _paired_spread(self, other: "Entry") -> float:
        return self._spread(lambda row: row["mean_cost"] - other._replications[traffic(row)].mean())

    def margin(self, other: "Entry") -> float:
        """The half-width of the interval for the difference in mean cost."""
        mine, theirs = self._replications, other._replications
        if mine.keys() != theirs.keys() or self.drifting or other.drifting:
            return math.hypot(*(each.cost.ci95 for each in (self, other)))
        unseen = max(row.get("unseen_ci95", 0.0) for row in (*self.rows, *other.rows))
        widths = [math.hypot(estimate(mine[each] - theirs[each]).ci95, unseen) for each in mine]
        paired = self._pooled(widths, [slots for _, slots, *_ in mine])
        spreads = self._paired_spread(other), other._paired_spread(self)
        # Where seeds pair off with each other, either spread already holds both.
        pair_off = not (self._shares_traffic or other._shares_traffic)
        return math.hypot(paired, max(spreads) if pair_off else math.hypot(*spreads))

    @cached_property
    def aoi(self) -> Estimate | None:
        """``None`` for a terminal model that has no AoI."""
        return self.estimate("mean_aoi")

    @cached_property
    def cost(self) -> Estimate:
        found = self.estimate("mean_cost")
        assert found is not None
        return found


def measure_of(entries: Iterable[Entry]) -> str:
    """What they are ranked by."""
    return "AoI" if all(entry.aoi == entry.cost for entry in entries) else "cost"
