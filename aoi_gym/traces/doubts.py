"""Signs that a log has been misread. Each is a question to the user, and ``as_read`` ends them."""

import re
from collections.abc import Iterator

import numpy as np

from aoi_gym.traces.layout import plain
from aoi_gym.traces.log import Log
from aoi_gym.traces.numbers import may_be_spreadsheet_dates
from aoi_gym.traces.options import SECONDS_IN, LogOptions
from aoi_gym.traces.question import Question
from aoi_gym.traces.zones import clock_change

_SAMPLE = 200_000  # rows, which bounds the time and the memory
_FEW_ROWS = 20  # of which little can be said
_AS_READ = {"as_read": True}
_GAPS_OR_TIMES = ({"times_are_gaps": True}, {"times_are_gaps": False})
_GAP_WORDS = re.compile("delta|gap|diff|previous|interarrival|interval|^(dt|iat)(s|ms|us|ns)?$")
# In seconds. Few terminals report faster than the first, or slower than the second.
_SHORTEST_GAP, _LONG_GAP, _LONGEST_SPAN = 2e-6, 1000.0, 100 * 3.15e7


def questions(log: Log, options: LogOptions, has_seconds: bool) -> Iterator[Question]:
    """Without ``has_seconds``, the times are to be slot numbers."""
    if options.as_read:
        return
    if not (options.keep or options.min_packets):
        yield from _too_many_terminals(log)
    if options.times_are_gaps is None:
        yield from _steps_back(log, has_seconds)
    if log.times.is_local and (change := clock_change(log.times.values)):
        hour, is_repeated, zones = change
        yield Question(
            f"Its times have no zone, and the hour from {hour:%Y-%m-%d %H:%M} "
            f"{'comes twice' if is_repeated else 'is missing'}. Did the clocks change then? If so, "
            f"set time_zone, such as {(zones or ['Europe/Berlin'])[0]}. If not, set it to UTC.",
            ({"time_zone": zone} for zone in [*zones, "UTC"]),
        )
    if (
        not log.times.has_unit
        and log.times.needs_slots
        and may_be_spreadsheet_dates(log.times.values)
    ):
        rows_each = len(log.terminals) / len(log.names)
        slots = np.ptp(log.times.values) / (options.slot_length or 1e-9)
        yield Question(
            f"Its times, such as {log.times.values[0]}, may be a spreadsheet's count of days. Are "
            "they? Then set time_unit to days. If they are seconds, set it to s.",
            [{"time_unit": "days"}, {"time_unit": "s"}],
            may_wait=rows_each < 5 or slots > rows_each,
        )
    if has_seconds and len(log.terminals) >= _FEW_ROWS:
        yield from _absurd_rate(log, options)


def _too_many_terminals(log: Log) -> Iterator[Question]:
    rows, count = len(log.terminals), len(log.names)
    if rows >= _FEW_ROWS / 2 and count > (0.6 if rows >= 2 * _FEW_ROWS else 0.8) * rows:
        yield Question(
            f"It has {count:,} terminals in {rows:,} rows, such as {list(log.names[:3])}. Is that "
            "column a reading or a counter? Then set terminal_column. If not, set as_read.",
            [_AS_READ],
        )


def _own_steps(log: Log) -> np.ndarray:
    """From each of the first rows to the same terminal's next, in the file's order."""
    terminals = log.terminals[:_SAMPLE]
    order = np.argsort(terminals, kind="stable")
    return np.diff(log.times.values[order])[np.diff(terminals[order]) == 0]


def _is_jumbled(steps: np.ndarray, values: np.ndarray) -> bool:
    """Whether many steps go each way, and far. Newest first is an order too."""
    back, forward = np.count_nonzero(steps < 0), np.count_nonzero(steps > 0)
    if min(back, forward) <= 0.2 * (back + forward):
        return False
    return np.median(np.abs(steps[steps != 0])) > 0.1 * np.ptp(np.quantile(values, [0.25, 0.75]))


