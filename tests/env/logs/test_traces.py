import pickle
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aoi_gym import InputError, MultiAccessAoIEnv, Scenario, Trace
from aoi_gym.traces import rows

PACKETS = [(0, "n2"), (1, "n2"), (3, "n10"), (3, "n2"), (6, "n10"), (7, "n10"), (9, "n2")]
CLEAN = [[0, 1, 3, 3, 6, 7, 9], [0, 0, 0, 1, 1, 1, 0]]
START = datetime(2024, 2, 13, 23, 59, 59, 500_000)


def written(folder, text, encoding="utf-8"):
    (folder / "log.csv").write_bytes(text.encode(encoding))
    return folder / "log.csv"


def table(time=str, header="time,terminal", row="{},{}"):
    return "\n".join([header, *(row.format(time(slot), name) for slot, name in PACKETS)]) + "\n"


def stamp(pattern):
    return lambda slot: (START + timedelta(seconds=slot / 10)).strftime(pattern)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (table(), {}),
        (table(lambda slot: slot + 1000), {}),
        (table(lambda slot: f"{slot}.0"), {}),
        (table().replace("\n", "\r\n"), {}),
        (table().replace("\n", "\r"), {}),
        (table().replace(",", "\t"), {}),
        (table(header=" Time ; Terminal ", row=" {} ; {} "), {}),
        (table(header="sep=;\nMy log;\n;\nSLOT;Node ID", row="{};{}\n;\n"), {}),
        (table(header="rssi,device,t,", row='"-70,5",{1},{0},'), {}),
        (table(header="time,terminal,note", row='{},{},"two\nlines"'), {}),
        (table(header="When,who"), {"time_column": "when", "terminal_column": "WHO"}),
        (table() + table(), {}),
        (table(lambda slot: slot / 10), {"slot_length": 0.1}),
        (table(lambda slot: f"{1707868799 + slot / 10:.1f}"), {"slot_length": 0.1}),
        (table(lambda slot: f"0,{slot}5", "Time (s);terminal", "{};{}"), {"slot_length": 0.1}),
        (table(lambda slot: f'"1,000.{slot}"'), {"slot_length": 0.1}),
        (table(lambda slot: f'"1,00{slot}"'), {"decimal": "."}),
        (table(stamp("%Y-%m-%dT%H:%M:%S.%fZ")), {"slot_length": 0.1}),
        (table(stamp("%Y-%m-%d %H:%M:%S.%f+01:00")), {"slot_length": 0.1}),
        (table(stamp("%Y/%m/%d %H:%M:%S.%f")), {"slot_length": 0.1}),
        (table(stamp("%d.%m.%Y %H:%M:%S,%f"), "time;terminal", "{};{}"), {"slot_length": 0.1}),
        (table(stamp("%d/%m/%y %H:%M:%S.%f")), {"slot_length": 0.1}),
        (table(stamp("%m/%d/%Y %I:%M:%S.%f %p")), {"slot_length": 0.1}),
        (table(stamp('"%b %d, %Y %H:%M:%S.%f"')), {"slot_length": 0.1}),
        (table(lambda slot: f"9:30:0{slot}"), {"slot_length": 1}),
        (table(lambda slot: f"{slot + 1}/3/2024"), {"slot_length": 86400, "day_first": True}),
    ],
)
def test_a_log_as_people_save_it(tmp_path, text, options):
    trace = Trace(written(tmp_path, text), **options)
    assert (trace.terminals, trace.span, trace.packets.tolist()) == (("n2", "n10"), 10, CLEAN)


