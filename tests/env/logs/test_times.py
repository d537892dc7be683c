"""Times are read exactly, or the doubt is named."""

from datetime import UTC, datetime, timedelta, timezone

import pytest
from hypothesis import given
from hypothesis import strategies as st

from aoi_gym import InputError, Trace

pytestmark = pytest.mark.filterwarnings("ignore:.*come in heaps")
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def slots_of(folder, times, header="time\tnode", **options):
    path = folder / "log.tsv"
    path.write_text("\n".join([header, *(f"{time}\ta" for time in times)]), encoding="utf-8")
    return Trace(path, **options).packets[0].tolist()


@pytest.mark.parametrize(
    ("earlier", "later"),
    [
        ("2024-02-01 13-45-00", "2024-02-01 13-45-01"),
        ("2024-02-01_13.45.00", "2024-02-01_13.45.01"),
        ("12:34.0", "12:35.0"),
        ("2024-03-31 01:59:59 GMT+1", "2024-03-31 03:00:00 GMT+2"),
        ("2024-03-31 01:59:59 CET", "2024-03-31 03:00:00 CEST"),
        ("2024-03-10 01:59:59 -0500", "2024-03-10 03:00:00 -04:00"),
        ("20240201134559", "20240201134600"),
        ("20240201134559000", "20240201134600000"),
        ("02/13/2024 11:59:59 PM", "02/14/2024 12:00:00 AM"),
        ("02/13/2024 11:59:59 AM", "02/13/2024 12:00:00 PM"),
        ("2024-02-28 23:59:59", "2024-02-29"),
        ("Feb  1 23:59:59", "Feb  2 00:00:00"),
        ("99:59:59", "100:00:00"),
    ],
)
def test_one_second_apart(tmp_path, earlier, later):
    assert slots_of(tmp_path, [earlier, later], slot_length=1) == [0, 1]


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["24/02/01 23:59:59", "24/02/02 00:00:00"], "year first or last.*year_first"),
        (["2024-02-01 13:45:00", "2024-02-01 13:45:01 roughly"], "line 3"),
        (["2024-02-01 13:45:00 CET", "2024-02-01 13:45:01 XYT"], "line 3"),
        (["2024-02-01 13:45:00 IST", "2024-02-01 13:45:01 UTC"], "several zones"),
        (["2023-02-28 13:45:00", "2023-02-29 13:45:00"], "line 3"),
        (["2024-02-01 13:45:00", "2024-02-01 13:61:00"], "line 3"),
        (["Dec 31 23:59:59", "Jan  1 00:00:00"], "no year"),
        (["59:59.0", "00:00.0"], "next hour"),
        ([50_000_000_000, 50_000_000_500], "time_unit"),
    ],
)
def test_a_doubt_is_named(tmp_path, times, message):
    with pytest.raises(InputError, match=message):
        slots_of(tmp_path, times, slot_length=1)


def test_a_spreadsheets_days_are_named(tmp_path):
    with pytest.warns(UserWarning, match="count of days"):
        slots_of(tmp_path, [45335.99988, 45336.00012], slot_length=1)


def test_the_year_may_be_first(tmp_path):
    times = ["24/02/01 23:59:59", "24/02/02 00:00:00"]
    assert slots_of(tmp_path, times, slot_length=1, year_first=True) == [0, 1]


@pytest.mark.parametrize("header", ["date,time,node", "Datum,time,node"])
def test_a_date_in_its_own_column(tmp_path, header):
    rows = [f"2024-02-0{day},{hour}:00:00,{x}" for day in "123" for hour in (10, 16) for x in "ab"]
    (tmp_path / "log.csv").write_text("\n".join([header, *rows]))
    trace = Trace(tmp_path / "log.csv", slot_length=3600)
    assert (trace.packets.shape[1], trace.span) == (12, 55)


@pytest.mark.parametrize("per_second", [10**3, 10**6, 10**9])
def test_an_epoch_is_recognised(tmp_path, per_second):
    times = [1_700_000_000 * per_second + k * per_second // 2 for k in range(21)]
    assert slots_of(tmp_path, times, slot_length=0.1) == list(range(0, 101, 5))


@pytest.mark.parametrize(
    "told", [{"time_unit": "ms"}, {"header": "time_ms\tnode"}, {"header": "Time (ms)\tnode"}]
)
def test_a_unit_is_told(tmp_path, told):
    assert slots_of(tmp_path, [0, 500, 1700], slot_length=0.1, **told) == [0, 5, 17]


DATES = [
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%Y-%b-%d"),
    *("%d.%m.%Y", "%d/%m/%Y", "%d-%m-%y", "%m/%d/%Y", "%m/%d/%y", "%y/%m/%d"),
    *("%b %d, %Y", "%B %d %Y", "%d %b %Y", "%d-%b-%y", "%a, %d %b %Y", "%A %d %B %Y"),
]
CLOCKS = ["%H:%M:%S{}", "%H-%M-%S{}", "%H.%M.%S{}", "%H%M%S{}", "%I:%M:%S{} %p"]
ZONES = ["", "%z", " %z", " UTC%z", " GMT%z"]
instants = st.lists(
    st.datetimes(datetime(2001, 1, 1), datetime(2059, 1, 1), timezones=st.just(UTC)),
    min_size=2,
    max_size=6,
)


def expected(moments, step):
    slots = sorted({(moment - EPOCH) // step for moment in moments})
    return [slot - slots[0] for slot in slots]


@pytest.mark.parametrize("date", DATES)
@given(
    moments=instants,
    between=st.sampled_from(" T_"),
    clock=st.sampled_from(CLOCKS),
    fraction=st.sampled_from(["", ".%f", ",%f"]),
    zone=st.sampled_from(ZONES),
    data=st.data(),
)
def test_every_spelling_is_read_back(
    tmp_path_factory, date, moments, between, clock, fraction, zone, data
):
    offsets = st.integers(-48, 56).map(lambda k: timezone(timedelta(minutes=15 * k)))
    pattern = date + between + clock.format(fraction) + zone
    texts = [x.astimezone(data.draw(offsets) if zone else UTC).strftime(pattern) for x in moments]
    step = timedelta(microseconds=1) if fraction else timedelta(seconds=1)
    order = {"day_first": date.startswith("%d"), "year_first": date.startswith("%y")}
    found = slots_of(
        tmp_path_factory.mktemp("log"), texts, slot_length=step.total_seconds(), **order
    )
    assert found == expected(moments, step)


@given(instants, st.sampled_from([1, 10**3, 10**6, 10**9]))
def test_every_epoch_is_read_back(tmp_path_factory, moments, per_second):
    times = [(x - EPOCH) // timedelta(microseconds=1) * per_second // 10**6 for x in moments]
    found = slots_of(
        tmp_path_factory.mktemp("log"), times, slot_length=0.5 if per_second > 1 else 1
    )
    assert found == expected(moments, timedelta(seconds=0.5 if per_second > 1 else 1))
