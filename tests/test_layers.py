"""Imports go one way."""

import ast
import graphlib
import importlib
from pathlib import Path

import pytest

import aoi_agents.aliases
import aoi_gym.aliases

MOVED = aoi_gym.aliases.MOVED | aoi_agents.aliases.MOVED
# Each folder of aoi_agents imports only those before it.
FOLDERS = [
    *("support", "theory", "scoring", "wrappers", "tuning", "baselines", "optimum", "hindsight"),
    *("learning", "registry", "leaderboard", "report", "comparison", "sweep", "paper", "cli"),
]
ROOT = Path(__file__).parents[1]
MODULES = {
    ".".join(path.relative_to(base).with_suffix("").parts).removesuffix(".__init__"): path
    for base, package in ((ROOT, "aoi_gym"), (ROOT / "agents", "aoi_agents"))
    for path in (base / package).rglob("*.py")
}


def imported(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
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
            if folder in ("optimum", "hindsight"):
                allowed -= {"baselines"}  # the yardstick owes nothing to what it measures
            if folder == "baselines":
                assert "aoi_agents.tuning.search" not in imported(path), name
            assert {folder_of(other) for other in imported(path)} <= allowed, name


@pytest.mark.parametrize("old", MOVED)
def test_a_module_that_moved_is_still_at_its_old_path(old):
    assert importlib.import_module(old) is importlib.import_module(MOVED[old])
    assert not any(old in imported(path) for path in MODULES.values())
