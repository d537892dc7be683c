"""Imports go one way."""

import ast
import functools
import graphlib
import importlib
import re
from collections import Counter
from pathlib import Path

import aoi_agents.aliases
import aoi_gym.aliases

MOVED = aoi_gym.aliases.MOVED | aoi_agents.aliases.MOVED
# Each folder of aoi_agents imports only those before it.
FOLDERS = [
    *("support", "mdp", "agent", "solvers", "evaluation", "own_index", "wrappers", "tuning"),
    *("baselines", "learning", "loading", "results", "report", "leaderboard", "api", "plots"),
    *("sweep", "benchmarking", "paper", "cli"),
]
ROOT = Path(__file__).parents[1]
MODULES = {
    ".".join(path.relative_to(base).with_suffix("").parts).removesuffix(".__init__"): path
    for base, package in ((ROOT, "aoi_gym"), (ROOT / "agents", "aoi_agents"))
    for path in (base / package).rglob("*.py")
}


@functools.cache
def parsed(path):
    return ast.parse(path.read_bytes())


def imported(path):
    for node in ast.walk(parsed(path)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            inner = [f"{node.module}.{alias.name}" for alias in node.names]
            yield from (name if name in MODULES else node.module for name in inner)


def test_no_module_imports_itself_in_a_circle():
    needs = {name: set(imported(path)) for name, path in MODULES.items()}
    assert set(graphlib.TopologicalSorter(needs).static_order()) >= MODULES.keys()
    for name, others in needs.items():
        packages = {other.split(".")[0] for other in others}
        if name.startswith("aoi_gym"):
            assert "aoi_agents" not in packages
        if not name.startswith("aoi_agents.learning"):
            assert not packages & {"torch", "stable_baselines3"}


def folder_of(name):
    package, _, rest = name.partition(".")
    return rest.partition(".")[0] if package == "aoi_agents" else None


def test_each_folder_imports_only_those_before_it():
    assert {folder_of(name) for name in MODULES} == {*FOLDERS, "", "__main__", "aliases", None}
    for name, path in MODULES.items():
        if (folder := folder_of(name)) in FOLDERS:
            allowed = {*FOLDERS[: FOLDERS.index(folder) + 1], None}
            if folder == "baselines":
                assert "aoi_agents.tuning.search" not in imported(path), name
            assert {folder_of(other) for other in imported(path)} <= allowed, name


def test_the_general_solvers_know_nothing_of_the_built_in_terminal():
    general = [
        *("relaxation.subproblem", "relaxation.index_scan", "optimum.value_iteration"),
        *("information_relaxation.fitting", "transition_graph"),
    ]
    words = re.compile("batter(y|ies)|outage|harvest|sees_")
    for name, path in MODULES.items():
        if name.startswith("aoi_agents.solvers") or "control_" in name:
            names = (getattr(x, "attr", getattr(x, "id", "")) for x in ast.walk(parsed(path)))
            assert set(filter(words.search, names)) <= {"sees_packets"}, name
    for name in general:
        assert "aoi_agents.mdp.terminal" not in imported(MODULES[f"aoi_agents.solvers.{name}"])


def test_no_two_public_classes_have_one_name():
    nodes = (node for path in MODULES.values() for node in parsed(path).body)
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1 and name[0] != "_"] == []


def test_a_module_that_moved_is_still_at_its_old_path():
    for old, new in MOVED.items():
        assert importlib.import_module(old) is importlib.import_module(new)
    assert not MOVED.keys() & {name for path in MODULES.values() for name in imported(path)}
