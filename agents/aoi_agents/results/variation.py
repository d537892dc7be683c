"""``vary``: scenarios that differ in one field, and finding them again among results."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from aoi_agents.results.file import Results, identity
from aoi_gym import InputError, Scenario
from aoi_gym.scenario import FEATURE_DEFAULTS, FIELDS, zeros_as_none
from aoi_gym.support.errors import real_number, require_known
from aoi_gym.terminals.recipes import parameters_of, with_parameters

NUMERIC_FIELDS = tuple(
    name
    for name in FIELDS
    if name not in ("trace", "arrival_table", "sees_channel", "sees_packets", "terminal_model")
)
MAX_VARIANTS = 10_000


class Variant(NamedTuple):
    scenario: Scenario
    base_name: str  # of the scenario that was varied
    values: dict[str, float]

    @property
    def note(self) -> dict[str, Any]:
        """What its rows say of it."""
        return {"varied": {"of": self.base_name, "fields": self.values}} if self.values else {}


def _title(base: str, values: Mapping[str, float]) -> str:
    return ", ".join([base, *(f"{key}={value:.10g}" for key, value in values.items())])


def variants(scenarios: Sequence[Scenario], vary: Any) -> list[Variant]:
    """Each scenario, with every combination of the values."""
    if not isinstance(vary, Mapping | None):
        raise InputError(f"vary is {vary!r}. Give values by field, as {{'n_terminals': [5, 10]}}.")
    of_models = (name for each in scenarios for name in _model_parameters(each))
    require_known("field to vary", vary or (), dict.fromkeys([*NUMERIC_FIELDS, *of_models]))
    grid = {key: _values(key, values) for key, values in (vary or {}).items()}
    count = len(scenarios) * np.prod([float(len(values)) for values in grid.values()])
    if count > MAX_VARIANTS:
        raise InputError(f"vary gives {count:,.0f} scenarios. Give at most {MAX_VARIANTS:,}.")
    found = {}
    for base, point in itertools.product(scenarios, itertools.product(*grid.values())):
        values = dict(zip(grid, point, strict=True))
        name = _title(base.name, values)
        try:
            varied = base.replace(**_changes(base, values), name=name) if values else base
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        found[name, varied] = Variant(varied, base.name, values)
    return list(found.values())


def _model_parameters(scenario: Scenario) -> list[str]:
    recipes = (model.recipe for model in scenario.terminal_model or ())
    return [
        key for name in {each.name: 0 for each in recipes if each} for key in parameters_of(name)
    ]


def _changes(scenario: Scenario, values: dict[str, float]) -> dict[str, Any]:
    """A library model's parameter goes before a field of the same name, such as ``period``."""
    own = {key: x for key, x in values.items() if key in _model_parameters(scenario)}
    changes = zeros_as_none({key: x for key, x in values.items() if key not in own})
    if own:
        models = [with_parameters(model, own) for model in scenario.terminal_model or ()]
        changes["terminal_model"] = models if len(set(models)) > 1 else models[0]
    return changes


def _values(key: str, values: Any) -> list[float]:
    if isinstance(values, str) or not isinstance(values, Iterable) or not (given := list(values)):
        raise InputError(f"vary's {key} is {values!r}. Give a list of numbers.")
    numbers = (real_number(f"A value of {key}", value, 0) for value in given)
    return [int(number) if number.is_integer() else number for number in numbers]


class Family(NamedTuple):
    """Scenarios that differ only in ``field``: the points of one figure's curves."""

    title: str
    field: str
    points: list[tuple[float, str]]  # its value and the scenario's name, ascending

    @property
    def scenarios(self) -> list[str]:
        return [name for _, name in self.points]


def families(results: Results) -> list[Family]:
    """Those that ``vary`` made, along its first field, or else all scenarios if they are one."""
    found: dict[tuple[str, str], set[tuple[float, str]]] = defaultdict(set)
    for row in results.rows:
        if varied := row.get("varied"):
            fields = dict(varied["fields"])
            field = next(iter(fields))
            value = fields.pop(field)
            found[_title(varied["of"], fields), field].add((value, row["scenario"]))
    if not found:
        names = list(dict.fromkeys(row["scenario"] for row in results.rows))
        described = [identity(FEATURE_DEFAULTS | results.scenarios[name]) for name in names]
        keys = dict.fromkeys(key for each in described for key in each)
        differing = [k for k in keys if any(x.get(k) != described[0].get(k) for x in described)]
        values = [each.get(differing[0]) for each in described] if len(differing) == 1 else []
        if len(values) > 2 and all(isinstance(value, int | float) for value in values):
            found["", differing[0]] = set(zip(values, names, strict=True))  # type: ignore[arg-type]
    return [Family(*key, sorted(points)) for key, points in found.items() if len(points) > 1]
