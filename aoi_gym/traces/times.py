"""From a log's times, as text, to slot numbers. What could be read two ways is refused."""

import re
import warnings
from typing import NoReturn

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from aoi_gym.support.errors import InputError
from aoi_gym.traces.options import LogOptions

_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,' \xa0\u202f]*([eE][-+]?\d+)?")
_CLOCK = re.compile(r"\d{1,2}:\d\d.*")
_DAY_AND_MONTH = r"^(\d{1,2})([/.-])(\d{1,2})[/.-](\d{4}|\d\d)\b"
_ZONE = r"(?:Z|UTC|GMT|:\d\d(?:\.\d+)? ?[-+]\d\d(?::?\d\d)?)$"
_YEAR_AND_MONTH = r"^\d{4}(?:[-/.](?:0?[1-9]|1[0-2])[-/.]\d|\d{4}T)"
_MONTH_NAME = r"(?i)jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"


def _refuse(texts: pd.Series, wrong: "pd.Series | np.ndarray", cause: str) -> NoReturn:
    culprits = texts[np.asarray(wrong)]
    raise InputError(f"On line {culprits.index[0]}, the time {culprits.iloc[0]!r} {cause}")


class TimeReader:
    """Collects chunks of times. One that does not show how to read it waits for one that does."""

    def __init__(self, options: LogOptions, delimiter: str) -> None:
        self._slot_length, self._delimiter = options.slot_length, delimiter
        self._decimal, self._day_first = options.decimal, options.day_first
        self._numeric: bool | None = None
        self._zoned: bool | None = None
        self._last_hour = 0
        self._chunks: list[np.ndarray | pd.Series] = []

    def add(self, times: list[str], lines: list[int]) -> None:
        texts = pd.Series(times, index=lines, dtype=object)
        if self._numeric is None:
            self._numeric = bool(_NUMBER.fullmatch(times[0])) and not re.match(
                _DAY_AND_MONTH, times[0]
            )
        slots = self._read(texts, last_chance=False)
        self._chunks.append(texts if slots is None else slots)

    def slots(self) -> np.ndarray:
        read = [
            self._read(chunk, last_chance=True) if isinstance(chunk, pd.Series) else chunk
            for chunk in self._chunks
        ]
        return np.concatenate([slots for slots in read if slots is not None])

    def _read(self, texts: pd.Series, last_chance: bool) -> np.ndarray | None:
        if self._numeric:
            plain = self._plain_numbers(texts, last_chance)
            return None if plain is None else self._slots_of_numbers(plain, texts)
        plain = self._plain_dates(texts, last_chance)
        return None if plain is None else self._slots_of_timestamps(plain, texts)

    def _plain_numbers(self, texts: pd.Series, last_chance: bool) -> pd.Series | None:
        """The numbers with decimal points, and without marks for thousands."""
        joined = "".join(texts)
        if re.search(r"[' \xa0\u202f]", joined):
            texts = texts.str.replace(r"(?<=\d)[' \xa0\u202f](?=\d{3}\b)", "", regex=True)
        if "," not in joined and "." not in joined:
            return texts
        if self._decimal is None:
            self._decimal = self._shown_decimal(texts, has_commas="," in joined)
        if self._decimal is None:
            if last_chance:
                _refuse(texts, texts.str.contains("[.,]"), "may mark decimals or thousands. Set "
                        "decimal to '.' or ',', whichever marks decimals in this log.")  # fmt: skip
            return None
        thousands = "," if self._decimal == "." else "."
        if thousands in joined:
            grouped = rf"[-+]?[1-9]\d{{0,2}}(?:[{thousands}]\d{{3}})+(?:[{self._decimal}]\d*)?"
            wrong = texts.str.contains(thousands, regex=False) & ~texts.str.fullmatch(grouped)
            if wrong.any():
                _refuse(texts, wrong, f"does not mark decimals with {self._decimal!r}, as the "
                        "rest does. Use one mark throughout.")  # fmt: skip
            texts = texts.str.replace(thousands, "")
        return texts.str.replace(",", ".") if self._decimal == "," else texts

    def _shown_decimal(self, texts: pd.Series, has_commas: bool) -> str | None:
        if not has_commas and self._delimiter == ",":
            return "."
        for text in texts:
            marks = re.findall("[.,]", text)
            if len(marks) > 1 and len(set(marks)) == 1:  # only thousands repeat
                return "," if marks[0] == "." else "."
            if marks and not re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", text):
                return str(marks[-1])
        return None

    def _slots_of_numbers(self, plain: pd.Series, texts: pd.Series) -> np.ndarray:
        numbers = pd.to_numeric(plain, errors="coerce").to_numpy()
        if not (finite := np.isfinite(numbers)).all():
            _refuse(texts, ~finite, "is not a number, as the first is. Mend or remove the row.")
        if self._slot_length is None:
            if (broken := numbers % 1 != 0).any():
                _refuse(texts, broken, "is not a slot number. For seconds, set slot_length.")
            slots = numbers
        else:
            # In floating point 0.3 / 0.1 is just under 3.
            quotient = plain.to_numpy().astype(np.float64) / self._slot_length
            slots = np.floor(quotient + 2 * np.spacing(np.abs(quotient)))
        if (huge := np.abs(slots) >= 2**53).any():
            _refuse(texts, huge, "is past slot 2^53. Give times as slot numbers or seconds.")
        return slots.astype(np.int64)

    def _plain_dates(self, texts: pd.Series, last_chance: bool) -> pd.Series | None:
        """The timestamps with numeric dates in ISO order, and with decimal points."""
        if _CLOCK.fullmatch(texts.iloc[0]):
            self._require_one_day(texts)
            texts = "1970-01-01 " + texts
        if "," in "".join(texts):
            texts = texts.str.replace(r"(:\d\d),(\d)", r"\1.\2", regex=True)
        local = texts.str.match(_DAY_AND_MONTH)
        if not local.any():
            return texts
        parts = texts[local].str.extract(_DAY_AND_MONTH + "(.*)")
        first, mark, second, year, clock = (parts[column] for column in range(5))
        if self._day_first is None:
            if (first.astype(int) > 12).any() or (mark == ".").all():
                self._day_first = True
            elif (second.astype(int) > 12).any():
                self._day_first = False
            elif not last_chance:
                return None
            elif (
                len(self._chunks) > 1
                or not local.all()
                or (first + "/" + second + "/" + year).nunique() > 1
            ):
                _refuse(texts, local, "may have the day or the month first. Set day_first.")
        day, month = (first, second) if self._day_first else (second, first)
        year = year.where(year.str.len() == 4, "20" + year)
        return texts.mask(local, year + "-" + month.str.zfill(2) + "-" + day.str.zfill(2) + clock)

    def _require_one_day(self, clocks: pd.Series) -> None:
        hours = pd.to_numeric(clocks.str.extract(r"^(\d+):")[0])
        hours = hours.where(~clocks.str.contains("[AP]M", case=False), hours % 12)
        hours += 12 * clocks.str.contains("PM", case=False)
        wraps = hours.diff().fillna(hours - self._last_hour) < -12
        if wraps.any():
            _refuse(clocks, wraps, "may be after midnight, or only out of order. Add the date.")
        self._last_hour = hours.iloc[-1]

    def _slots_of_timestamps(self, plain: pd.Series, texts: pd.Series) -> np.ndarray:
        nanoseconds = pd.Series(0, index=plain.index, dtype=np.int64)
        # The parser would take a missing month from today's date, and swap a 13th with the day.
        dated = plain.str.contains(f"{_MONTH_NAME}|{_YEAR_AND_MONTH}")
        left = plain[dated]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for spelling in ("ISO8601", "like the first", "mixed"):  # from fast to slow
                if len(left):
                    guess = guess_datetime_format(left.iloc[0]) if " " in spelling else spelling
                    read = pd.to_datetime(left, format=guess or "mixed", utc=True, errors="coerce")
                    read = read[read.dt.year.between(1700, 2200)]
                    nanoseconds[read.index] = read.dt.as_unit("ns").astype(np.int64)
                    left = left.drop(read.index)
        if len(left) or not dated.all():
            _refuse(texts, ~dated | texts.index.isin(left.index), "is no number or timestamp. "
                    "Write it like 17, 1.25 or 2024-02-01 13:45:00.250.")  # fmt: skip
        if self._slot_length is None:
            _refuse(texts, dated, "is a timestamp. Set slot_length, in seconds.")
        zoned = plain.str.contains(_ZONE)
        if self._zoned is None:
            self._zoned = bool(zoned.iloc[0])
        if (zoned != self._zoned).any():
            _refuse(texts, zoned != self._zoned, "and the first differ in having a time zone. "
                    "Give a zone on every row or on none.")  # fmt: skip
        return nanoseconds.to_numpy() // round(self._slot_length * 1e9)
