"""Times that are numbers: their decimal mark, and their unit."""

import re
import warnings

import numpy as np

from aoi_gym.support.errors import InputError
from aoi_gym.traces.cells import BadRows, Cells, Times
from aoi_gym.traces.options import SECONDS_IN, LogOptions
from aoi_gym.traces.question import Question

_NUMBER = re.compile(
    r"[-+]?([0-9]{1,3}([.,' \xa0\u202f][0-9]{3})+|[0-9]+|(?=[.,][0-9]))([.,][0-9]+|\.)?"
    r"([eE][-+]?[0-9]+)?"
)
_DIGITS_AND_MARKS = re.compile(r"[-+]?[.,]?[0-9][0-9.,' \xa0\u202f]*([eE][-+]?[0-9]+)?")
_PLAIN = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?")
_ONLY_PLAIN = re.compile(r"[-+0-9.]*")
_EPOCHS = (7.9e8, 2.85e9)  # seconds from 1970 to 1995, and to 2060
_SERIAL_DAYS = (36_526, 54_789)  # a spreadsheet's dates from 2000 to 2050
_SERIAL_DAY_OF_1970 = 25_569
_UNIT_NAMES = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text))


class NumberReader:
    """Collects chunks. One that does not show its decimal mark waits for one that does."""

    def __init__(self, options: LogOptions, bad_rows: BadRows, delimiter: str, unit: str | None):
        self._options, self._bad_rows, self._delimiter = options, bad_rows, delimiter
        self._decimal, self._unit = options.decimal, options.time_unit or unit
        self._chunks: list[Cells | tuple[np.ndarray, np.ndarray]] = []
        self._first, self._first_fraction = "", ""

    def add(self, cells: Cells) -> None:
        self._first = self._first or cells.place(0)
        self._chunks.append(self._read(cells) or cells)

    def _read(self, cells: Cells) -> tuple[np.ndarray, np.ndarray] | None:
        texts = self._with_points(cells)
        if texts is None:
            return None
        is_read = np.ones(len(texts), bool)
        values = _quickly(texts)
        if values is None:
            is_read = np.array([bool(_PLAIN.fullmatch(text)) for text in texts])
            self._bad_rows.among(cells, ~is_read, "is not a number, as the others are. Mend it.")
            texts = [text if ok else "0" for text, ok in zip(texts, is_read, strict=True)]
            values = _quickly(texts) if _quickly(texts) is not None else np.array(texts, np.float64)
        assert values is not None
        if not self._first_fraction and (is_broken := values % 1 != 0).any():
            self._first_fraction = cells.place(int(np.argmax(is_broken)))
        return values, is_read

    def _with_points(self, cells: Cells) -> list[str] | None:
        """The numbers with decimal points, and without marks for thousands."""
        texts, joined = cells.texts, "".join(cells.texts)
        if re.search(r"[' \xa0\u202f]", joined):
            texts = [re.sub(r"(?<=\d)[' \xa0\u202f](?=\d{3}\b)", "", text) for text in texts]
        if "," not in joined and "." not in joined:
            return texts
        self._decimal = self._decimal or self._shown_decimal(texts, has_commas="," in joined)
        if self._decimal is None:
            return None
        thousands = "," if self._decimal == "." else "."
        if thousands in joined:
            grouped = re.compile(
                rf"[-+]?[1-9]\d{{0,2}}(?:[{thousands}]\d{{3}})+(?:[{self._decimal}]\d*)?"
            )
            wrong = np.array(
                [
                    thousands in x
                    and bool(_DIGITS_AND_MARKS.fullmatch(x))
                    and not grouped.fullmatch(x)
                    for x in texts
                ]
            )
            if wrong.any():
                cause = f"does not mark decimals with {self._decimal!r}, as the rest does."
                cells.refuse(wrong, f"{cause} Use one mark throughout.")
            texts = [text.replace(thousands, "") for text in texts]
        return [text.replace(",", ".") for text in texts] if self._decimal == "," else texts

    def _shown_decimal(self, texts: list[str], has_commas: bool) -> str | None:
        if not has_commas and self._delimiter in (",", " "):
            return "."
        numbers = [text for text in texts if is_number(text) and re.search("[.,]", text)]
        for text in numbers:
            marks = re.findall("[.,]", text)
            if len(marks) > 1 and len(set(marks)) == 1:  # only thousands repeat
                return "," if marks[0] == "." else "."
            if not re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", text):
                return str(marks[-1])
        return None if numbers else "."

    def times(self) -> Times:
        read = []
        for chunk in self._chunks:
            if isinstance(chunk, Cells) and not (late := self._read(chunk)):
                chunk.refuse(
                    np.array([bool(re.search("[.,]", text)) for text in chunk.texts]),
                    "may mark decimals or thousands. Set decimal to '.' or ',', whichever marks "
                    "decimals in this log.",
                    [{"decimal": "."}, {"decimal": ","}],
                )
            read.append(late if isinstance(chunk, Cells) else chunk)
        values, is_read = (np.concatenate(each) for each in zip(*read, strict=True))
        kept = values if is_read.all() else values[is_read]
        if self._unit == "days":
            return _from_days(values, is_read)
        epoch = epoch_unit(kept) if len(kept) else None
        unit = self._unit or epoch
        if unit is None and len(kept):
            self._name_any_doubt(kept)
        is_dated = unit is not None and unit == epoch
        description = "numbers, taken for seconds or slots"
        if unit:
            description = _UNIT_NAMES[unit] + " since 1970" * is_dated
        needs_slots = self._first_fraction and f"{self._first_fraction} is not a slot number."
        if self._options.time_unit:
            needs_slots = f"time_unit is {self._options.time_unit}, so times are no slot numbers."
        known = (description, needs_slots or None, is_dated)
        return Times(values, is_read, SECONDS_IN[unit or "s"], *known, has_unit=bool(unit))

    def _name_any_doubt(self, values: np.ndarray) -> None:
        if self._options.slot_length and np.abs(values).max() > 1e10:
            raise Question(
                f"{self._first} is too large for seconds, and is no recent date in any unit. Set "
                "time_unit to s, ms, us or ns.",
                ({"time_unit": unit} for unit in SECONDS_IN),
            )
        if values.dtype.kind == "i" and 0 <= values.min() < values.max() - 1000 < 239_000:
            some = np.unique(values[:100_000])
            if len(some) > 100 and (some % 100 < 60).all() and (some % 10 > 0).mean() > 0.5:
                warnings.warn(
                    f"{self._first} and all the others end in 00 to 59, as a clock without colons "
                    "does. They are read as plain numbers. If they are a clock, add the colons.",
                    stacklevel=2,
                )


