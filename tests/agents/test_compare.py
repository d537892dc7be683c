import json
import math
import sys
from pathlib import Path

import numpy as np
import pytest

import aoi_agents
from aoi_agents import Leaderboard, compare, evaluate
from aoi_agents.leaderboard import references
from aoi_agents.loading import BASELINES, SHIPPED
from aoi_gym import InputError, Scenario
from playing import largest_gain

pytestmark = pytest.mark.usefixtures("brief_bounds")
SLOTS = 6400


def test_the_table_has_each_scores_fields_and_its_scenarios():
    board = compare(["whittle", largest_gain], ["pair-mixed", "cell-10"], SLOTS, seed=4)
    table = board.table.set_index(["scenario", "agent"])
    assert list(table.n_terminals) == [2, 2, 10, 10]
    assert list(table.arrival_rate) == [(0.2, 0.5)] * 2 + [0.3] * 2
    assert list(table.gap_to) == ["optimum"] * 2 + ["bound"] * 2
    mine, whittle = (evaluate(each, "cell-10", SLOTS, 4) for each in (largest_gain, "whittle"))
    row = table.loc["cell-10", "largest_gain"]
    assert (row.mean_aoi, row.ci95, row["rank"]) == (mine.mean_aoi, mine.ci95, 2)
    assert (row.above_whittle, row.above_whittle_ci95) == mine.percent_above(whittle)
    for shown in (str(board), board._repr_html_()):
        assert all(text in shown for text in ("10 terminals", "2 to 10 terminals", "largest_gain"))
    assert board.plot()._repr_png_().startswith(b"\x89PNG")


def test_save_writes_what_the_command_does_and_overwrites_nothing(cli):
    board = compare(["whittle", "rr-one"], "pair", SLOTS)
    board.save("python")
    cli(*f"evaluate --scenario pair --agents whittle rr-one --slots {SLOTS} --out shell".split())
    files = [
        {path.name: path.read_bytes() for path in Path(f).iterdir()} for f in ("python", "shell")
    ]
    assert files[0] == files[1]
    assert len(files[0]) == 8
    with pytest.raises(InputError, match="overwrite=True"):
        board.save("python")


def test_labels_and_namesakes():
    labelled = compare(
        {"mine": largest_gain, 7: "rr-one", "whittle": "random"}, "pair", SLOTS
    ).table
    assert dict(zip(labelled.agent, labelled["rank"], strict=True)) == {
        "mine": 1,
        "7": 2,
        "whittle": 3,
    }
    twins = [
        lambda obs: largest_gain(obs),
        lambda obs: largest_gain(obs),
        largest_gain,
        largest_gain,
    ]
    table = compare(twins, [Scenario(2, 0.9), Scenario(2, 1)], SLOTS).table
    assert list(table.agent) == ["lambda", "lambda (2)", "largest_gain"] * 2
    assert set(table.scenario) == {"custom", "custom (2)"}


def test_made_agents_are_called_what_they_were_made_from():
    names = ["ppo", "dqn", "generalist", "whittle"]
    made = [aoi_agents.make(name, "pair") for name in names]
    assert list(compare(made, "pair", SLOTS).table.agent) == names


def test_a_path_for_each_scenario_is_named_for_it_and_ranked_as_one(cli):
    Path("shipped").symlink_to(SHIPPED)
    board = compare(["shipped/{scenario}/dqn", "whittle"], ["pair", "trio"], SLOTS)
    assert list(board.table.agent[::2]) == ["shipped/pair/dqn", "shipped/trio/dqn"]
    assert {row[1].text for row in board.tables()[-1].rows} == {"shipped/*/dqn", "whittle"}
    for path in board.save("out").iterdir():
        assert b"{scenario}" not in path.read_bytes()


def curves(figure):
    axes = figure.axes[0]
    return axes.get_xlabel(), [each.lines[0].get_xydata() for each in axes.containers]


def test_vary_draws_each_agent_against_the_field():
    rates = np.array([0.5, 0.1, 0.3])
    board = compare(["whittle", "rr-one"], "cell-10", 100_000, vary={"arrival_rate": rates})
    label, (_, in_turn) = curves(board.plot())
    assert label.startswith("Arrival rate")
    np.testing.assert_allclose(in_turn, [[r, 1 / r + 4.5] for r in sorted(rates)], rtol=0.01)
    both = compare("rr-one", None, SLOTS, vary={"n_terminals": [6, 8], "arrival_rate": [0.5, 1]})
    assert [axes.get_title() for axes in both.plot().axes[::2]] == ["rate 0.5", "rate 1"]


