"""Figures and tables that go into a paper as they are."""

import csv
import io
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
from matplotlib.figure import Figure

from aoi_agents import Leaderboard, compare
from aoi_agents.report.terminal import tables_text
from aoi_agents.support.drawing import looks
from aoi_gym import InputError, Scenario
from playing import largest_gain

MANUAL = (Path(__file__).parents[3] / "docs/figures.md").read_text("utf-8")
RATES = [0.1, 0.2, 0.5, 1]
pytestmark = pytest.mark.usefixtures("no_pictures_in_the_page")


@pytest.fixture(scope="module")
def board():
    agents, vary = ["whittle", "rr-one"], {"arrival_rate": RATES}
    return compare(agents, Scenario(20), 64_000, vary=vary, bound_seconds=0)


def round_robin(rate):
    return 1 / rate + (20 - 1) / 2


def test_one_table_has_agent_against_value(board, tmp_path):
    board.save(tmp_path, width="column")
    lines = [x for x in (tmp_path / "leaderboard.md").read_text("utf-8").splitlines() if "|" in x]
    head, _, *rows = ([cell.strip(" *") for cell in x.split("|")[1:-1]] for x in lines)
    assert head == ["Arrival rate", "whittle", "rr-one", "optimum"]
    expected = [pytest.approx(round_robin(rate), rel=0.01) for rate in RATES]
    assert [float(row[2]) for row in rows] == expected
    assert [line.count("**") for line in lines[2:]] == [2, 2, 2, 4]  # They tie at rate 1.
    assert (tmp_path / "leaderboard.tex").read_text().count(r"\begin{table}") == 1
    with (tmp_path / "leaderboard.csv").open() as file:
        assert sorted({float(row["arrival_rate"]) for row in csv.DictReader(file)}) == RATES
    for kind, start in {"pdf": b"%PDF", "svg": b"<?xml", "png": b"\x89PNG"}.items():
        assert (tmp_path / f"curves.{kind}").read_bytes().startswith(start)


def test_a_figure_for_a_column_has_outline_fonts_and_says_what_it_shows(board):
    figure, pdf = board.plot(width="column"), io.BytesIO()
    figure.savefig(pdf, format="pdf")
    assert b"/FontFile2" in pdf.getvalue()
    assert b"/Type3" not in pdf.getvalue()
    (axes,) = figure.axes
    assert (figure.get_figwidth(), axes.get_title()) == (3.4, "20 terminals")
    texts = [axes.xaxis.label, *axes.get_xticklabels(), *axes.get_legend().get_texts()]
    assert {text.get_size() for text in texts} == {8}
    figure.draw_without_rendering()
    assert all(figure.bbox.contains(*x) for x in axes.get_legend().get_window_extent().corners())


def test_a_panel_and_a_metric_go_on_given_axes(board):
    top, bottom = Figure().subplots(2)
    assert board.plot(top, metric="peak_aoi") is top.figure
    peaks = board.table.query("agent == 'rr-one'").peak_aoi.tolist()
    assert peaks in [line.get_ydata().tolist() for line in top.lines]
    board.plot(bottom, panel="gaps", scenario="custom, arrival_rate=0.5")
    assert bottom.get_title() == "20 terminals, rate 0.5"
    gaps = board.table.query("arrival_rate == 0.5").gap.tolist()
    assert [bar.get_width() for bar in bottom.patches] == pytest.approx(gaps)


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"panel": "curve"}, "curves"),
        ({"metric": "aoi"}, "mean_aoi"),
        ({"metric": "mean_energy"}, "have no mean_energy"),
        ({"metric": "gap", "panel": "relative"}, "of its own"),
        ({"width": "wide"}, "column, page"),
        ({"width": float("nan")}, "column, page"),
        ({"scenario": "pair"}, "custom"),
        ({"ax": True, "panel": "gaps"}, "scenario="),
        ({"ax": True, "width": 3}, "Leave width out"),
    ],
)
def test_a_choice_that_cannot_be_drawn_is_refused(board, choice, message):
    ax = {"ax": Figure().subplots()} if "ax" in choice else {}
    with pytest.raises(InputError, match=message):
        board.plot(**choice | ax)


