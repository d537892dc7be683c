"""``results.json``: rows of scores, with all that is needed to repeat them."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from aoi_agents.support.records import read_record, versions, write_record
from aoi_gym import InputError, Scenario

FORMAT = 1
FILE_NAME = "results.json"
Row = dict[str, Any]

_NUMBER, _OPTIONAL = (int, float), (int, float, type(None))
_ROW_TYPES: dict[str, Any] = {
    **dict.fromkeys(("scenario", "agent"), str),
    **dict.fromkeys(("mean_aoi", "ci95", "above_whittle", "above_whittle_ci95"), _NUMBER),
    **dict.fromkeys(("p99_aoi", "delivery_rate", "collision_rate", "waiting_rate"), _NUMBER),
    **dict.fromkeys(("gap", "gap_ci95", "yardstick", "peak_aoi"), _OPTIONAL),
    **dict.fromkeys(("seed", "slots", "warmup", "drifting", "decentralized"), int),
    **dict.fromkeys(("replications", "distribution"), list),
    "gap_to": str | None,
    "parameters": dict,
    "training": dict | None,
}


def describe(scenario: Scenario) -> dict[str, Any]:
    """The scenario's fields. A trace's packets are known by their hash."""
    fields = scenario.to_dict()
    if scenario.trace:
        fields["trace"] |= {"sha256": scenario.trace.digest, "terminals": scenario.trace.terminals}
    return fields


def identity(fields: dict[str, Any]) -> dict[str, Any]:
    """The described fields, less those that change no result."""
    return fields | {"name": None, "trace": (fields.get("trace") or {}).get("sha256")}


@dataclass
class Results:
    scenarios: dict[str, dict[str, Any]] = field(default_factory=dict)
    rows: list[Row] = field(default_factory=list)
    versions: list[dict[str, str]] = field(default_factory=list)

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
                for key, expected in _ROW_TYPES.items():
                    if not isinstance(row[key], expected):
                        raise TypeError(f"{key} in row {number}")
                identity(results.scenarios[row["scenario"]])
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"{path} is not a whole results file: {error} is missing or wrong. Give a "
                f"{FILE_NAME} that evaluate or sweep wrote."
            ) from None
        return results

    def write(self, path: Path) -> None:
        write_record(path, FORMAT, vars(self))

    def extend(self, other: "Results") -> None:
        """Add another file's rows. A different scenario of the same name is renamed."""
        names = {name: self._name_for(name, fields) for name, fields in other.scenarios.items()}
        self.rows += [row | {"scenario": names[row["scenario"]]} for row in other.rows]
        self.versions += [each for each in other.versions if each not in self.versions]

    def _name_for(self, name: str, fields: dict[str, Any]) -> str:
        candidate, number = name, 1
        while identity(self.scenarios.setdefault(candidate, fields)) != identity(fields):
            number += 1
            candidate = f"{name} ({number})"
        return candidate
