"""`aoi-gym evaluate` with no flag."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from aoi_agents.cli import first_look
from aoi_agents.cli.evaluate import Evaluate


@pytest.mark.parametrize("python", [sys.executable, "missing"], ids=["helped", "alone"])
def test_it_ranks_four_agents_whether_or_not_its_helper_starts(cli, monkeypatch, python):
    helpers, start = [], subprocess.Popen

    def start_and_note(command, **options):
        process = start(command, **options)
        helpers.extend([process] * (first_look._COMPILE_SCHEDULERS in command))
        return process

    monkeypatch.setenv("AOI_GYM_THREADS", "2")
    monkeypatch.setattr(sys, "executable", python)
    monkeypatch.setattr(subprocess, "Popen", start_and_note)
    status, printed = cli("evaluate")
    assert len(helpers) == (python != "missing")
    assert all(helper.returncode <= 0 for helper in helpers)  # It finished, or was stopped.
    assert (status, "aoi-gym evaluate --scenario pair cell-10" in printed) == (0, True)
    rows = json.loads(Path("results/leaderboard/results.json").read_text())["rows"]
    assert [row["agent"] for row in rows] == ["whittle", "no-buffer", "rr-one", "ipra"]


def test_a_flag_at_its_default_is_no_first_look(cli, monkeypatch):
    commands = []
    monkeypatch.setattr(Evaluate, "run", lambda command: commands.append(command))
    assert cli("evaluate", "--seed", 0) == (0, "")
    assert [(each.scenario, each.agents, each.control_variates) for each in commands] == [
        ((), (), True)
    ]


@pytest.mark.slow
def test_its_helper_leaves_the_schedulers_nothing_to_compile(tmp_path, monkeypatch):
    def kernels_after(*arguments):
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True, cwd=tmp_path)
        return set((tmp_path / "cache" / "kernels").iterdir())

    monkeypatch.setenv("AOI_GYM_CACHE", str(tmp_path / "cache"))
    compiled = kernels_after("-c", first_look._COMPILE_SCHEDULERS)
    flags = "--scenario cell-10 --agents whittle no-buffer rr-one --no-control-variates"
    assert compiled
    assert kernels_after("-m", "aoi_agents", "evaluate", *flags.split()) == compiled
