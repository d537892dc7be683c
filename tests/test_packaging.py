"""Installed copies, used from another folder."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tutorial import run_tutorial

ROOT = Path(__file__).parents[1]
PIP = [sys.executable, "-m", "pip", "--quiet"]


def run(*words, **options):
    return subprocess.run(words, check=True, capture_output=True, text=True, **options).stdout


def installed(source, tmp_path):
    offline, site = ["--no-deps", "--no-build-isolation"], tmp_path / "site"
    package = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run(*PIP, "wheel", *offline, "--wheel-dir", tmp_path, ROOT)
        (package,) = tmp_path.glob("*.whl")
    run(*PIP, "install", *offline, "--target", site, package)
    elsewhere = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    where = "import aoi_gym, aoi_agents; print(aoi_gym.__file__, aoi_agents.__file__)"
    assert run(sys.executable, "-c", where, **elsewhere).count(str(site)) == 2
    return site, elsewhere


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_the_readmes_examples_and_the_tutorial(
    source, tmp_path, monkeypatch
):
    site, elsewhere = installed(source, tmp_path)
    readme = (ROOT / "README.md").read_text("utf-8")
    own_policy, own_model = (each.split("```")[0] for each in readme.split("```python\n")[1:])
    assert " mine " in run(sys.executable, "-c", own_policy, **elsewhere)
    assert "The exact optimum is" in run(sys.executable, "-c", own_model, **elsewhere)
    for line in re.findall(r"^aoi-gym (.* --.*)", readme, re.MULTILINE):
        run(site / "bin" / "aoi-gym", *line.split(), **elsewhere)
    run(sys.executable, "-c", "import aoi_agents; aoi_agents.Benchmark.references()", **elsewhere)
    monkeypatch.setenv("PYTHONPATH", str(site))
    assert len(run_tutorial(tmp_path)) == 10


@pytest.mark.parametrize("source", ["wheel", pytest.param("git", marks=pytest.mark.slow)])
def test_an_installed_copy_trains_and_evaluates(source, tmp_path):
    site, elsewhere = installed(source, tmp_path)
    command = site / "bin" / "aoi-gym"
    run(command, "train", "--scenario", "pair", "--steps", "1", "--out", "mine", **elsewhere)
    flags = ["--scenario", "pair", "--slots", "6400", "--out", "scores"]
    run(command, "evaluate", *flags, "--agents", "mine", "dqn", **elsewhere)
    rows = json.loads((tmp_path / "scores" / "results.json").read_text())["rows"]
    assert [row["agent"] for row in rows] == ["mine", "dqn"]
    assert rows[1]["gap"] < 0.5
