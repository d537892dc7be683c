"""A sweep's TOML file, checked and turned into cells."""

import itertools
from pathlib import Path
from typing import Any

from aoi_agents.evaluation.plan import DEFAULT_SLOTS, checked_run
from aoi_agents.leaderboard.references import Method
from aoi_agents.learning.runs import POLICY, RECORD
from aoi_agents.learning.settings import MAX_SEED, access_for, resolve
from aoi_agents.loading import identify
from aoi_agents.results.file import Results
from aoi_agents.results.variation import variants
from aoi_agents.support.records import require_format
from aoi_agents.sweep.cell import Cell
from aoi_gym import SCENARIO_NAMES, InputError, Scenario
from aoi_gym.support.errors import require_known, true_or_false, whole_number
from aoi_gym.support.files import read_toml

FORMAT = 1
MAX_CELLS = 100_000
_KEYS = ("format", "scenarios", "agents", "algorithms", "seeds", "slots", "train", "vary")


def read_plan(path: Path) -> list[Cell]:
    table = read_toml(path, "sweep file")
    require_format(path, table.get("format", FORMAT), FORMAT)
    try:
        return _cells(table, path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _listed(table: dict[str, Any], key: str, default: list) -> list:
    value = table.get(key, default)
    return value if isinstance(value, list) else [value]


def _cells(table: dict[str, Any], folder: Path) -> list[Cell]:
    require_known("key", table, _KEYS + Method._fields)
    method = Method(**{key: table[key] for key in Method._fields if key in table}).checked()
    given = [_scenario(each, folder) for each in _listed(table, "scenarios", [])]
    scenarios = variants(given, table.get("vary"))
    agents, algorithms = _listed(table, "agents", []), _listed(table, "algorithms", [])
    seeds = [whole_number("A seed", each, 0, MAX_SEED) for each in _listed(table, "seeds", [0])]
    slots = checked_run(table.get("slots", DEFAULT_SLOTS), 0, None)[0]
    count = len(scenarios) * (len(agents) + len(algorithms)) * len(seeds)
    if not 0 < count <= MAX_CELLS:
        raise InputError(
            f"There are {count:,} cells. Give scenarios, agents or algorithms, and seeds, for 1 "
            f"to {MAX_CELLS:,}."
        )
    Results.of(each.scenario for each in scenarios)
    cells, entered = [], [(name, None, *_files_and_note(name, folder)) for name in agents]
    for variant in scenarios:
        scenario = variant.scenario
        if algorithms and scenario.trace:  # A run folder gets a copy of the log, on any worker.
            scenario = scenario.replace(trace=scenario.trace.carrying_its_log(), name=scenario.name)
        trained: list[tuple] = [
            (a, _training(a, scenario, table), {}, {}, True) for a in algorithms
        ]
        for entry, seed in itertools.product([*entered, *trained], seeds):
            name, training, files, note, is_known = entry
            notes = note | variant.note
            cells.append(
                Cell(scenario, name, seed, slots, training, files, notes, method, is_known)
            )
    return list({cell.key: cell for cell in cells}.values())


def _scenario(source: Any, folder: Path) -> Scenario:
    if isinstance(source, dict):
        return Scenario.from_dict(source, folder)
    is_file = isinstance(source, str) and source.lower() not in SCENARIO_NAMES and "." in source
    return Scenario.load(folder / source if is_file else source)


def _files_and_note(name: Any, folder: Path) -> tuple[dict[str, bytes], dict[str, Any], bool]:
    """A run folder's policy, to travel with its cells, or the fingerprint of a user's code.

    The last says whether these cover all that the agent does.
    """
    beside = isinstance(name, str) and (folder / name / RECORD).is_file()
    source = identify(folder / name if beside else name)
    if source.kind == "folder":
        return {file: (source.found / file).read_bytes() for file in (RECORD, POLICY)}, {}, True
    if not source.is_users:
        return {}, {}, True
    fingerprint = source.fingerprint()
    return {}, {"fingerprint": fingerprint.short}, fingerprint.is_exact


def _training(algo: Any, scenario: Scenario, table: dict[str, Any]) -> dict[str, Any]:
    """The arguments of ``train``. ``[train.ppo]`` and ``[train.dqn]`` add to ``[train]``."""
    shared = table.get("train", {})
    if not isinstance(shared, dict) or not isinstance(shared.get(str(algo), {}), dict):
        raise InputError(f"train is {shared!r}. Give a table, such as {{ steps = 500_000 }}.")
    given = {k: value for k, value in shared.items() if k not in ("ppo", "dqn")}
    given |= shared.get(str(algo), {})
    choices = {
        "policy": given.pop("policy", "terminal"),
        "access": given.pop("access", "scheduled"),
        "buffer": true_or_false("buffer", given.pop("buffer", True)),
    }
    access = access_for(choices["policy"], choices["access"])
    resolve(algo, choices["policy"], access, scenario, given)
    return choices | given