@pytest.mark.usefixtures("no_report_pictures")
def test_the_flag_a_sweep_and_the_report_draw_curves(cli):
    flags = ["--agents", "rr-one", "--arrival-rate", 1, "--slots", 640, "--out", "flag"]
    assert cli("evaluate", *flags, "--vary", "n-terminals=3,5", "9")[0] == 0
    plan = "agents = 'rr-one'\nslots = 640\n"
    Path("vary.toml").write_text(
        plan + "scenarios = [{arrival_rate = 1}]\nvary.n_terminals = [3, 5, 9]"
    )
    listed = ", ".join(f"{{name = 'n{n}', n_terminals = {n}, arrival_rate = 1}}" for n in (3, 5, 9))
    Path("listed.toml").write_text(plan + f"scenarios = [{listed}]")
    for name in ("vary", "listed"):
        assert cli("sweep", f"{name}.toml", "--out", name, "--jobs", 1)[0] == 0
    assert cli("report", "flag", "--out", "again")[0] == 0
    for folder in ("flag", "vary", "listed", "again"):
        assert curves(Leaderboard.read(folder).plot())[1][0].tolist() == [[3, 2], [5, 3], [9, 5]]
        assert Path(folder, "curves.png").exists()
        assert "<figcaption>Curves<" in Path(folder, "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"vary": {"arival_rate": [0.1]}}, "Did you mean 'arrival_rate'"),
        ({"vary": {"arrival_rate": 0.1}}, "list of numbers"),
        ({"vary": {"arrival_rate": [0.5, 2]}}, "arrival_rate=2: arrival_rate is 2"),
        ({"vary": {"weight": range(1, 999), "minislots": range(1, 999)}}, "at most 10,000"),
        ({"agents": []}, "no agents"),
        ({"agents": [3.5]}, "3.5 is no agent"),
        ({"scenarios": []}, "no scenarios"),
        ({"wrappers": "frame-stack:2"}, "0 agents that they could belong to"),
        ({"agents": aoi_agents.make("whittle", "pair")}, "n_terminals=2"),
    ],
)
def test_misuse(arguments, message):
    with pytest.raises(InputError, match=message):
        compare(**{"agents": "whittle", "slots": 640} | arguments)


def fails(*arguments, **others):
    raise RuntimeError("no luck")


def test_a_failing_reference_or_default_agent_loses_no_other_row(monkeypatch):
    monkeypatch.setattr(references, "solve", fails)
    monkeypatch.setattr(references, "best_bound", fails)
    monkeypatch.setitem(BASELINES, "max-weight", fails)
    monkeypatch.setattr(
        "aoi_agents.leaderboard.named_agents.DEFAULT_AGENTS", ("max-weight", "rr-one")
    )
    with pytest.warns(UserWarning, match="no luck") as caught:
        board = compare(None, "pair", SLOTS)
    assert len(caught) == 3
    assert (list(board.table.agent), math.isnan(board.table.gap[0])) == (["rr-one"], True)
    assert "Incomplete: no score for max-weight" in board.tables()[0].caption


def test_an_agent_that_fails_leaves_the_finished_rows_in_its_error():
    with pytest.raises(RuntimeError, match="no luck") as caught:
        compare(["whittle", lambda obs: fails(), "rr-one"], "pair", SLOTS)
    assert list(caught.value.board.table.agent) == ["whittle"]


STOPS = """
def at_twelve(observation):
    if observation.shape[-1] == 24:
        raise KeyboardInterrupt
    return observation[..., 1::2].argmax(-1)

def broken(observation):
    return observation.no_such_thing
"""


@pytest.mark.usefixtures("no_report_pictures")
def test_ctrl_c_keeps_what_is_finished(cli, monkeypatch):
    Path("stops.py").write_text(STOPS)
    monkeypatch.delitem(sys.modules, "stops", raising=False)
    agents = ["stops:at_twelve", "whittle", "rr-one", "random"]
    flags = ["--vary", "n_terminals=7,8,9,10,11,12", "--slots", 1280, "--out", "out"]
    status, printed = cli("evaluate", "--agents", *agents, *flags)
    saved = json.loads(Path("out/results.json").read_text())
    assert (status, len(saved["rows"]), len(saved["missing"])) == (130, 20, 4)
    assert "Incomplete: 4 scores missing" in printed
    with pytest.warns(UserWarning, match="4 of 8 scores are kept"):
        board = compare(agents, "cell-10", 1280, vary={"n_terminals": [11, 12]})
    assert (board.interrupted, len(board.table)) == (True, 4)
    status, printed = cli(
        "evaluate", "--agents", "whittle", "stops:broken", "--out", "out", "--overwrite"
    )
    assert (status, "stops.py, line 8: AttributeError" in printed) == (2, True)
    assert json.loads(Path("out/results.json").read_text()) == saved
    assert len(Leaderboard.read("out/unfinished").table) == 1


def test_agents_are_grouped_by_what_they_assume():
    def mine(observation):
        return 100 - np.minimum(observation[..., 1::2], 100)

    mine.access, mine.decentralized, mine.assumes = "backoff", True, ()
    agents = ["whittle", "no-buffer", "random", "rr-one", "ipra:p=0.2,threshold=2", mine]
    board = compare(agents, "trio", 6400)
    table = board.table.set_index("agent")
    assert (
        list(table["assumes"])
        == ["central view"] * 2 + ["scheduler", "numbers"] + ["carrier sensing"] * 2
    )
    assert list(table["rank_among_like"]) == [1, 2, 1, 1, 1, 2]
    assert sorted(table["rank"]) == [1, 2, 3, 4, 5, 6]
    assert sum(row[2].text.endswith("*") for row in board.tables()[0].rows) == 4
    assert compare("whittle", "polled-10", 6400).table["assumes"][0] == "scheduler"
    mine.assumes = "number"
    with pytest.raises(InputError, match="Did you mean 'numbers'"):
        compare(mine, "trio", 6400)