def _look_like_gaps(values: np.ndarray, has_seconds: bool) -> bool:
    """Shuffled times spread evenly over their span. Gaps heap up, and often begin with a 0."""
    count, spread = len(values), np.sort(values - values.min()) / np.ptp(values)
    # This is Kolmogorov's distance from an even spread, and its critical value at 1%.
    is_uneven = np.abs(spread - np.linspace(0, 1, count)).max() > max(0.3, 1.63 / count**0.5)
    if not has_seconds:  # Slot numbers are mostly a program's own, in any order that suited it.
        return is_uneven and count >= 5 * _FEW_ROWS
    return is_uneven or (count >= _FEW_ROWS and values[0] == 0 < values[1:].min())


def _steps_back(log: Log, has_seconds: bool) -> Iterator[Question]:
    values, layout, own = log.times.values[:_SAMPLE], log.layout, _own_steps(log)
    steps = np.diff(values)
    can_be_gaps = not log.times.is_dated and values.min() >= 0
    # A capture is in the order of time, so a few rows of one are enough to tell.
    is_told = layout.form != "table" or bool(_GAP_WORDS.search(plain(layout.heading)))
    is_jumbled = _is_jumbled(steps, values) and (len(own) < 4 or _is_jumbled(own, values))
    stands_still = len(own) >= _FEW_ROWS and np.ptp(values[1:]) == 0 < values[1]
    restarts = np.count_nonzero(
        own * np.sign(np.median(own) if len(own) else 0) < -np.ptp(values) / 3
    )
    if stands_still and can_be_gaps:
        sign, is_sure = "Its times stand still", True
    elif is_jumbled and len(values) >= (4 if is_told else _FEW_ROWS / 2):
        sign = f"{np.mean(steps < 0):.0%} of its rows step back in time"
        is_sure = is_told or _look_like_gaps(values, has_seconds)
    elif restarts >= 3 * len(log.names) and len(own) >= _FEW_ROWS:
        yield Question(
            f"Its clock starts again about {restarts / len(log.names):.0f} times, so its parts "
            "would be laid over each other. Does it wrap around, or lack the date? Then make the "
            "times rise. If the rows are only out of order, set as_read.",
            [_AS_READ],
            may_wait=True,
        )
        return
    else:
        return
    if can_be_gaps:
        yield Question(
            f"{sign}. Is each the gap since the row before? Then set times_are_gaps. If they are "
            "times in any order, set it to false. If they are neither, set time_column.",
            _GAPS_OR_TIMES,
            may_wait=not is_sure,
        )
    else:
        yield Question(
            f"{sign}. Is that the right column? If not, set time_column. If the rows are only out "
            "of order, set as_read.",
            [_AS_READ],
            may_wait=True,
        )


def _absurd_rate(log: Log, options: LogOptions) -> Iterator[Question]:
    times, slot = log.times, options.slot_length
    span = float(np.ptp(times.values)) * times.seconds
    rows_each = len(log.terminals) / len(log.names)
    if not span:
        return
    steps = np.abs(_own_steps(log))
    gap = min(
        span / rows_each, np.median(steps[steps > 0]) * times.seconds if steps.any() else span
    )
    units = [{"time_unit": unit} for unit in SECONDS_IN] * (not times.is_dated)
    read = f"Its times are read as {times.description}, so"
    ask = "Is the unit right? If not, set time_unit. If so, set as_read."
    if span / rows_each < _SHORTEST_GAP:
        message = f"{read} each terminal sends {rows_each / span:.2g} packets a second. {ask}"
        yield Question(message, units or [_AS_READ])
    elif span > _LONGEST_SPAN and not times.is_dated:
        message = f"{read} it spans {span / 3.15e7:,.0f} years. {ask}"
        yield Question(message, units, may_wait=not (slot or times.has_unit))
    elif slot and span < 3 * slot and rows_each >= 50:
        yield Question(
            f"{read} all {len(log.terminals):,} rows lie within {span:.3g} s, and a slot is "
            f"{slot:g} s. Is slot_length in seconds? {ask}",
            [_AS_READ],
        )
    elif not times.has_unit and gap >= _LONG_GAP * max(slot or 1, 1):
        yield Question(
            f"Nothing shows the unit of its times. In seconds, a terminal would send once in "
            f"{gap:,.0f} s. Are they seconds? Set time_unit to s, ms, us or ns.",
            units,
            may_wait=not slot or gap < 1e5 * slot,
        )
