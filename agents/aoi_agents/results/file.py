"""``results.json``: rows of scores, with all that is needed to repeat them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from aoi_agents.evaluation.score import PLAIN
from aoi_agents.results.assumptions import ASSUMPTIONS, assumed_in_old_row, with_sensing
from aoi_agents.support.records import read_record, versions, write_record
from aoi_gym import InputError, Scenario, description
from aoi_gym.scenario import FEATURE_DEFAULTS
from aoi_gym.terminals.sources import in_short

FORMAT = 3  # Before 3 every row had an AoI, and none had energy or assumed sensing.
FILE_NAME = "results.json"
PLACEHOLDER = "{scenario}"
Row = dict[str, Any]

_NUMBER, _OPTIONAL = (int, float), (int, float, type(None))
OPTIONAL_NUMBERS = (
    *("mean_aoi", "ci95", "peak_aoi", "p99_aoi", "delivery_rate", "waiting_rate"),
    *("above_whittle", "above_whittle_ci95", "gap", "gap_ci95", "yardstick"),
)
_ROW_TYPES: dict[str, Any] = {
    **dict.fromkeys(("scenario", "agent", "estimator"), str),
    **dict.fromkeys(("mean_cost", "cost_ci95", "collision_rate"), _NUMBER),
    **dict.fromkeys(OPTIONAL_NUMBERS, _OPTIONAL),
    **dict.fromkeys(("seed", "slots", "warmup", "drifting", "decentralized"), int),
    **dict.fromkeys(("replications", "distribution"), list),
    **dict.fromkeys(("gap_to", "bound_method"), str | None),
    "parameters": dict,
    "training": dict | None,
}
ENERGY_TYPES: dict[str, Any] = {
    **dict.fromkeys(("mean_energy", "energy_ci95", "unpriced_cost", "unpriced_ci95"), _NUMBER),
    "terminal_energy": list,
    "over_budget": int,
}


def _upgrade(row: Row, fields: dict[str, Any]) -> None:
    """In format 1 every cost was linear, every estimator plain and every bound the relaxation."""
    row.setdefault("mean_cost", row["mean_aoi"])
    row.setdefault("cost_ci95", row["ci95"])
    row.setdefault("estimator", PLAIN)
    row.setdefault("bound_method", "relaxation" if row["gap_to"] == "bound" else None)
    if "assumes" not in row:
        row["assumes"] = assumed_in_old_row(row, fields)
    row["assumes"] = with_sensing(row["assumes"], row.get("access"))


def _check(row: Row, number: int) -> None:
    for key, expected in (_ROW_TYPES | (ENERGY_TYPES if "mean_energy" in row else {})).items():
        if not isinstance(row[key], expected):
            raise TypeError(f"{key} in row {number}")
    if not isinstance(row.get("capped", {}), dict):
        raise TypeError(f"capped in row {number}")
    if not isinstance(row.get("whittle_at_most"), _OPTIONAL):
        raise TypeError(f"whittle_at_most in row {number}")
    if not set(row["assumes"]) <= set(ASSUMPTIONS):
        raise TypeError(f"assumes in row {number}")


def filled_in(row: Row, scenario: str) -> Row:
    """A row of ``runs/{scenario}`` is called ``runs/pair``, and is one of the series ``runs/*``."""
    if PLACEHOLDER not in (template := row["agent"]):
        return row
    names = {"agent": scenario, "series": "*"}
    return row | {key: template.replace(PLACEHOLDER, name) for key, name in names.items()}


def describe(scenario: Scenario) -> dict[str, Any]:
    """The scenario's fields. A trace's packets are known by their hash."""
    fields = scenario.to_dict()
    if scenario.trace:
        fields["trace"] |= {"sha256": scenario.trace.digest, "terminals": scenario.trace.terminals}
        fields["trace"] |= scenario.trace.slots_described() | {"must_tie": scenario.trace.must_tie}
    return fields


def with_short_models(fields: dict[str, Any], key: str = "name") -> dict[str, Any]:
    """The described fields, with a stored table's name or digest in place of the table."""
    if not (models := fields.get("terminal_model")):
        return fields
    words = in_short(models, key)
    return fields | {"terminal_model": words if isinstance(models, list) else words[0]}


def _shared_part(recipes: tuple[str, ...]) -> str:
    """Return a model's name, as in ``harq:decay=0.5``, with the parameters that all have alike."""
    (name, *parameters), *others = (re.split(r"[:,](?=\w+=)", each) for each in recipes)
    shared = [each for each in parameters if all(each in own for own in others)]
    return f"{name}:{','.join(shared)}".rstrip(":")


def identity(fields: dict[str, Any]) -> dict[str, Any]:
    """The described fields, less those that change no result."""
    trace = (fields.get("trace") or {}).get("sha256")
    return with_short_models(fields, "digest") | {"name": None, "trace": trace}


@dataclass
class Results:
    """``missing`` has the scenario, agent and reason of each row that failed or was not reached."""

    scenarios: dict[str, dict[str, Any]] = field(default_factory=dict)
    rows: list[Row] = field(default_factory=list)
    versions: list[dict[str, str]] = field(default_factory=list)
    missing: list[dict[str, str]] = field(default_factory=list)

    @classmethod
    def of(cls, scenarios: Iterable[Scenario]) -> "Results":
        """No rows yet."""
        results = cls(versions=[versions()])
        for scenario in scenarios:
            if results._name_for(scenario.name, describe(scenario)) != scenario.name:
                raise InputError(
                    f"Two different scenarios are called {scenario.name!r}. Rename one file, or "
                    "set name in it."
                )
        return results

    @classmethod
    def read(cls, path: Path) -> "Results":
        path = path / FILE_NAME if path.is_dir() else path
        record = read_record(path, FORMAT)
        try:
            results = cls(dict(record["scenarios"]), list(record["rows"]), list(record["versions"]))
            for number, row in enumerate(results.rows, 1):
                identity(fields := results.fields(row["scenario"]))  # fails if they are damaged
                _upgrade(row, fields)
                _check(row, number)
            results.rows = [filled_in(row, row["scenario"]) for row in results.rows]
            keys = ("scenario", "agent", "reason")
            results.missing = [{k: str(x[k]) for k in keys} for x in record.get("missing", [])]
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            raise InputError(
                f"{path} is not a whole results file: {error} is missing or wrong. Give a "
                f"{FILE_NAME} that evaluate or sweep wrote."
            ) from None
        return results

    def fields(self, scenario: str) -> dict[str, Any]:
        """A scenario's, with the number of terminals also where a trace gives it."""
        described = self.scenarios[scenario]
        terminals = described.get("n_terminals") or len(described["trace"]["terminals"])
        return {"n_terminals": terminals} | described

    def in_words(self, *scenarios: str) -> str:
        """Say what those scenarios have in common, such as ``20 terminals, success 0.9``."""
        first, *others = map(self.fields, scenarios)
        shared = {key: x for key, x in first.items() if all(y.get(key) == x for y in others)}
        if "terminal_model" in first.keys() - shared.keys():  # whose parameters differ
            recipes = (in_short(each.get("terminal_model") or []) for each in [first, *others])
            shared["terminal_model"] = list(map(_shared_part, zip(*recipes, strict=False)))
        return description.in_words(shared)

    def title(self, name: str, *scenarios: str) -> str:
        """Return a figure's title: what they are, after their name if a user gave them one."""
        words = self.in_words(*scenarios or [name])
        is_made_up = re.search(r"^custom\b|^$|\(changed\)|, \w+=", name)
        return words if is_made_up else f"{name}: {words}"

    def scenario_columns(self, row: Row) -> dict[str, Any]:
        """Return the fields of a row's scenario, for a table. One that differs by terminal is a
        tuple.
        """
        fields = FEATURE_DEFAULTS | with_short_models(self.fields(row["scenario"]))
        if fields["terminal_model"]:  # whose varied parameters are no fields of the scenario
            fields |= row.get("varied", {}).get("fields", {})
        trace = fields.get("trace") or {}
        fields |= {"trace": trace.get("path"), "slot_seconds": trace.get("slot_seconds")}
        fields.pop("name", None)
        return {key: tuple(x) if isinstance(x, list) else x for key, x in fields.items()}

    def measure(self, scenario: str) -> str:
        """What its agents are ranked by."""
        own_costs = {"age_power", "deadline", "terminal_model", "energy_price"}
        return "cost" if own_costs & self.scenarios[scenario].keys() else "AoI"

    def write(self, path: Path) -> None:
        write_record(path, FORMAT, vars(self))

    def extend(self, other: "Results") -> None:
        """Add another file's rows. A different scenario of the same name is renamed."""
        names = {name: self._name_for(name, fields) for name, fields in other.scenarios.items()}
        self.rows += [row | {"scenario": names[row["scenario"]]} for row in other.rows]
        missing = [x | {"scenario": names.get(x["scenario"], x["scenario"])} for x in other.missing]
        if self.missing or missing:
            scored = {(row["scenario"], row["agent"]) for row in self.rows}
            by_row = {(x["scenario"], x["agent"]): x for x in self.missing + missing}
            self.missing = [each for key, each in by_row.items() if key not in scored]
        self.versions += [each for each in other.versions if each not in self.versions]

    def _name_for(self, name: str, fields: dict[str, Any]) -> str:
        candidate, number = name, 1
        while identity(self.scenarios.setdefault(candidate, fields)) != identity(fields):
            number += 1
            candidate = f"{name} ({number})"
        return candidate