@pytest.mark.filterwarnings("ignore:.*is not Unicode")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings(tmp_path, encoding):
    trace = Trace(written(tmp_path, table().replace("n2", "é2").replace("n10", "é10"), encoding))
    assert (trace.terminals, trace.packets.tolist()) == (("é2", "é10"), CLEAN)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "empty"),
        ("time,terminal\n", {}, "no row"),
        ("0,1\n1,2\n", {}, "No header"),
        (table(), {"time_column": "tmie"}, "Did you mean 'time'"),
        ("slot,timestamp,terminal\n1,1,a\n", {}, "line 1.*set time_column"),
        (table() + "soon,n2\n", {}, "line 9.*'soon'"),
        (table() + "#N/A,n2\n", {}, "line 9.*'#N/A'"),
        (table() + "inf,n2\n", {}, "line 9.*'inf'"),
        (table() + "4,\n", {}, "Line 9 has no terminal"),
        (table() + "4,5,n2\n", {}, "Line 9 has 3 cells"),
        (table() + '4,"n2\n5,n2\n6,n2\n', {}, "Line 9 opens a quote"),
        (table() + "4,N2\n", {}, "'N2' on line 9 and 'n2' on line 2"),
        (table() + "4,n2\0\n", {}, "one terminal or two"),
        (table() + "4.5,n2\n", {}, "line 9.*slot_length"),
        ("time;terminal\n1,234;a\n2,500;a\n", {"slot_length": 1}, "line 2.*thousands"),
        ("time;terminal\n0,5;a\n2.5;a\n", {"slot_length": 1}, "line 3.*one mark"),
        (table(stamp("%Y-%m-%d %H:%M:%S")), {}, "line 2.*slot_length"),
        (table(stamp("%Y-%m-%d %H:%M:%S")) + "12,n2\n", {"slot_length": 1}, "line 9"),
        (table(stamp("%Y-%m-%d %H:%M")) + "2024-02-13 23:59Z,n2", {"slot_length": 1}, "zone"),
        (table(stamp("%H:%M:%S.%f")), {"slot_length": 0.1}, "line 6.*midnight"),
        (table(lambda slot: f"{slot + 1}/3/2024"), {"slot_length": 1}, "line 2.*day_first"),
        ("t,node\n13/02/2024,a\n02/14/2024,a\n", {"slot_length": 1}, "line 3"),
        (table(), {"part": (0.4, 0.6)}, "no packet at all"),
        (table(), {"part": (0.7, 0.2)}, "end of part"),
        (table(), {"encoding": "klingon"}, "klingon"),
    ],
)
def test_a_broken_or_ambiguous_log(tmp_path, text, options, message):
    with pytest.raises(InputError, match=message):
        Trace(written(tmp_path, text), **options)


def test_a_late_row_can_settle_how_early_ones_are_read(tmp_path, monkeypatch):
    monkeypatch.setattr(rows, "_CHUNK_ROWS", 2)
    path = written(tmp_path, "time;terminal\n1,000;a\n2,000;a\n3,000;a\n4,5;a\n")
    assert Trace(path, slot_length=0.5).packets[0].tolist() == [0, 2, 4, 7]


def test_accents(tmp_path):
    path = written(tmp_path, "time,terminal\n0,caf\xe9\n1,cafe\u0301\n")
    assert Trace(path).terminals == ("caf\xe9",)
    path.write_bytes(path.read_bytes() + b"2,caf\xe9\n")
    with pytest.raises(InputError, match="mixes UTF-8"):
        Trace(path)


def test_a_huge_span_takes_no_memory(tmp_path):
    trace = Trace(written(tmp_path, f"time,terminal\n0,a\n{10**15},a\n"))
    assert (trace.span, trace.packets.size) == (10**15 + 1, 4)


def test_fit_and_parts(tmp_path):
    path = written(tmp_path, table())
    scenario = Scenario(trace=path)
    assert (scenario.arrival_rate, scenario.burst_length) == ((0.4, 0.3), (2, 1.5))
    assert Trace(path, part=(0, 0.5)).packets.tolist() == [[0, 1, 3, 3], [0, 0, 0, 1]]
    assert Trace(path, part=(0.5, 1)).packets.tolist() == [[1, 2, 4], [1, 1, 0]]
    with pytest.raises(InputError, match="arrival_rate is fitted"):
        Scenario(trace=path, arrival_rate=0.5)


def test_a_scenario_file_finds_its_log_and_a_pickle_carries_it(tmp_path):
    path = written(tmp_path, table(lambda slot: slot / 2))
    (tmp_path / "s.toml").write_text(
        "weight = [1, 2]\n[trace]\npath = 'log.csv'\nslot_length = 0.5"
    )
    frozen = pickle.dumps(Scenario.load(tmp_path / "s.toml"))
    path.unlink()
    assert pickle.loads(frozen).trace.packets.tolist() == CLEAN


@given(st.lists(st.tuples(st.integers(0, 12), st.sampled_from("abc")), min_size=1))
def test_episodes_replay_the_log_from_a_seeded_point(tmp_path_factory, rows):
    text = "time,terminal\n" + "".join(f"{slot},{name}\n" for slot, name in rows)
    env = MultiAccessAoIEnv(trace=written(tmp_path_factory.mktemp("log"), text))
    slots, names = [slot for slot, _ in rows], sorted({name for _, name in rows})
    loop = [[(t, name) in rows for name in names] for t in range(min(slots), max(slots) + 1)]
    rotations = [(loop[start:] + loop[:start]) * 2 for start in range(len(loop))]
    seen = set()
    for seed in range(12):
        env.reset(seed=seed)
        seen.add(rotations.index([(env.step(0)[0][::2] == 1).tolist() for _ in loop * 2]))
    assert len(seen) > 1 or np.all(np.array(loop) == loop[0])
