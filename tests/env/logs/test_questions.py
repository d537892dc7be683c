"""Signs of a misreading get a question, and its answer gets the right packets."""

import warnings
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from aoi_gym import InputError, Trace

pytestmark = pytest.mark.filterwarnings("error")
RNG = np.random.default_rng(0)
GAPS = np.r_[0, RNG.integers(1, 3000, 399) * RNG.integers(1, 9, 399)]  # microseconds
NAMES = RNG.choice(["100", "2A0", "3FF"], 400)


@pytest.fixture
def read(tmp_path):
    def trace_of(header, row, times, names=NAMES, **options):
        lines = [row.format(time, name) for time, name in zip(times, names, strict=True)]
        (tmp_path / "log.txt").write_text("\n".join([header, *lines]))
        return Trace(tmp_path / "log.txt", **options)

    return trace_of


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("", " ({:010.6f})  can0  {}   [1]  00"),
        ('"No.","Time","Source"', '"1","{:.6f}","{}"'),
        ("time,node", "{:.6f},{}"),
    ],
    ids=["candump -td", "Wireshark", "a table"],
)
def test_gaps_in_place_of_times(read, header, row):
    with pytest.raises(InputError, match=r"step back in time\. Is each the gap.*times_are_gaps"):
        read(header, row, GAPS / 1e6, load=2)
    as_times = read(header, row, np.cumsum(GAPS) / 1e6, slot_length=0.01)
    assert read(header, row, GAPS / 1e6, slot_length=0.01, times_are_gaps=True) == as_times
    assert as_times.span == GAPS.sum() // 10_000 + 1


def test_a_frame_that_is_no_packet_still_takes_its_time(read):
    frames = ["100#00", "20000088#00", "200#R", "200#00"]
    with pytest.warns(UserWarning, match="2 of 4 rows are no packets"):
        trace = read("", "({}) can0 {}", [0.1] * 4, frames, slot_length=0.1, times_are_gaps=True)
    assert trace.packets.tolist() == [[0, 3], [0, 1]]


def test_gaps_that_are_all_alike(read):
    with pytest.raises(InputError, match="stand still"):
        read("time,node", "{},{}", [0] + [0.01] * 399, load=1)


def test_rows_in_any_order_are_still_read(read):
    times, order = np.cumsum(GAPS) / 1e6, RNG.permutation(400)
    ordered = read("time,node", "{},{}", times, load=2)
    for rows in (np.arange(400)[::-1], np.argsort(NAMES, kind="stable")):
        assert read("time,node", "{},{}", times[rows], NAMES[rows], load=2) == ordered
    with pytest.warns(UserWarning, match="step back in time"):
        assert read("time,node", "{},{}", times[order], NAMES[order], load=2) == ordered
    shuffled = read("time,node", "{},{}", times[order], NAMES[order], load=2, times_are_gaps=False)
    assert shuffled == ordered


def test_a_clock_that_wraps_around(read):
    with pytest.warns(UserWarning, match="starts again about 7 times"):
        read("time,node", "{},{}", np.arange(400) % 50, ["a", "b"] * 200)


def night(start, zone, hours=4):
    """Three sensors that each send once a minute: their UTC times, local times and names."""
    moments = [start + timedelta(seconds=20 * k) for k in range(180 * hours)]
    local = [x.astimezone(ZoneInfo(zone)).replace(tzinfo=None) for x in moments]
    return np.array(moments), np.array(local), np.array(["a", "b", "c"] * 60 * hours)


NIGHTS = [
    (datetime(2024, 10, 26, 23, tzinfo=UTC), "Europe/Berlin", "02:00 comes twice"),
    (datetime(2024, 11, 3, 4, tzinfo=UTC), "America/New_York", "01:00 comes twice"),
    (datetime(2024, 3, 30, 23, tzinfo=UTC), "Europe/Berlin", "02:00 is missing"),
]


@pytest.mark.parametrize("order", ["as recorded", "newest first", "by terminal"])
@pytest.mark.parametrize(("start", "zone", "sign"), NIGHTS)
def test_a_night_in_which_the_clocks_change(read, start, zone, sign, order):
    moments, local, names = night(start, zone)
    rows = {"newest first": slice(None, None, -1), "by terminal": np.argsort(names, kind="stable")}
    rows = rows.get(order, slice(None))
    table = ("time,node", "{},{}", local[rows], names[rows])
    with pytest.raises(InputError, match=f"{sign}.*time_zone, such as {zone}"):
        read(*table, slot_length=40)
    trace = read(*table, slot_length=40, time_zone=zone.lower())
    assert trace == read("time,node", "{},{}", moments, names, slot_length=40)
    assert trace.span == 4 * 90


def test_a_repeated_hour_that_was_sorted_cannot_be_undone(read):
    _, local, names = night(*NIGHTS[0][:2])
    table = ("time,node", "{},{}", np.sort(local), names[np.argsort(local)])
    with pytest.raises(InputError, match="comes twice"):
        read(*table, slot_length=40)
    with pytest.raises(InputError, match="does not show which are of the second"):
        read(*table, slot_length=40, time_zone="Europe/Berlin")


def test_a_clock_that_never_changes(read):
    _, local, names = night(NIGHTS[2][0], "UTC")
    assert read("time,node", "{},{}", local, names, slot_length=40).span == 4 * 90
    with pytest.raises(InputError, match="02:00:00 never was in Europe/Berlin"):
        read("time,node", "{},{}", local, names, slot_length=40, time_zone="Europe/Berlin")
    with pytest.raises(InputError, match="such as 'Europe/Berlin'"):
        read("time,node", "{},{}", local, names, slot_length=40, time_zone="Europe/Berln")


@pytest.mark.parametrize(
    ("header", "scale", "options", "question"),
    [
        ("time_ns,node", 1e-3, {"load": 2}, "packets a second"),
        ("time,node", 1, {"slot_length": 0.01}, "Nothing shows the unit"),
        ("time,node", 1e6, {"slot_length": 1, "time_unit": "s"}, "spans .* years"),
        ("time,node", 1e-6, {"slot_length": 10}, "Is slot_length in seconds"),
    ],
)
def test_a_unit_that_makes_the_rate_absurd(read, header, scale, options, question):
    table = (header, "{:f},{}", np.cumsum(GAPS) * scale)
    with pytest.raises(InputError, match=question):
        read(*table, **options)
    with warnings.catch_warnings(action="ignore"):
        assert read(*table, **options, as_read=True).rows == 400


def test_a_spreadsheets_dates(read):
    table = ("time,node", "{:.10f},{}", 45_365.4 + np.arange(400) * 10 / 86_400)
    with pytest.raises(InputError, match="count of days"):
        read(*table, slot_length=10)
    assert read(*table, slot_length=10, time_unit="days") == read("t,node", "{},{}", range(400))


def test_nearly_as_many_terminals_as_rows(read):
    with pytest.raises(InputError, match=r"terminals in 400 rows.*terminal_column"):
        read("time,sensor", "{},{:.2f}", range(400), RNG.normal(20, 3, 400))
