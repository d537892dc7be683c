"""Finding a log's delimiter, its header and the two columns that matter."""

import csv
import re
from itertools import islice
from typing import NamedTuple, TextIO

from aoi_gym.support.errors import InputError, unknown
from aoi_gym.traces.options import LogOptions

_HEADER_WITHIN = 100  # lines
_USUAL_HEADERS = {
    "time_column": {"time", "timestamp", "slot", "t", "ts", "datetime", "seconds", "times"},
    "terminal_column": {
        stem + suffix
        for stem in ("terminal", "node", "device", "sensor", "source", "station", "sender")
        for suffix in ("", "id", "name")
    },
}


class Layout(NamedTuple):
    delimiter: str
    header_line: int
    header: list[str]
    time: int
    terminal: int


def _plain(header: str) -> str:
    return re.sub(r"[\W_]+", "", header.casefold())


def find_layout(file: TextIO, options: LogOptions) -> Layout:
    """The first line and delimiter that give both columns; lines above it are titles."""
    lines = [line.lstrip("\ufeff") for line in islice(file, _HEADER_WITHIN)]
    closest: tuple[int, int, list[str]] = (-1, 0, [])
    for number, line in enumerate(lines, 1):
        for delimiter in ",;\t|":
            try:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            except csv.Error:
                continue
            header = [cell.strip() for cell in cells]
            found = {option: _matches(header, option, options) for option in _USUAL_HEADERS}
            if all(found.values()):
                time, terminal = (_only(header, *match, number) for match in found.items())
                if time == terminal:
                    raise InputError(f"{header[time]!r} cannot be both columns. Name two.")
                return Layout(delimiter, number, header, time, terminal)
            likeness = (sum(map(bool, found.values())), sum(map(bool, header)))
            if likeness > closest[:2]:
                closest = (*likeness, header)
    header = [cell[:40] for cell in closest[2][:20] if cell]
    if not header:
        raise InputError("The log is empty. Give a header, and a row for each packet.")
    option = next(option for option in _USUAL_HEADERS if not _matches(header, option, options))
    if (named := getattr(options, option)) is not None:
        raise unknown(option, named, header)
    raise InputError(
        f"No header in the first {len(lines)} lines names the {option.replace('_', ' ')}; the "
        f"nearest is {header}. Add the header 'time,terminal', or set {option}."
    )


def _matches(header: list[str], option: str, options: LogOptions) -> list[int]:
    named = getattr(options, option)
    plain = [_plain(cell) for cell in header]
    if named is not None:
        exact = [column for column, cell in enumerate(header) if cell == named]
        return exact or [column for column, cell in enumerate(plain) if cell == _plain(str(named))]
    ours = [column for column, cell in enumerate(plain) if f"{cell}_column" == option]
    return ours or [column for column, cell in enumerate(plain) if cell in _USUAL_HEADERS[option]]


def _only(header: list[str], option: str, columns: list[int], line: int) -> int:
    if len(columns) > 1:
        raise InputError(
            f"On line {line}, any of {[header[column] for column in columns]} could be the "
            f"{option.replace('_', ' ')}. Give them different names, and set {option}."
        )
    return columns[0]
