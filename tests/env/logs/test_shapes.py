"""Logs as other tools write them, and the choice of terminals and slots."""

import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aoi_gym import InputError, Scenario, Trace
from aoi_gym.traces import oddities

ROWS = [(0, "a"), (1, "b"), (1, "a"), (4, "b"), (6, "a")]
CLEAN = [[0, 1, 1, 4, 6], [0, 0, 1, 1, 0]]


def body(row, rows=ROWS):
    return "".join(row.format(*each) + "\n" for each in rows)


def read(folder, text, **options):
    (folder / "log.txt").write_text(text, encoding="utf-8")
    return Trace(folder / "log.txt", **options)


def read_rows(folder, rows, **options):
    return read(folder, "time,node\n" + body("{},{}", rows), **options)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("time   node rssi\n" + body("  {}    {}\t-70"), {}),
        (body("{},{}"), {}),
        (body("{} {}"), {}),
        (body("-70 {1} {0}"), {"time_column": 2, "terminal_column": 1}),
        (body("-70;{1};{0}"), {"time_column": "2", "terminal_column": "1"}),
        ("# The time of each node\n# time node\n" + body("{} {}"), {}),
        ("#fields: time,node\n" + body("{},{}"), {}),
        ("time,node\n" + body('{},{}\n# a 5" pause, of sorts'), {}),
        ("time,node,payload\n" + body("{},{}," + "x" * 140_000), {}),
    ],
    ids=range(9),
)
def test_shapes(tmp_path, text, options):
    trace = read(tmp_path, text, **options)
    assert (trace.terminals, trace.packets.tolist()) == (("a", "b"), CLEAN)


def test_a_totals_row_is_counted_and_skipped(tmp_path):
    with pytest.warns(UserWarning, match="1 of 6 rows"):
        trace = read(tmp_path, "time,node\n" + body("{},{}\n# fine") + "Total,5\n")
    assert (trace.packets.tolist(), trace.skipped_rows) == (CLEAN, 1)


def test_stray_rows_are_skipped_only_on_request(tmp_path):
    text = "time,node\n" + body("{},{}") + "reboot,c\n7\n8,a,b,c\n"
    with pytest.raises(InputError, match="skip_bad_rows"):
        read(tmp_path, text)
    with pytest.warns(UserWarning, match="3 of 8 rows"):
        trace = read(tmp_path, text, skip_bad_rows=True)
    assert (trace.terminals, trace.packets.tolist(), trace.rows) == (("a", "b"), CLEAN, 5)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_gzip(tmp_path, encoding):
    packed, path = gzip.compress(("time,node\n" + body("{},{}")).encode(encoding)), tmp_path / "log"
    path.write_bytes(packed)
    assert Trace(path).packets.tolist() == CLEAN
    path.write_bytes(packed[:-12])
    with pytest.raises(InputError, match="gzip"):
        Trace(path)


def test_wireshark(tmp_path):
    header = '"No.","Time","Source","Destination","Protocol","Length","Info"\n'
    text = header + body('"1","{}.000100","{}","Broadcast","802.11","60","Beacon, SSID="lab", on"')
    with pytest.warns(UserWarning, match="1 of 6 rows"):
        trace = read(tmp_path, text + '"6","6.5","","a","802.11","14","Ack"\n', slot_length=1)
    assert trace.packets.tolist() == CLEAN


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("", "(166.00{}000) can0 {}#FE36"),
        ("", " (166.00{}000)  can0  {}   [2]  FE 36"),
        ("Time Stamp,ID,Extended,Bus,LEN,D1,D2\n", "16600{}000,00000{},false,0,2,FE,36,"),
    ],
)
def test_can_logs(tmp_path, header, row):
    frames = [(time, {"a": "01A", "b": "2B0"}[name]) for time, name in ROWS]
    trace = read(tmp_path, header + body(row, frames), slot_length=0.001)
    assert (trace.terminals, trace.packets.tolist()) == (("01A", "2B0"), CLEAN)


def test_a_stray_terminal_is_named_and_can_be_left_out(tmp_path):
    rows = [(time, "ab"[time % 2]) for time in range(4000)] + [(1234, "stray")]
    with pytest.warns(UserWarning, match=r"'stray' is rare, with 99.9%.*exclude.*min_packets=2"):
        read_rows(tmp_path, rows)
    clean = read_rows(tmp_path, rows[:-1])
    for options in [{"exclude": "stray"}, {"exclude": ["S*"]}, {"keep": ["a", "b"]}]:
        assert read_rows(tmp_path, rows, **options) == clean
    assert read_rows(tmp_path, rows, min_packets=2000) == clean
    with pytest.raises(InputError, match="busiest has 2,000"):
        read_rows(tmp_path, rows, min_packets=2001)
    with pytest.raises(InputError, match="Did you mean 'stray'"):
        read_rows(tmp_path, rows, exclude=["stary"])


def test_late_and_early_terminals_are_named_and_every_part_has_them(tmp_path):
    spans = {"always": range(1000), "early": range(300), "late": range(900, 1000)}
    rows = [(time, name) for name, times in spans.items() for time in times]
    with pytest.warns(UserWarning, match="'late' starts late.*'early' stops early"):
        read_rows(tmp_path, rows)
    with pytest.warns(UserWarning, match="'late' has no packet"):
        scenario = Scenario(trace=read_rows(tmp_path, rows, part=(0, 0.25)))
    assert scenario.arrival_rate == (1, 1, 1 / 250)


def poisson_rows(seed, count=4000, terminals=8):
    rng = np.random.default_rng(seed)
    return list(
        zip(np.sort(rng.uniform(0, 100, count)), rng.integers(0, terminals, count), strict=True)
    )


@given(st.integers(0, 99), st.floats(0.3, 6))
def test_a_load_sets_the_slot(tmp_path_factory, seed, load):
    trace = read_rows(tmp_path_factory.mktemp("log"), poisson_rows(seed), load=load)
    assert trace.packets.shape[1] / trace.span == pytest.approx(load, rel=0.03)
    # Each terminal has 5 packets a second, so a slot of s has one with probability 1 - exp(-5 s).
    assert trace.slot_seconds == pytest.approx(-np.log(1 - load / 8) / 5, rel=0.08)


@pytest.mark.parametrize("sample", [1000, 10**6])
def test_a_light_load_is_named(tmp_path, monkeypatch, sample):
    monkeypatch.setattr(oddities, "_TIE_SAMPLE", sample)
    with pytest.warns(UserWarning, match="must tie.*load"):
        assert read_rows(tmp_path, poisson_rows(0), slot_length=1e-4).must_tie
    assert not read_rows(tmp_path, poisson_rows(0), load=1).must_tie
    with pytest.raises(InputError, match="load is 9, but 8 terminals"):
        read_rows(tmp_path, poisson_rows(0), load=9)


def test_a_coarse_clock_is_named_and_can_be_spread(tmp_path):
    rows = [(k // 100, "ab"[k % 2]) for k in range(70, 920)]
    with pytest.warns(UserWarning, match="heaps.*spread"):
        read_rows(tmp_path, rows, slot_length=0.01)
    assert read_rows(tmp_path, rows, slot_length=0.01, spread=True) == read_rows(
        tmp_path, [(k, name) for k, (_, name) in enumerate(rows)]
    )
