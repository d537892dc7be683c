"""Choosing how a log's times are read: as numbers, or as timestamps."""

import re
import warnings

from aoi_gym.traces.cells import BadRows, Cells
from aoi_gym.traces.numbers import NumberReader, is_number
from aoi_gym.traces.options import LogOptions
from aoi_gym.traces.spellings import parts_of
from aoi_gym.traces.timestamps import TimestampReader

_DATE = r"(19[7-9]\d|20\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"
_HOUR, _SIXTY = r"([01]\d|2[0-3])", r"[0-5]\d"
_ALL_DIGITS = re.compile(rf"{_DATE}({_HOUR}{_SIXTY}({_SIXTY}([.,]\d+|\d\d\d)?)?)?")
_DATE_AND_HOUR = re.compile(_DATE + _HOUR)
_SAMPLE = 1000  # rows


def is_time(text: str) -> bool:
    return is_number(text) or parts_of(text) is not None


def reader_for(
    cells: Cells, options: LogOptions, bad_rows: BadRows, delimiter: str, unit: str | None
) -> "NumberReader | TimestampReader":
    """By what most of the first chunk is."""
    sample = [text for text in cells.texts[:: 1 + len(cells.texts) // _SAMPLE] if is_time(text)]
    is_stamp = [not text.replace(".", "", 1).isdigit() and bool(parts_of(text)) for text in sample]
    if 2 * sum(is_stamp) >= len(sample):
        return TimestampReader(options, bad_rows)
    if not (options.time_unit or unit) and all(map(_ALL_DIGITS.fullmatch, sample)):
        if len(sample[0]) > 8 or options.slot_length or options.load:
            return _DigitsReader(options, bad_rows)
        _doubt(cells, "a date, but is read as a slot number. If it is one, set slot_length.")
    elif not (options.time_unit or unit) and all(map(_DATE_AND_HOUR.fullmatch, sample)):
        _doubt(cells, "a date and an hour, but is read as a number. If it is one, add the minutes.")
    return NumberReader(options, bad_rows, delimiter, unit)


def _doubt(cells: Cells, what: str) -> None:
    warnings.warn(f"{cells.place(0)} may be {what}", stacklevel=2)


class _DigitsReader(TimestampReader):
    """For 20240201134559, which may go on with three digits of milliseconds."""

    def add(self, cells: Cells) -> None:
        texts = [f"{x[:14]}.{x[14:]}" if len(x) == 17 and x.isdigit() else x for x in cells.texts]
        super().add(cells._replace(texts=texts))
