"""Local times, and the nights in which clocks go back or forward by an hour."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from aoi_gym.support.errors import InputError

_HOUR = 3600 * 10**9  # nanoseconds
# One zone for each of the common rules of summer time. All change between 23:00 and 04:00.
_USUAL_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "Australia/Sydney"),
    *("Pacific/Auckland", "America/Santiago", "America/Mexico_City", "America/Sao_Paulo"),
    *("Asia/Jerusalem", "Asia/Tehran", "Africa/Cairo"),
)
_NEIGHBOURS = np.array([-2, -1, 1, 2])  # the hours beside which an hour's rows are counted


def wall_clock(nanoseconds: int) -> datetime:
    return datetime(1970, 1, 1) + timedelta(microseconds=int(nanoseconds) // 1000)


def in_utc(local: np.ndarray, terminals: np.ndarray, zone: str) -> np.ndarray:
    """Nanoseconds of a zone's clock as those of UTC. Rows' order tells a repeated hour's halves."""
    import pandas as pd

    clocks = pd.DatetimeIndex(local.astype("datetime64[ns]"))
    early, late = (
        clocks.tz_localize(zone, ambiguous=np.full(len(local), is_early), nonexistent="NaT")
        for is_early in (True, False)
    )
    if early.hasnans:
        raise InputError(
            f"{wall_clock(local[early.isna().argmax()])} never was in {zone}, whose clocks went "
            "forward then. Check time_zone, or give UTC if the log's clock never changes."
        )
    ends = [
        np.array(each.tz_convert(None), "datetime64[ns]").view(np.int64) for each in (early, late)
    ]
    instants, repeated = np.minimum(*ends), np.flatnonzero(ends[0] != ends[1])
    for hour in np.unique(local[repeated] // _HOUR):
        rows = repeated[local[repeated] // _HOUR == hour]
        second = rows[_is_second_pass(local, terminals, rows)]
        instants[second] = np.maximum(*ends)[second]
    return instants


def _is_second_pass(local: np.ndarray, terminals: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """For the rows of a repeated hour: whether each came after the clocks went back."""
    times, is_newest_first = local[rows], np.sign(np.diff(local)).sum() < 0
    if is_newest_first:
        return ~_is_second_pass(-local, terminals, rows)
    # The clock falls back once in the whole file, or else once in each terminal's own rows.
    for groups in (np.zeros(len(rows), int), terminals[rows]):
        is_second = np.zeros(len(rows), bool)
        for group in np.unique(groups):
            own = np.flatnonzero(groups == group)
            (falls,) = np.nonzero(np.diff(times[own]) < -_HOUR / 6)
            if len(falls) != 1:
                break
            is_second[own[falls[0] + 1 :]] = True
        else:
            return is_second
    begins_in_it, ends_in_it = local.min() == times.min(), local.max() == times.max()
    if (begins_in_it or ends_in_it) and not _is_doubled(local, abs(int(times[0])) // _HOUR):
        return np.full(len(rows), begins_in_it)
    raise InputError(
        f"The hour of {wall_clock(abs(times[0])):%Y-%m-%d %H:%M} came twice, and the rows' order "
        "does not show which are of the second. Export the times in UTC or with their offsets, or "
        "leave out that night."
    )


def _count_and_expectation(local: np.ndarray, hour: int) -> tuple[int, float, float]:
    """An hour's rows, how many its neighbours suggest, and the noise of that."""
    hours = hour + np.r_[0, _NEIGHBOURS]
    counts = np.array([np.count_nonzero(local // _HOUR == each) for each in hours])
    ends = np.clip(np.stack([hours, hours + 1]) * _HOUR, local.min(), local.max())
    covered = (ends[1] - ends[0]) / _HOUR
    if covered[1:].sum() < 0.25:
        return counts[0], counts[0], np.inf
    expected = counts[1:].sum() / covered[1:].sum() * covered[0]
    is_periodic = covered.min() == 1 and np.ptp(counts[1:]) == 0
    return counts[0], expected, 0.0 if is_periodic else expected**0.5


def _is_doubled(local: np.ndarray, hour: int) -> bool:
    count, expected, noise = _count_and_expectation(np.abs(local), hour)
    return expected > 0 and count >= expected + max(expected / 2, 3 * noise)


def _is_empty(local: np.ndarray, hour: int) -> bool:
    count, expected, noise = _count_and_expectation(local, hour)
    return count == 0 and expected > 0 and expected >= 3 * noise


def _zones_changing(hour: int, going_back: bool) -> list[str]:
    """Python gives a repeated or skipped time two offsets, whose order tells which it is."""
    middle, found = wall_clock(hour * _HOUR + _HOUR // 2), []
    for name in _USUAL_ZONES:
        first, second = (ZoneInfo(name).utcoffset(middle.replace(fold=fold)) for fold in (0, 1))
        if first is not None and second is not None and first != second:
            found += [name] * ((first > second) == going_back)
    return found


def clock_change(local: np.ndarray) -> tuple[datetime, bool, list[str]] | None:
    """An hour that the log has twice or lacks, whether twice, and some zones that changed then."""
    present, steps = np.unique(local // _HOUR), np.diff(local)
    if np.sign(steps).sum() < 0:
        return clock_change(local[::-1])
    # A lone fall of most of an hour is a sign even on a night in which no zone of ours changed.
    falls = np.flatnonzero((steps < -_HOUR * 2 // 3) & (local[1:] // _HOUR == local[:-1] // _HOUR))
    if len(present) > 1 and len(falls) == 1 == np.count_nonzero(steps < -_HOUR // 6):
        hour = int(local[falls[0]] // _HOUR)
        return wall_clock(hour * _HOUR), True, _zones_changing(hour, True)
    hours = np.union1d(present, present[:-1] + 1)
    for hour in hours[(hours + 1) % 24 < 5].tolist():
        for going_back, shows in ((True, _is_doubled), (False, _is_empty)):
            if (zones := _zones_changing(hour, going_back)) and shows(local, hour):
                return wall_clock(hour * _HOUR), going_back, zones
    return None
