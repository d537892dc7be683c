"""Which rows of results are one method, and what each method is called.

A name is no proof. Rows are pooled only if their fingerprints agree, and their scores could too.
"""

import json
import math
from collections import defaultdict
from collections.abc import Hashable

import numpy as np

from aoi_agents.results.entry import Entry, grouped, traffic, training_seed
from aoi_agents.results.file import Results, Row
from aoi_agents.support.estimates import Estimate, estimate, percent_of

_BEYOND_CHANCE = 2.5  # half-widths of a 95% interval: about five standard errors


def _recipe(row: Row) -> str | None:
    return row["training"] and row["training"]["recipe"]


def _has_seeds(row: Row) -> bool:
    return "member" in row or bool(_recipe(row))


def _method(row: Row) -> Hashable:
    if "member" in row:
        return row["agent"]
    if _recipe(row):
        return _recipe(row), row["training"]["steps"]
    return row["agent"], row.get("fingerprint"), json.dumps(row["parameters"], sort_keys=True)


def _contradict(one: Row, other: Row) -> bool:
    """Whether two rows that claim to be the same policy cannot be."""
    if training_seed(one) != training_seed(other):
        return False
    fingerprints = {row.get("fingerprint") for row in (one, other)}
    if len(fingerprints - {None}) > 1:
        return True
    difference = abs(one["mean_cost"] - other["mean_cost"])
    if traffic(one) == traffic(other) and len(one["replications"]) == len(other["replications"]):
        paired = np.subtract(one["replications"], other["replications"])
        # The same code may differ by its own unseeded draws. Unknown code gets no such doubt.
        noise = 0 if None in fingerprints else _BEYOND_CHANCE * estimate(paired).ci95
        return bool(paired.any()) and difference >= noise
    noise = _BEYOND_CHANCE * math.hypot(one["cost_ci95"], other["cost_ci95"]) + 1e-3 * abs(
        one["mean_cost"]
    )
    return difference > noise and not (one["drifting"] or other["drifting"])


def _consistent_groups(rows: list[Row]) -> list[list[Row]]:
    groups: list[list[Row]] = []
    for row in rows:
        fitting = (each for each in groups if not any(_contradict(row, x) for x in each))
        if (group := next(fitting, None)) is None:
            groups.append([row])
        else:
            group.append(row)
    return groups


def _entries(rows: list[Row], replayed: bool) -> list[Entry]:
    """One for the method, and one for each of its seeds that drifts, if it has several."""
    # A shorter run of the same seed repeats the start of a longer one.
    repeats = grouped(rows, lambda row: (training_seed(row), row["seed"]))
    rows = [
        max(each, key=lambda row: (row["slots"], "stagger" in row, -row["cost_ci95"]))
        for each in repeats
    ]
    name, series = rows[0]["agent"], rows[0].get("series") or rows[0]["agent"]
    if len({row["agent"] for row in rows}) > 1:
        name = series = f"{rows[0]['training']['method']} (trained)"
    groups = grouped(rows, lambda row: (row["drifting"], row["drifting"] and training_seed(row)))
    entries = []
    for group in groups:
        mark = _failure_mark(group) if len(groups) > 1 and group[0]["drifting"] else ""
        entries.append(Entry(name + mark, series + mark, group, replayed))
    return entries


def _failure_mark(rows: list[Row]) -> str:
    if _has_seeds(rows[0]):
        return f", seed {training_seed(rows[0])} failed"
    return f", failed with seed {' and '.join(str(row['seed']) for row in rows)}"


def _against_one_bound(rows: list[Row]) -> list[Row]:
    """Merged files may have spent different efforts on a scenario's bound. The best serves all."""
    bounded = [row for row in rows if row["gap_to"] == "bound" and row["gap"] is not None]
    best = max(bounded, key=lambda row: row["yardstick"], default={})
    for row in rows:
        if best and row["gap_to"] == "bound" and row["yardstick"] != best["yardstick"]:
            value = best["yardstick"]
            row.update(yardstick=value, bound_method=best["bound_method"])
            gap = percent_of(Estimate(row["mean_cost"] - value, row["cost_ci95"]), value)
            row.update(gap=gap.mean, gap_ci95=gap.ci95)
    return rows


def pooled_entries(results: Results) -> dict[str, list[Entry]]:
    """Each scenario's entries. Namesakes get numbers, which are the same in every scenario."""
    entries: dict[str, list[Entry]] = {}
    namesakes: dict[str, list[Hashable]] = defaultdict(list)
    for rows in map(_against_one_bound, grouped(results.rows, lambda row: row["scenario"])):
        scenario = rows[0]["scenario"]
        replayed = bool(results.scenarios[scenario].get("trace"))
        methods = (group for each in grouped(rows, _method) for group in _consistent_groups(each))
        entries[scenario] = [entry for each in methods for entry in _entries(each, replayed)]
        for twins in grouped(entries[scenario], lambda entry: (entry.name, _code(entry))):
            for order, entry in enumerate(twins):
                known, identity = namesakes[entry.name], (_code(entry), order)
                known += [identity] * (identity not in known)
                if number := known.index(identity):
                    entry.name += f" ({number + 1})"
                    entry.series += f" ({number + 1})"
    return entries


def _code(entry: Entry) -> str | None:
    """A method that is trained for each scenario has other weights in each."""
    return None if _has_seeds(entry.rows[0]) else entry.rows[0].get("fingerprint")