def may_be_spreadsheet_dates(values: np.ndarray) -> bool:
    return bool(_SERIAL_DAYS[0] < values.min() <= values.max() < _SERIAL_DAYS[1])


def _from_days(days: np.ndarray, is_read: np.ndarray) -> Times:
    """To the millisecond, which is as far as a spreadsheet's dates are exact."""
    if np.abs(days).max() > 10**5:
        raise InputError(f"{np.abs(days).max():g} days are centuries. Check time_unit.")
    is_dated = bool(is_read.any()) and may_be_spreadsheet_dates(days[is_read])
    values = np.round((days - is_dated * _SERIAL_DAY_OF_1970) * 86_400_000).astype(np.int64) * 10**6
    no_slots = "time_unit is days, so times are no slot numbers."
    return Times(values, is_read, 1e-9, "days", no_slots, is_dated, is_local=is_dated)


def _quickly(texts: list[str]) -> np.ndarray | None:
    """``None`` unless every text is plain digits, with a sign or a point."""
    joined = "".join(texts)
    try:
        if _ONLY_PLAIN.fullmatch(joined):
            return np.array(texts, np.float64 if "." in joined else np.int64)
    except (ValueError, OverflowError):
        pass
    return None


def epoch_unit(values: np.ndarray) -> str | None:
    """The unit in which they are all recent dates."""
    ends = np.array([values.min(), values.max()], np.float64)
    fitting = (
        u
        for u, size in SECONDS_IN.items()
        if _EPOCHS[0] < min(ends * size) <= max(ends * size) < _EPOCHS[1]
    )
    return next(fitting, None)
