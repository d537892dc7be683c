"""Timestamps, as nanoseconds since 1970. What could be read two ways is refused."""

import warnings
from typing import NoReturn

import numpy as np

from aoi_gym.support.errors import InputError
from aoi_gym.traces.cells import BadRows, Cells, Times
from aoi_gym.traces.options import LogOptions
from aoi_gym.traces.question import Question
from aoi_gym.traces.spellings import Spelt, by_spelling

_SECOND = 10**9
_ZONE_HOURS = {
    **dict.fromkeys(("z", "ut", "utc", "gmt", "wet"), 0),
    **{"west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "msk": 3, "ist": 5.5},
    **{"hkt": 8, "sgt": 8, "awst": 8, "jst": 9, "kst": 9, "acst": 9.5, "acdt": 10.5},
    **{"aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "hst": -10, "akst": -9, "akdt": -8},
    **{"pst": -8, "pdt": -7, "mst": -7, "mdt": -6, "cst": -6, "cdt": -5, "est": -5, "edt": -4},
}
# Names that several zones have. Each is safe alone, or beside its other season's.
_SHARED_NAMES = {"cst": "cdt", "bst": "gmt", "ist": "ist"}
_ORDERS = {"day first": (2, 1, 0), "month first": (2, 0, 1), "year first": (0, 1, 2)}
_LEAP_YEAR = 2000  # for dates that have none
_UNKNOWN = "is no number or timestamp. Write it like 17, 1.25 or 2024-02-01 13:45:00.250."


def _days(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Since 1970, and whether there is such a date. Two digits are a year from 1969 to 2068."""
    year = np.where(year < 100, year + np.where(year < 69, 2000, 1900), year)
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    first, following = ((months + k).astype("datetime64[D]").astype(np.int64) for k in (0, 1))
    exists = (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    return first + day - 1, exists & (year >= 1700) & (year <= 2200)


class TimestampReader:
    """Collects chunks. Dates such as 01/02/24 wait for the end: any row may show their order."""

    def __init__(self, options: LogOptions, bad_rows: BadRows) -> None:
        self._options, self._bad_rows = options, bad_rows
        self._chunks: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self._local_dates: dict[int, str] = {}  # by their three numbers, with where each first is
        self._examples: dict[tuple[str, object], str] = {}  # where each trait is first seen
        self._marks: set[str] = set()
        self._last_clock: int | None = None

    def add(self, cells: Cells) -> None:
        count = len(cells.texts)
        instants, local = np.zeros(count, np.int64), np.zeros(count, np.int32)
        is_read = np.zeros(count, bool)
        for group in by_spelling(cells.texts):
            instants[group.rows], is_read[group.rows] = self._instants(group)
            if is_read[group.rows].any():
                self._note_traits(group, cells.place(group.rows[is_read[group.rows]][0]))
            if "first" in group.words:
                first, second, third = (group.numbers[key] for key in ("first", "second", "third"))
                local[group.rows] = (1 + first) * 10**6 + second * 10**4 + third
        self._bad_rows.among(cells, ~is_read, _UNKNOWN)
        local *= is_read
        for row in np.sort(np.unique(local, return_index=True)[1]):
            if local[row]:
                self._local_dates.setdefault(int(local[row]), cells.place(row))
        if ("form", "date") not in self._examples and is_read.any():
            self._require_no_wrap(cells, instants, is_read)
        self._chunks.append((instants, local, is_read))

    def _instants(self, group: Spelt) -> tuple[np.ndarray, np.ndarray]:
        words, numbers, zero = group.words, group.numbers, np.zeros(len(group.rows), np.int64)
        hour, minute, seconds = (numbers.get(key, zero) for key in ("hour", "minute", "seconds"))
        is_right = (minute < 60) & (seconds <= 60) & (words.get("zone", "z") in _ZONE_HOURS)
        if "half" in words:
            is_right &= (hour >= 1) & (hour <= 12)
            hour = hour % 12 + 12 * (words["half"] == "p")
        total = 3600 * hour + 60 * minute + seconds
        is_elapsed = "day" not in words and "first" not in words and "seconds" in words
        is_right &= (hour < 10**6) if is_elapsed else (total <= 86_400)
        offset = 3600 * numbers.get("zone_hours", zero) + 60 * numbers.get("zone_minutes", zero)
        is_right &= offset <= 14 * 3600
        total -= -offset if words.get("sign") == "-" else offset
        total -= round(3600 * _ZONE_HOURS.get(words.get("zone", "z"), 0))
        if "day" in words:
            days, exists = _days(
                numbers.get("year", zero + _LEAP_YEAR), numbers["month"], numbers["day"]
            )
            total, is_right = total + 86_400 * days, is_right & exists
        return total * is_right * _SECOND + numbers.get("fraction", zero), is_right

    def _note_traits(self, group: Spelt, place: str) -> None:
        words = group.words
        has_date = "day" in words or "first" in words
        traits = {
            "form": "date" if has_date else "clock" if "hour" in words else "minutes",
            "zoned": "zone" in words or "sign" in words,
            "zone": words.get("zone", "offset" if "sign" in words else None),
            "yearless": has_date and not {"year", "third"} & words.keys() and words["name"][:3],
            "short": not has_date and "seconds" not in words,
        }
        for trait in traits.items():
            self._examples.setdefault(trait, place)
        if "first" in words:
            self._marks.add(words["mark"])

    def _require_no_wrap(self, cells: Cells, instants: np.ndarray, is_read: np.ndarray) -> None:
        clocks, is_minutes = instants[is_read], ("form", "minutes") in self._examples
        steps = np.diff(clocks, prepend=clocks[0] if self._last_clock is None else self._last_clock)
        wraps = np.zeros(len(instants), bool)
        wraps[is_read] = steps < -(1800 if is_minutes else 12 * 3600) * _SECOND
        if wraps.any():
            cause = "in the next hour" if is_minutes else "after midnight"
            cells.refuse(
                wraps, f"may be {cause}, or only out of order. Add the date, and the hour."
            )
        self._last_clock = int(clocks[-1])

    def _seen(self, trait: str) -> dict[object, str]:
        return {value: place for (name, value), place in self._examples.items() if name == trait}

    def _require_one_kind(self) -> None:
        for trait, what in (("form", "a date or an hour"), ("zoned", "a time zone")):
            if len(places := list(self._seen(trait).values())) > 1:
                raise InputError(
                    f"{places[1]} and an earlier one differ in having {what}. Give it on every row "
                    "or on none."
                )
        zones, months = self._seen("zone"), self._seen("yearless")
        for name, partner in _SHARED_NAMES.items():
            if name in zones and zones.keys() - {name, partner}:
                raise InputError(
                    f"{zones[name]} is in one of several zones of that name. Give its offset."
                )
        for earlier, later in (("dec", "jan"), ("feb", "mar"), (False, "")):
            if earlier in months and (later in months or (not earlier and len(months) > 1)):
                place = months.get(later) or next(x for month, x in months.items() if month)
                raise InputError(f"{place} has no year, and which it is matters. Add the year.")
        if (short := self._seen("short").get(True)) and (self._options.slot_length or 60) < 60:
            warnings.warn(
                f"{short} is read as hours and minutes. For minutes and seconds, add the hour.",
                stacklevel=2,
            )

    def _order(self, dates: np.ndarray) -> tuple[str, np.ndarray]:
        """The one order in which the local dates can be meant, and their days."""
        parts = (dates // 10**6 - 1, dates // 10**4 % 100, dates % 10**4)
        places = list(self._local_dates.values())
        day_first, year_first = self._options.day_first, self._options.year_first
        orders = ["year first"] if year_first else ["day first", "month first"]
        if day_first is not None and not year_first:
            orders = [orders[not day_first]]
        if year_first is None and parts[2].max() < 100:
            orders.append("year first")
        read = {order: _days(*(parts[k] for k in _ORDERS[order])) for order in orders}
        possible = {order: days for order, (days, exists) in read.items() if exists.all()}
        if not possible:
            row = max(int(np.argmin(exists)) for _, exists in read.values())
            raise InputError(f"{places[row]} is no date in the order of the others. Mend it.")
        if self._marks == {"."} and "day first" in possible:
            possible.pop("month first", None)
        if len(dates) == 1:  # Nothing depends on it.
            return next(iter(possible.items()))
        if (days := possible.pop("year first", None)) is not None:
            if year_first:
                return "year first", days
            if all(np.ptp(days) < np.ptp(each) for each in possible.values()):
                _ambiguous(places[0], "the year first or last", "year_first")
        if len(possible) > 1:
            _ambiguous(places[0], "the day or the month first", "day_first")
        return next(iter(possible.items()))

    def times(self) -> Times:
        self._require_one_kind()
        description = "timestamps"
        if self._local_dates:
            dates = np.array(list(self._local_dates))
            order, days = self._order(dates)
            description, ascending = f"timestamps, {order}", np.argsort(dates)
            for instants, local, _ in self._chunks:
                own = ascending[np.searchsorted(dates, local[local > 0], sorter=ascending)]
                instants[local > 0] += days[own] * 86_400 * _SECOND
        form, first = next(iter(self._seen("form").items()), ("date", "No time can be read, so it"))
        description = {"clock": "times of day", "minutes": "minutes and seconds"}.get(
            str(form), description
        )
        values, is_read = (np.concatenate([chunk[k] for chunk in self._chunks]) for k in (0, 2))
        zoned = ", with zones" * (True in self._seen("zoned"))
        has_no_year = any(self._seen("yearless"))
        if has_no_year and self._options.time_zone not in (None, "UTC") and not zoned:
            raise InputError("Its dates have no year, which time_zone needs. Add the year.")
        is_dated, no_slots = form == "date", f"{first} is a timestamp."
        is_local = is_dated and not zoned
        return Times(values, is_read, 1e-9, description + zoned, no_slots, is_dated, is_local)


def _ambiguous(place: str, doubt: str, option: str) -> NoReturn:
    raise Question(f"{place} may have {doubt}. Set {option}.", [{option: True}, {option: False}])
