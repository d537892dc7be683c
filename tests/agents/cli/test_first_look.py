"""`aoi-gym evaluate` with no flag."""

import json
from pathlib import Path

from aoi_agents.cli.evaluate import Evaluate


def test_it_ranks_four_agents(cli):
    status, printed = cli("evaluate")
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
