"""The plausible readings of a log whose header does not tell. Only ``inspect`` shows them."""

import re
from collections import Counter, deque
from itertools import islice
from typing import Any

import numpy as np

from aoi_gym.traces.layout import (
    DELIMITERS,
    columns_called,
    comma_may_be_decimal,
    is_comment,
    is_missing,
    number_of,
    plain,
    split,
)
from aoi_gym.traces.numbers import epoch_unit, is_number
from aoi_gym.traces.opening import Opened
from aoi_gym.traces.options import LogOptions
from aoi_gym.traces.spellings import parts_of
from aoi_gym.traces.times import is_time

_FIRST_LINES, _LAST_LINES = 20_000, 1000  # The last show a change in a log sorted by terminal.
_CELLS_TRIED = 200  # of a column
_FEW_ROWS = 20  # in which a terminal need not come again
_SAYS_TIME = re.compile(r"time|stamp|epoch|clock|^(date|when|zeit)")
_SAYS_TERMINAL = re.compile(
    r"(id|name|addr|address|eui|mac|topic|host|src|ip)$|^(node|mote|device|sender|station|terminal)"
)
Reading = dict[str, Any]  # options


class _Column:
    def __init__(self, cells: tuple[str, ...]) -> None:
        self._cells, self.distinct = cells, len(set(cells))
        tried = cells[:: 1 + len(cells) // _CELLS_TRIED]
        self.are_times = sum(map(is_time, tried)) >= 0.9 * len(tried)
        self.are_readings = all(is_number(x) or is_missing(x) for x in tried)
        self.has_holes = sum(map(is_missing, tried)) > 0.1 * len(tried)
        example = next(filter(is_time, tried), "")
        self.parts = {} if is_number(example) and "." not in example else parts_of(example) or {}
        numbers = (x.replace(",", ".") for x in cells if re.fullmatch(r"-?\d+([.,]\d+)?", x))
        self._values = np.array(list(numbers) if self.are_times else [], np.float64)
        self._steps = np.diff(self._values)

    @property
    def is_dated(self) -> bool:
        is_epoch = len(self._values) and epoch_unit(self._values)
        return self.are_times and self.distinct > 1 and bool(self.parts or is_epoch)

    @property
    def is_counter(self) -> bool:
        return len(self._steps) > 1 and bool(np.all(self._steps == 1))

    @property
    def is_ordered(self) -> bool:
        """Rising or falling, but for a restart with each terminal. Ids in turn are not."""
        against, along = sorted(np.count_nonzero(sign * self._steps > 0) for sign in (1, -1))
        return bool(along > 0 and against <= 0.25 * along and 2 * against < self.distinct)

    @property
    def may_be_time(self) -> bool:
        """A column of two values in many rows is a flag."""
        return self.are_times and self.distinct > 1 + (len(self._cells) >= _FEW_ROWS)

    @property
    def may_be_names(self) -> bool:
        """Names come again, and are no fractions, negative numbers or timestamps."""
        repeats = self.distinct <= 0.6 * len(self._cells) or len(self._cells) < _FEW_ROWS
        is_quantity = np.any(self._values % 1) or np.any(self._values < 0) or self.parts
        return repeats and not (self.are_times and is_quantity)


def readings(log: Opened, options: LogOptions) -> list[Reading]:
    """The options for each way to read it, with those that are set kept to."""
    lines = [*islice(log.lines, _FIRST_LINES), *deque(log.lines, _LAST_LINES)]
    lines = [line for line in lines if line.strip() and not is_comment(line)]
    by_delimiter = {
        delimiter: found
        for delimiter in log.delimiter or options.delimiter or DELIMITERS
        if (found := _readings_split_by(delimiter, lines, options))
    }
    if len(by_delimiter) < 2:
        return next(iter(by_delimiter.values()), [])
    is_open = list(by_delimiter) == [",", " "] and comma_may_be_decimal(lines[:_CELLS_TRIED])
    return [
        reading | {"delimiter": delimiter}
        for delimiter in list(by_delimiter)[: 1 + is_open]
        for reading in by_delimiter[delimiter]
    ]


def _table(lines: list[str], delimiter: str) -> tuple[list[str], list[list[str]]]:
    """The header, if there is one, and the rows of the usual width."""
    if delimiter != " " and sum(delimiter in line for line in lines) < len(lines) / 2:
        return [], []
    rows = [split(line, delimiter) for line in lines]
    width = Counter(len(row) for row in rows[::-1]).most_common(1)[0][0] if rows else 0
    rows = [row for row in rows if len(row) == width > 1 and any(row)]
    later = rows[len(rows) // 2 :][:_CELLS_TRIED]
    times = [k for k in range(width) if sum(is_time(row[k]) for row in later) > 0.6 * len(later)]
    is_row = (sum(is_time(row[k]) or not row[k] for k in times) == len(times) for row in rows)
    first = next((n for n, holds in enumerate(is_row) if holds and any(map(is_time, rows[n]))), 0)
    return (rows[first - 1] if first else []), (rows[first:] if times else [])


def _readings_split_by(delimiter: str, lines: list[str], options: LogOptions) -> list[Reading]:
    header, rows = _table(lines, delimiter)
    if not rows:
        return []
    columns = [_Column(cells) for cells in zip(*rows, strict=True)]
    names = [plain(cell) for cell in header]
    is_nameable = all(name and not name.isdecimal() and names.count(name) == 1 for name in names)
    by_number = any(
        number_of(x) is not None for x in (options.time_column, options.terminal_column)
    )

    def called(k: int) -> str | int:
        return header[k] if header and is_nameable and not by_number and header[k][0] != "-" else k

    def told(option: str) -> list[int] | None:
        """The columns that the user or a usual header names."""
        if (number := number_of(getattr(options, option))) is not None:
            return [number] * (number < len(columns))
        found = columns_called(header, option, options)
        return found if found or getattr(options, option) is not None else None

    found: list[Reading] = []
    times, terminals = told("time_column"), told("terminal_column")
    for time in _time_columns(columns, names) if times is None else times:
        others = [k for k in range(len(columns)) if k != time and not columns[k].parts]
        hinted = [k for k in others if names and _SAYS_TERMINAL.search(names[k])]
        own = (
            _terminal_columns(columns, others, hinted, bool(header))
            if terminals is None
            else terminals
        )
        own = [k for k in own if k != time and not options.wide]
        found += [{"time_column": called(time), "terminal_column": called(k)} for k in own]
        may_be_wide = header and len(others) > 1 and terminals is None and options.wide is not False
        is_like_wide = all(columns[k].are_readings or columns[k].has_holes for k in others)
        if options.wide or (may_be_wide and is_like_wide and not set(hinted) & set(own)):
            found.append({"time_column": called(time), "wide": True})
    return [{k: x for k, x in each.items() if getattr(options, k) is None} for each in found]


def _time_columns(columns: list[_Column], names: list[str]) -> list[int]:
    """A header that says so beats dates, and those beat numbers in order."""
    possible = [k for k, column in enumerate(columns) if column.may_be_time]
    if any("hour" in columns[k].parts for k in possible):  # A date goes with its time of day.
        possible = [k for k in possible if "hour" in columns[k].parts or not columns[k].parts]
    said = [k for k in possible if names and _SAYS_TIME.search(names[k])]
    dated = [k for k in possible if columns[k].is_dated]
    ordered = [k for k in possible if columns[k].is_ordered]
    if said:
        return said + [k for k in dated if k not in said and not set(said) & {*dated, *ordered}]
    if dated:
        return dated
    if not all(columns[k].is_counter for k in ordered):
        return ordered
    # What only counts the rows may stand beside times that are out of order, or are gaps.
    return [k for k in possible if k in ordered or not columns[k].may_be_names] or possible


def _terminal_columns(
    columns: list[_Column], others: list[int], hinted: list[int], has_header: bool
) -> list[int]:
    possible = [k for k in others if columns[k].may_be_names and not columns[k].has_holes]
    likely = [k for k in possible if not columns[k].is_counter and columns[k].distinct > 1]
    if not has_header:
        return possible
    return [k for k in likely if k in hinted] or likely or possible
