"""Text that could be split, or its columns taken, in more than one way."""

import pytest

from aoi_gym import InputError, Scenario, Trace
from aoi_gym.traces import rows

pytestmark = pytest.mark.filterwarnings("ignore:.*(come in heaps|no packets)")


@pytest.fixture
def read(tmp_path):
    def trace_of(text, **options):
        (tmp_path / "log.txt").write_text(text.replace(" / ", "\n") + "\n", encoding="utf-8")
        return Trace(tmp_path / "log.txt", **options)

    return trace_of


def events(trace):
    return [(slot, trace.terminals[n]) for slot, n in trace.packets.T.tolist()]


@pytest.mark.parametrize("kind", [str, int])
def test_a_row_that_holds_the_columns_numbers_is_no_header(read, kind):
    text = "10,7,0,1 / 20,8,5,3 / 30,7,6,3 / 40,8,7,4"
    trace = read(text, time_column=kind(0), terminal_column=kind(1))
    assert events(trace) == [(0, "7"), (10, "8"), (20, "7"), (30, "8")]


@pytest.mark.parametrize("delimiter", "\t;|")
def test_a_decimal_comma_is_no_delimiter(read, delimiter):
    text = "0,5_A / 1,25_B / 2,75_A / 3,5_B".replace("_", delimiter)
    assert events(read(text, slot_length=0.25)) == [(0, "A"), (3, "B"), (9, "A"), (12, "B")]


@pytest.mark.parametrize("told", [{}, {"delimiter": " "}, {"delimiter": "space"}])
def test_spaces_beside_a_decimal_comma(read, told):
    text = "1700000000679 11 20,78 / 1700000001679 12 20,5 / 1700000003679 11 21,03"
    trace = read(text, time_column=0, terminal_column=1, slot_length=0.5, **told)
    assert events(trace) == [(0, "11"), (2, "12"), (6, "11")]


def test_where_both_would_do_the_delimiter_is_asked_for(read):
    text = "0,5 A / 1,25 B / 2,5 A"
    with pytest.raises(InputError, match="Set delimiter"):
        read(text, slot_length=0.25)
    assert read(text, slot_length=0.25, delimiter=" ").terminals == ("A", "B")
    assert read(text, slot_length=0.25, delimiter=",").terminals == ("5 A", "25 B")
    assert read("time~node / 0~a b / 1~c,d", delimiter="~").terminals == ("a b", "c,d")
    assert read("0,living room / 1,hall").terminals == ("hall", "living room")


@pytest.mark.parametrize(
    ("header", "per_second"),
    [
        *((each, 10**3) for each in ("timeMs", "timems", "time_msec", "TimestampMS", "t (ms)")),
        *((each, 10**6) for each in ("TimeUS", "time_usec", "elapsedUs")),
        ("timeNs", 10**9),
        *((each, 1) for each in ("status", "items", "seconds", "times", "BUS", "runs")),
    ],
)
def test_a_unit_at_the_end_of_a_header(read, header, per_second):
    text = f"{header},node / 0,a / {2 * per_second},b / {7 * per_second},a"
    assert events(read(text, time_column=header, slot_length=0.5)) == [
        (0, "a"),
        (4, "b"),
        (14, "a"),
    ]


WIRESHARK = '"No.","Time","Source","Destination","Protocol","Length","Info"'


def test_a_wifi_station_is_one_terminal_whatever_its_role(read):
    one, other = "Intel_1a:2b:3c", "02:00:00:00:00:07"
    sources = [one, f"{other} (TA)", f"{one} (00:1b:21:1a:2b:3c) (TA)", other, f"{one} (TA)"]
    lines = [
        f'"{k + 1}","{k}.0","{x}","Broadcast","802.11","60","-"' for k, x in enumerate(sources)
    ]
    assert read(" / ".join([WIRESHARK, *lines]), slot_length=1).terminals == (other, one)
    assert len(read("time,node / 0,Kim / 1,Kim (TA)").terminals) == 2


@pytest.mark.parametrize(
    "totals", ["Total,,,,,120,", '"Total","3.0","2","","","120",""', ",Total,,,,120,", "Total,2"]
)
def test_wiresharks_totals_row(read, totals):
    lines = ['"1","1.0","a","b","UDP","60","-"', '"2","2.0","b","a","UDP","60","-"']
    trace = read(" / ".join([WIRESHARK, *lines, totals]), slot_length=1)
    assert (events(trace), trace.skipped_rows) == ([(0, "a"), (1, "b")], 1)


def test_a_line_break_in_one_of_wiresharks_cells(read):
    lines = ['"1","1.0","a","b","U / DP","60","-"', '"2","2.0","b","a","UDP","60","-"']
    assert events(read(" / ".join([WIRESHARK, *lines]), slot_length=1)) == [(0, "a"), (1, "b")]


EXTENDED = [(0, "sensor_1"), (0, "sensor_2"), (1, "sensor_2"), (4, "sensor_1")]


@pytest.mark.parametrize("chunk", [2, 1000])
@pytest.mark.parametrize("empty", ["", "NaN", " N/A "])
@pytest.mark.parametrize("between", [" ", ","])
def test_a_wide_table_has_a_packet_where_a_cell_is_filled(read, empty, between, chunk, monkeypatch):
    monkeypatch.setattr(rows, "_CHUNK_ROWS", chunk)
    cells = {0: "21.0,20.5", 1: f"{empty},0", 2: f"{empty},{empty}", 4: "21.2"}
    lines = [f"2024-03-01{between}00:0{minute}:00,{x}" for minute, x in cells.items()]
    header = "date," * (between == ",") + "time,sensor_1,sensor_2"
    assert events(read(" / ".join([header, *lines]), slot_length=60)) == EXTENDED


def test_a_table_is_wide_only_if_its_header_or_the_user_says_so(read):
    text = "time,kitchen,hall / 0,1,1 / 1,,1 / 4,1,"
    with pytest.raises(InputError, match="set wide"):
        read(text)
    assert events(read(text, wide=True)) == [
        (0, "hall"),
        (0, "kitchen"),
        (1, "hall"),
        (4, "kitchen"),
    ]
    assert read(text, wide=True, time_column=0, exclude="hall").terminals == ("kitchen",)
    assert read("time,node A,node B,notes / 0,1,1,new").terminals == ("node A", "node B")
    with pytest.raises(InputError, match="two columns are called 'a'"):
        read("time,a,a / 0,1,1", wide=True)
    with pytest.raises(InputError, match="No sensor's cell is filled"):
        read("time,s1,s2 / 0,,")


@pytest.mark.parametrize("top", ["<time>\t<node>\t<x>", "1) 2024 sensor log / time\tnode\tx"])
def test_a_table_that_begins_like_another_format(read, top):
    assert events(read(f"{top} / 0\ta\t1 / 1\tb\t1 / 2\ta\t1")) == [(0, "a"), (1, "b"), (2, "a")]


def test_a_format_in_quotes_is_the_same_format(tmp_path):
    (tmp_path / "s.toml").write_text('format = "1"\nn_terminals = 2\narrival_rate = 0.5')
    assert Scenario.load(tmp_path / "s.toml") == Scenario(2, 0.5)
