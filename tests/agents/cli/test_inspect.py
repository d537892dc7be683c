"""``inspect`` prints a command that reads what it showed, or asks."""

import json
import shlex
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import aoi_agents
from aoi_agents.cli.evaluate import Evaluate
from aoi_agents.learning.runs import Run
from aoi_agents.sweep.cell import run_cell
from aoi_agents.sweep.plan import read_plan
from aoi_gym import Scenario, Trace

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def inspect(cli, monkeypatch):
    """Gives what it printed, and the scenario of each command in that. Nothing is scored."""
    monkeypatch.setattr("aoi_agents.support.drawing.rendered", lambda *_: b"")
    monkeypatch.setattr("aoi_agents.report.log_summary.LogSummary.picture", lambda *_: None)

    def run(text, *flags):
        Path("log.txt").write_text(text, encoding="utf-8")
        status, printed = cli("inspect", "log.txt", "--out", "seen", "--overwrite", *flags)
        scenarios = []
        monkeypatch.setattr(Evaluate, "run", lambda x: scenarios.append(x.network.applied_to(None)))
        for line in printed.splitlines():
            if line.startswith("  aoi-gym evaluate"):
                outcome = cli(*shlex.split(line)[1:])
                assert outcome[0] == 0, (line, outcome)
        assert status == (0 if scenarios else 2)
        return printed, scenarios

    return run


def table(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


def test_a_header_that_says_time_beats_a_rising_id(inspect):
    rows = [(1, "a", 1700000000), (2, "b", 1700000030), (3, "a", 1700000600)]
    for header in ("id,name,timestamp", "id,name,rx_time"):
        printed, (scenario, _) = inspect(table(header, rows))
        assert scenario.trace.time_column == header.split(",")[2]
        assert scenario.trace.terminals == ("a", "b")
        assert "2023-11-14 22:13:50 UTC  b" in printed


def test_two_plausible_readings_are_both_shown_and_get_no_command(inspect):
    text = table("", [(1.5 * k, 7 + k % 2, k % 3) for k in range(60)])
    printed, scenarios = inspect(text)
    assert not scenarios
    for column, second_row in ((1, "1.5 s       8"), (2, "1.5 s       1")):
        assert f"With --time-column 0 --terminal-column {column}" in printed
        assert second_row in printed
    assert inspect(text, "--terminal-column", 1)[1][0].trace.terminals == ("7", "8")


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("time,node\n01/02/2024,a\n02/02/2024,b", ["--day-first", "--no-day-first"]),
        (table("time,node", [(k * 7 % 11 / 100, k % 2) for k in range(30)]), ["--times-are-gaps"]),
        (table("time,node", [(k * 5000, k % 2) for k in range(30)]), ["--time-unit ms"]),
        (table("time,a,b", [(k, k % 2, k % 3 / 2) for k in range(30)]), ["--wide", "-column a"]),
    ],
    ids=["day or month", "gaps", "unit", "wide or long"],
)
def test_any_question_shows_its_answers(inspect, text, flags):
    printed, scenarios = inspect(text)
    assert not scenarios
    assert all(f"{flag}:" in printed for flag in flags)


def test_what_cannot_be_made_out_is_sent_to_pandas_and_not_to_inspect(inspect):
    printed, _ = inspect("one two\nthree four\n")
    assert "Trace.from_frame" in printed
    assert "inspect" not in printed.replace("test_inspect", "")


def minutely(minutes, offsets=(0, 7, 31)):
    return [
        (1_700_000_000 + 60 * k + x, name)
        for k in minutes
        for x, name in zip(offsets, "abc", strict=True)
    ]


@pytest.mark.parametrize("offsets", [(0, 7, 31), (0, 0, 0)], ids=["apart", "together"])
def test_the_time_in_which_the_recorder_was_off_is_left_out(inspect, offsets):
    rows = minutely([*range(3000), *range(9000, 12_000)], offsets)
    printed, (scenario,) = inspect(table("time,node", rows))
    trace = scenario.trace
    assert 30 <= trace.slot_seconds <= 60
    assert trace.span >= 2000
    assert trace.longest_gap() <= 3
    assert f"{trace.span:,} slots of {trace.slot_seconds:g} s" in printed


def test_strays_are_left_out(inspect):
    late = [(time + 3, "-late") for time, _ in minutely(range(5800, 6000))]
    rows = [(5, "a"), *minutely(range(6000)), *late, (1_700_100_000, "once")]
    _, (scenario,) = inspect(table("time,node", sorted(rows)), "--time-unit", "s")
    assert scenario.trace.terminals == ("a", "b", "c")
    assert (scenario.trace.span > 4000, scenario.trace.longest_gap()) == (True, 2)


def test_a_short_log_says_so_and_offers_its_fitted_model(inspect):
    printed, (replayed, fitted) = inspect(table("time,node", minutely(range(100))))
    assert f"cannot rank agents reliably: it gives {replayed.trace.span} slots" in printed
    assert fitted == aoi_agents.without_trace(replayed)
    assert (
        f"fitted to {replayed.trace.span} slots of {replayed.trace.slot_seconds} s" in fitted.name
    )


TICKS = np.cumsum(np.random.default_rng(0).integers(1, 400, 90)) + 1000  # milliseconds
SENDERS = np.random.default_rng(1).integers(4, size=90)
ORDERS = [range(90), range(90), range(89, -1, -1), np.argsort(SENDERS, kind="stable").tolist()]
EXTRAS = {
    "count": lambda k, rng: k,
    "rssi": lambda k, rng: -rng.integers(40, 90),
    "length": lambda k, rng: rng.choice([0, 1, 60]),
    "level": lambda k, rng: round(rng.normal(20, 3), 2),
    "total": lambda k, rng: round(3.7 * k + rng.random(), 1),
    "channel": lambda k, rng: 1,
}
UNITS = {
    "s": lambda ms: f"{ms / 1000:.3f}",
    "ms": str,
    "us": lambda ms: str(1000 * ms),
    "epoch": lambda ms: f"{1_700_000_000 + ms / 1000:.3f}",
    "epoch_ms": lambda ms: str(1_700_000_000_000 + ms),
    "iso": lambda ms: f"2024-03-01T10:00:{ms / 1000:06.3f}",
}