def test_every_agent_has_a_look_of_its_own():
    names = [*"abcdefg", "ipra", "ipra:p=0.1", "whittle"]
    found = looks(names)
    assert len({each["color"] for each in found.values()}) == len(names)
    assert len({found[name]["marker"] for name in "abcdefg"}) == 7  # which tells them apart in grey


def test_there_is_one_ranking_and_the_best_of_each_group_is_marked():
    board = compare(["rr-one", largest_gain, "whittle"], "cell-10", 64_000)
    rows = [[cell.text for cell in row[:3]] for row in board.tables()[0].rows]
    assert rows == [
        ["1", "whittle", "central view *"],
        ["2", "largest_gain", "central view"],
        ["3", "rr-one", "numbers *"],
    ]
    assert board.table.rank_among_like.tolist() == [1, 2, 1]
    assert max(map(len, str(board).splitlines())) <= 80


def test_the_optimum_is_below_whittle_also_where_that_is_not_shown():
    caption = compare("random", "cell-10", 64_000).tables()[0].caption
    assert float(re.search(r"and (\S+) \(whittle\)", caption)[1]) == pytest.approx(6.24, abs=0.02)


def test_a_narrow_window_keeps_every_value(board):
    narrow = tables_text(board._tables_to_read(), 30)
    assert max(map(len, narrow.splitlines())) <= 30
    assert set(re.findall(r"\d+\.\d+", narrow)) == set(re.findall(r"\d+\.\d+", str(board)))


def test_the_command_says_how_to_repeat_it(cli):
    flags = ["--n-terminals", 2, "--arrival-rate", "0.5,0.8", "--no-control-variates"]
    agents = "rr-one,threshold-aloha:p=0.5,threshold=2,whittle"
    printed = cli("evaluate", *flags, "--agents", agents, "--slots", 1280, "--out", "a")[1]
    assert "on 2 terminals, rate 0.5 or 0.8, over 1,280 slots with seed 0." in printed
    again = shlex.split(printed.partition("To repeat it:")[2])[1:]
    assert cli(*again, "--out", "b")[0] == 0
    first, second = (Leaderboard.read(folder).table for folder in "ab")
    assert len(first) == 3
    assert first.equals(second)


def test_solve_prints_the_shipped_bound_and_advises_flags(cli):
    status, printed = cli("solve", "--scenario", "cell-10")
    assert (status, "Tight bound  6.13" in printed, "--memory-gb" in printed) == (2, True, True)
    assert "_" not in printed


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_manuals_command_fills_a_page_of_two_columns(cli):
    command, page = (re.search(rf"```{x}\n(.*?)```", MANUAL, re.S)[1] for x in ("sh", "latex"))
    assert cli(*shlex.split(command)[1:], "--slots", 64_000, "--bound-seconds", 0)[0] == 0
    Path("paper.tex").write_text(page)
    run = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    log = subprocess.run(run, capture_output=True, text=True, timeout=90, check=True).stdout
    assert "(1 page" in log
    assert "Overfull" not in log


def test_panels_of_a_varied_model_say_which_they_are():
    scenario = Scenario(1, terminal_model="harq:error=0.2")
    vary = {"error": [0.1, 0.2], "decay": [0.3, 0.6]}
    board = compare("rr-one", scenario, 1280, vary=vary, bound_seconds=0)
    titles = [axes.get_title() for axes in board.plot(panel="curves").axes]
    assert titles == ["1 terminal, harq:decay=0.3", "1 terminal, harq:decay=0.6"]


def test_a_figure_that_cannot_be_drawn_loses_no_score(cli):
    flags = ["--scenario", "pair", "--agents", "rr-one", "--slots", 1280, "--out", "here"]
    status, printed = cli("evaluate", *flags, "--panel", "curves")
    assert (status, "aoi-gym report here" in printed) == (2, True)
    assert len(Leaderboard.read("here").table) == 1


def test_a_scenario_that_was_varied_in_two_ways_has_both_curves():
    first, second = (
        compare("rr-one", "cell-10", 1280, vary=vary, bound_seconds=0)._results
        for vary in ({"arrival_rate": [0.1, 0.2]}, {"n_terminals": [20, 30]})
    )
    first.extend(second)
    labels = [axes.get_xlabel() for axes in Leaderboard(first).plot(panel="curves").axes]
    assert [label.split()[0] for label in labels] == ["Arrival", "Number"]
