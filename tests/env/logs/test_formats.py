"""Formats that libraries read, a user's DataFrame, and formats that are refused by name."""

import gzip
import json
import pickle
import sqlite3
import sys
from contextlib import closing

import can
import numpy as np
import pandas as pd
import pytest

from aoi_gym import InputError, Scenario, Trace

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*no packets")
SLOTS, NAMES = [0, 1, 1, 4, 6], ["7", "12", "7", "12", "7"]
CLEAN = (("7", "12"), [[0, 1, 1, 4, 6], [0, 0, 1, 1, 0]])
START = pd.Timestamp("2024-03-01 23:59:59.750")
TIMES = {
    "numbers": np.array(SLOTS) / 4,
    "datetimes": START + pd.to_timedelta(np.array(SLOTS) * 250, "ms"),
    "zoned": START.tz_localize("Asia/Kolkata") + pd.to_timedelta(np.array(SLOTS) * 250, "ms"),
    "timedeltas": pd.to_timedelta(np.array(SLOTS) * 250, "ms"),
    "nanoseconds": 1_700_000_000 * 10**9 + np.array(SLOTS) * 250_000_000,
}


def content(trace):
    return trace.terminals, trace.packets.tolist()


def frame(times="numbers"):
    return pd.DataFrame({"rssi": -70.5, "time": TIMES[times], "node": list(map(int, NAMES))})


@pytest.mark.parametrize("times", TIMES)
def test_a_frame_with_any_kind_of_time(times):
    table = frame(times).rename(columns={"time": "when", "node": "who"})
    by_labels = {"time_column": "when", "terminal_column": "who", "slot_length": 0.25}
    for each in (table, table.set_index("when"), table.astype({"who": "category"})):
        assert content(Trace.from_frame(each, **by_labels)) == CLEAN
    numbered = table.astype({"who": float}).set_axis([2, 0, 1], axis=1)
    assert content(Trace.from_frame(numbered, 0, 1, slot_length=0.25)) == CLEAN
    assert content(Trace.from_frame(frame(times), slot_length=0.25)) == CLEAN


@pytest.mark.parametrize("times", TIMES)
def test_a_wide_frame(times):
    wide = frame(times).pivot(index="time", columns="node", values="rssi")
    assert content(Trace.from_frame(wide, wide=True, slot_length=0.25)) == CLEAN


def test_a_name_in_a_frame_is_no_comment():
    table = pd.DataFrame({"who": ["# 2", "// b", "total"], "when": [0, 1, 2]})
    assert Trace.from_frame(table, "when", "who").terminals == ("# 2", "// b", "total")


def test_a_frames_trace_is_described_like_a_files():
    scenario = Scenario(trace=Trace.from_frame(frame(), slot_length=0.25, name="lab"))
    assert scenario.describe() == "2 terminals, replaying lab.csv, 7 slots of 0.25 s"
    assert Scenario.from_dict(json.loads(json.dumps(scenario.to_dict()))) == scenario
    assert pickle.loads(pickle.dumps(scenario)) == scenario


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ([[0, "a"]], {}, "Give a pandas DataFrame"),
        (frame()[:0], {}, "has 0 rows"),
        (frame(), {"time_column": "tmie"}, "Did you mean 'time'"),
        (frame(), {"slot_lenght": 1}, "Did you mean 'slot_length'"),
        (frame(), {"name": "../lab"}, "name is"),
        (frame().assign(time=[0, 1, None, 3, 4]), {}, "Line 4 has no time"),
        (frame().assign(node=["a", None, "a", "b", "a"]), {}, "Line 3 has no terminal"),
    ],
)
def test_a_bad_frame(table, options, message):
    with pytest.raises(InputError, match=message):
        Trace.from_frame(table, **options)


WRITERS = {
    "parquet": lambda table, path: table.set_index("time").to_parquet(path),
    "xlsx": lambda table, path: table.to_excel(path, index=False, startrow=2, engine="openpyxl"),
    "jsonl": lambda table, path: table.to_json(
        path, orient="records", lines=True, date_format="iso"
    ),
}