@st.composite
def logs(draw):
    """One set of events in some form, its terminals' names, and a millisecond in its clock."""
    delimiter, unit = draw(st.sampled_from(",;\t |")), draw(st.sampled_from(list(UNITS)))
    mark = draw(st.sampled_from("." if delimiter == "," else ".,"))
    names = draw(st.sampled_from([["0", "1", "2", "3"], ["a", "b", "c", "d"], list("1579")]))
    extras, rng = (
        draw(st.lists(st.sampled_from(list(EXTRAS)), unique=True, max_size=3)),
        np.random.default_rng(0),
    )
    time = draw(st.sampled_from(["time", "rx_time", "stamp", "x"]))
    says_unit = unit in ("ms", "us") and draw(st.booleans())
    columns = {
        f"{time}_{unit}" if says_unit else time: list(map(UNITS[unit], TICKS)),
        draw(st.sampled_from(["node", "id", "who"])): [names[n] for n in SENDERS],
        **{name: [EXTRAS[name](k, rng) for k in range(90)] for name in extras},
    }
    order, has_header = draw(st.permutations(list(columns))), draw(st.booleans())
    rows = list(zip(*map(columns.get, order), strict=True))
    rows = [order] * has_header + [rows[k] for k in draw(st.sampled_from(ORDERS))]
    text = "".join(delimiter.join(str(x).replace(".", mark) for x in row) + "\n" for row in rows)
    is_bare = unit in ("ms", "us") and not (says_unit and has_header)
    return text, names, {"ms": 1, "us": 1000}[unit] if is_bare else 1e-3


@pytest.mark.parametrize("examples", [50, pytest.param(1000, marks=pytest.mark.slow)])
def test_the_printed_command_reads_those_events_or_there_is_a_question(inspect, examples):
    outcomes = Counter()

    @settings(max_examples=examples, suppress_health_check=list(HealthCheck))
    @given(logs())
    def check(log):
        text, names, millisecond = log
        printed, scenarios = inspect(text)
        if not scenarios:
            assert printed.count("With --") > 1, printed
            outcomes["question"] += 1
            return
        options = scenarios[0].trace.to_dict() | {"load": None, "slot_length": millisecond}
        trace = Trace.of(options | {"part": [0, 1]})
        events = [(slot, trace.terminals[n]) for slot, n in trace.packets.T.tolist()]
        assert events == [(t - TICKS[0], names[n]) for t, n in zip(TICKS, SENDERS, strict=True)]
        outcomes["read"] += 1

    check()
    assert min(outcomes["read"], outcomes["question"]) > examples / 4


@pytest.fixture
def from_pandas(cli):
    rng = np.random.default_rng(0)
    times = pd.Timestamp("2024-03-01", tz="UTC") + pd.to_timedelta(rng.random(9000).cumsum(), "s")
    frame = pd.DataFrame({"at": times, "by": rng.choice(list("abc"), 9000)})
    return Scenario(trace=Trace.from_frame(frame, "at", "by", slot_length=1.5), name="lab")


def test_every_result_on_a_frame_states_its_slots(from_pandas, no_report_pictures):
    span, board = from_pandas.trace.span, aoi_agents.compare(["whittle"], from_pandas)
    board.save("out")
    for name in ("leaderboard.md", "leaderboard.tex", "report.html"):
        assert f"{span:,} slots of 1.5 s" in Path("out", name).read_text("utf-8")
    for rows in (pd.read_csv("out/leaderboard.csv"), type(board).read("out").table):
        assert (rows.slots[0], rows.slot_seconds[0]) == (span, 1.5)
    score = aoi_agents.evaluate("whittle", from_pandas)
    assert (score.slots, score.slot_seconds) == (span, 1.5)


@pytest.mark.slow
def test_a_sweep_trains_on_a_frame_where_its_file_is_not(from_pandas):
    options = f"path = {json.dumps(from_pandas.trace.path)}, time_column = 0, terminal_column = 1"
    scenario = f"{{ name = 'lab', trace = {{ {options}, slot_length = 1.5 }} }}"
    Path("plan.toml").write_text(f"scenarios = [{scenario}]\nalgorithms = 'dqn'\ntrain.steps = 1")
    (cell,) = read_plan(Path("plan.toml"))
    Path(from_pandas.trace.path).unlink()
    assert run_cell(cell)["run/trace.csv"] == from_pandas.trace.content()
    aoi_agents.train("dqn", from_pandas, "run", steps=1, progress=False)
    assert aoi_agents.evaluate("run").scenario == from_pandas


def test_a_released_run_reads_its_log_as_it_did(cli):
    """That release took timeMs for seconds, and asked nothing about so many terminals."""
    Path("run").mkdir()
    Path("run/trace.csv").write_text(table("timeMs,node", [(100 * k, k % 11) for k in range(12)]))
    record = json.loads((Path(__file__).parents[2] / "data/format-1/dqn/run.json").read_text())
    trace = {"path": "trace.csv", "slot_length": 100.0, "part": [0, 1]}
    record |= {"format": 2, "log_sha256": "0", "scenario": {"name": "log", "trace": trace}}
    Path("run/run.json").write_text(json.dumps(record))
    assert Run.read(Path("run")).load_scenario(Path("run")).trace.span == 12
