"""Imports go one way."""

import ast
import graphlib
from pathlib import Path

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