@pytest.mark.parametrize(
    ("kind", "times"),
    [
        *(("parquet", each) for each in TIMES),
        *(("xlsx", each) for each in ("numbers", "datetimes")),
        *(("jsonl", each) for each in ("numbers", "datetimes", "zoned", "nanoseconds")),
    ],
)
def test_a_table_is_known_by_its_content(tmp_path, kind, times):
    WRITERS[kind](frame(times), tmp_path / f"log.{kind}")
    path = (tmp_path / f"log.{kind}").rename(tmp_path / "trace.csv")
    assert content(Trace(path, slot_length=0.25)) == CLEAN


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_nested_json_lines_as_people_save_them(tmp_path, encoding):
    records = ({"ts": t, "device": {"id": n}} for t, n in zip(SLOTS, NAMES, strict=True))
    text = "\r\n\r\n".join(map(json.dumps, records))
    (tmp_path / "log").write_bytes(gzip.compress(text.encode(encoding)))
    assert content(Trace(tmp_path / "log")) == CLEAN
    (tmp_path / "log").write_text(text + '\n{"ts": 9, "dev')
    with pytest.raises(InputError, match="Line 10 is no JSON object"):
        Trace(tmp_path / "log")


def test_a_bad_record_is_named_by_its_own_line(tmp_path):
    (tmp_path / "log").write_text('# lab\n{"t": 0, "node": "a"}\n\n{"t": 1}\n')
    with pytest.raises(InputError, match="Line 4 has no terminal"):
        Trace(tmp_path / "log")


def test_a_workbook_with_two_sheets_asks_which(tmp_path):
    with pd.ExcelWriter(tmp_path / "log.xlsx") as book:
        pd.DataFrame(["Recorded in the lab"]).to_excel(book, sheet_name="Notes", index=False)
        frame()[:2].to_excel(book, sheet_name="Monday")
        frame().to_excel(book, sheet_name="Tuesday")
    with pytest.raises(InputError, match=r"\['Monday', 'Tuesday'\].*Set sheet"):
        Trace(tmp_path / "log.xlsx", slot_length=0.25)
    assert content(Trace(tmp_path / "log.xlsx", slot_length=0.25, sheet="Tuesday")) == CLEAN


def written_by_python_can(path):
    standard = {"is_extended_id": False, "data": [0], "channel": 0}
    frames = [
        can.Message(1e9, 0x123, **standard),
        can.Message(1e9 + 0.0105, 0x123, data=[1], channel=0),
        can.Message(1e9 + 0.0205, 0x456, is_remote_frame=True, is_extended_id=False, channel=0),
        can.Message(1e9 + 0.0305, is_error_frame=True, channel=0),
        can.Message(1e9 + 0.0405, 0xCF00400, data=[2], channel=0),
        can.Message(1e9 + 0.0605, 0x123, **standard),
    ]
    with can.Logger(path) as logger:
        for each in frames:  # Its writer of .trc has neither of these kinds.
            if path.suffix != ".trc" or not (each.is_remote_frame or each.is_error_frame):
                logger(each)
    return path


@pytest.mark.parametrize("suffix", [".log", ".asc", ".trc", ".blf"])
def test_can_frames_but_for_errors_and_remote_requests(tmp_path, suffix):
    path = written_by_python_can(tmp_path / f"bus{suffix}").rename(tmp_path / "trace.csv")
    trace = Trace(path, slot_length=0.01)
    events = [(slot, trace.terminals[n]) for slot, n in trace.packets.T.tolist()]
    assert events == [(0, "123"), (1, "00000123"), (4, "CF00400"), (6, "123")]


ASC = "0.679932 1  100  Rx   d 2 00 00\n{}\n{} 1  1A0  Rx   d 1 00\n"


@pytest.mark.parametrize(
    "text",
    [
        ASC.format("", "0.686732"),
        "base hex  timestamps relative\n" + ASC.format("0.006 1 Statistic: D 0", "0.000800"),
        ";$FILEVERSION=1.1\n1)  0.0  Rx  0100  1  40\n2)  3.0  Rx  0200  1  RTR\n"
        "3)  6.8  Rx  01A0  1  40\n",
        "(0.0) can0 100 [1] 00\n(0.001) can0 20000088 [8] 00 ERRORFRAME\n"
        "(0.002) can0 200 [0] remote request\n(0.0068) can0 1A0 [1] 00\n",
    ],
    ids=["asc without a header", "asc of gaps", "trc", "candump's screen"],
)
def test_two_frames_that_are_6_8_ms_apart(tmp_path, text):
    (tmp_path / "bus").write_text(text)
    assert content(Trace(tmp_path / "bus", slot_length=1e-4)) == (("1A0", "100"), [[0, 68], [1, 0]])


def test_a_damaged_can_log_loses_no_frame_in_silence(tmp_path):
    path = written_by_python_can(tmp_path / "bus.blf")
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="ends after"):
        Trace(path, load=1)
    path.write_text(";$FILEVERSION=1.1\n1)  0.0  Rx  0100  1  40\n2)  3.0  Rx  0200  8  40\n")
    with pytest.raises(InputError, match=r"Failed to parse.*skip_bad_rows"):
        Trace(path, load=1)


def test_a_missing_extra_is_named_and_candump_needs_none(tmp_path, monkeypatch):
    paths = [written_by_python_can(tmp_path / name) for name in ("bus.log", "bus.asc")]
    for kind in ("parquet", "xlsx"):
        WRITERS[kind](frame(), tmp_path / f"log.{kind}")
        paths.append(tmp_path / f"log.{kind}")
    for module in ("can", "pyarrow.parquet", "openpyxl"):
        monkeypatch.setitem(sys.modules, module, None)
    assert Trace(paths[0], slot_length=0.01).rows == 4
    for path in paths[1:]:
        with pytest.raises(InputError, match=r"pip install 'aoi-gym\[logs\]'"):
            Trace(path, slot_length=0.01)


def write_sqlite(table, path):
    with closing(sqlite3.connect(path)) as database:
        table.to_sql("packets", database)


def write_array(table, path):
    with path.open("wb") as file:
        np.save(file, table.to_numpy())


def write_ns3(table, path):
    line = (
        "{} {} /NodeList/{}/DeviceList/0/$ns3::PointToPointNetDevice/TxQueue ns3::PppHeader (IP)\n"
    )
    path.write_text("".join(line.format(x, *row) for row in table.values for x in "+-r"))


def write_ns2(table, path):
    line = "{} {} {} 2 cbr 210 ------- 0 0.0 3.1 0 0\n"
    path.write_text("".join(line.format(x, *row) for row in table.values for x in "+-r"))


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("ns-3", write_ns3),
        ("ns-2", write_ns2),
        ("SQLite", write_sqlite),
        ("NumPy", write_array),
        ("Feather", pd.DataFrame.to_feather),
        ("pickle", pd.DataFrame.to_pickle),
        ("JSON document", lambda table, path: table.to_json(path, orient="records", indent=1)),
        ("JSON document", pd.DataFrame.to_json),
        ("XML", lambda table, path: table.to_xml(path, parser="etree")),
    ],
)
def test_another_format_is_refused_with_three_lines_that_read_it(tmp_path, name, write):
    write(pd.DataFrame({"time": range(12), "terminal": [0, 1, 2, 3] * 3}), tmp_path / "log")
    with pytest.raises(InputError, match=f"{name}.*, which aoi-gym does not read") as refusal:
        Trace(tmp_path / "log")
    lines, names = [x.strip() for x in str(refusal.value).splitlines() if x.startswith(" ")], {}
    with pytest.MonkeyPatch.context() as patch:  # The line leaves its connection open.
        patch.setattr(sys, "unraisablehook", lambda _: None)
        exec("\n".join(lines), names)
    assert (len(lines), names["trace"].rows, len(names["trace"].terminals)) == (3, 12, 4)


@pytest.mark.parametrize(
    ("start", "name"), [(b"\xd4\xc3\xb2\xa1", "packet capture.*tshark"), (b"", "no text")]
)
def test_no_byte_of_a_binary_file_is_in_the_message(tmp_path, start, name):
    (tmp_path / "log").write_bytes(start + np.random.default_rng(0).bytes(3000))
    with pytest.raises(InputError, match=name) as refusal:
        Trace(tmp_path / "log")
    assert str(refusal.value).isascii()
