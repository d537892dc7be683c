"""Reading a CSV log: its encoding, delimiter and header, and then its rows, a chunk at a time."""

import csv
import re
import warnings
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from aoi_gym.errors import InputError, unknown
from aoi_gym.files import LEGACY_ENCODING, detect_encoding, require_file
from aoi_gym.traces.names import NameReader
from aoi_gym.traces.options import LogOptions
from aoi_gym.traces.times import TimeReader

MAX_ROWS = 200_000_000
_CHUNK_ROWS = 200_000
_HEADER_WITHIN = 100  # lines
_USUAL_HEADERS = {
    "time_column": {"time", "timestamp", "slot", "t", "ts", "datetime", "seconds", "times"},
    "terminal_column": {
        stem + suffix
        for stem in ("terminal", "node", "device", "sensor", "source", "station", "sender")
        for suffix in ("", "id", "name")
    },
}


class _Layout(NamedTuple):
    delimiter: str
    header_line: int
    header: list[str]
    time: int
    terminal: int


def read_log(options: LogOptions) -> tuple[tuple[str, ...], np.ndarray]:
    """The terminals' names, and ``[2, packet]`` of distinct slots, from 0, and terminals."""
    path = Path(options.path)
    require_file(path, "log")
    encoding = options.encoding or detect_encoding(path)
    guessed = options.encoding is None and encoding == LEGACY_ENCODING
    try:
        # Escapes keep apart names whose bytes the guessed code page does not have.
        with path.open(encoding=encoding, errors="backslashreplace" if guessed else None) as file:
            slots, names, terminals = _read_rows(file, options)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (UnicodeError, LookupError) as error:
        raise InputError(
            f"{path} cannot be read as {encoding!r}: {error}. Save it as UTF-8, or set encoding."
        ) from None
    if guessed and re.search("Ã[\xa0-\xbf]", " ".join(names)):  # UTF-8's accents, misread
        raise InputError(f"{path} mixes UTF-8 with other bytes. Save it as UTF-8, or set encoding.")
    if guessed and not "".join(names).isascii():
        warnings.warn(
            f"{path} is not Unicode, so its terminals' names were read as {encoding}. "
            "If they look wrong, set the trace's encoding.",
            stacklevel=2,
        )
    return names, _distinct_packets(slots, terminals, len(names))


def _distinct_packets(slots: np.ndarray, terminals: np.ndarray, count: int) -> np.ndarray:
    slots -= slots.min()
    if (int(slots.max()) + 1) * count >= 2**62:
        raise InputError(f"The log spans {slots.max():,} slots, too many. Raise slot_length.")
    keys = slots * count + terminals
    keys.sort()
    # Of several packets in one slot a terminal keeps one.
    keys = keys[np.append(True, keys[1:] != keys[:-1])]
    packets = np.empty((2, len(keys)), np.int64)
    np.divmod(keys, count, packets[0], packets[1])
    return packets


def _read_rows(file: TextIO, options: LogOptions) -> tuple[np.ndarray, tuple[str, ...], np.ndarray]:
    layout = _find_layout([line.lstrip("\ufeff") for line in islice(file, _HEADER_WITHIN)], options)
    file.seek(0)
    time_reader, name_reader, rows = TimeReader(options, layout.delimiter), NameReader(), 0
    for lines, times, senders in _chunks(file, layout):
        if (rows := rows + len(lines)) > MAX_ROWS:
            raise InputError(f"It has over {MAX_ROWS:,} rows. Cut the log into parts.")
        time_reader.add(times, lines)
        name_reader.add(senders, lines)
    if not rows:
        raise InputError(f"There is no row below the header on line {layout.header_line}.")
    return time_reader.slots(), *name_reader.terminals()


def _chunks(file: TextIO, layout: _Layout) -> Iterator[tuple[list[int], list[str], list[str]]]:
    """The line numbers, times and terminals of the rows below the header."""
    body = islice(file, layout.header_line, None)
    rows = csv.reader(body, delimiter=layout.delimiter, skipinitialspace=True, strict=True)
    width, needed = len(layout.header), max(layout.time, layout.terminal)
    lines: list[int] = []
    times: list[str] = []
    senders: list[str] = []
    line = layout.header_line
    try:
        for row in rows:
            line, previous = layout.header_line + rows.line_num, line
            if line > previous + 1 and "\n" in "".join(row[layout.terminal : layout.terminal + 1]):
                raise InputError(f"Line {previous + 1} opens a quote that runs on. Close it.")
            time, sender = (
                ("", "") if len(row) <= needed else (row[layout.time], row[layout.terminal])
            )
            time, sender = time.strip(), sender.strip()
            if not (time and sender) or len(row) > width:
                _check_odd_row(row, line, layout)
            if time and sender and time != layout.header[layout.time]:  # joined logs repeat it
                lines.append(line)
                times.append(time)
                senders.append(sender)
                if len(lines) == _CHUNK_ROWS:
                    yield lines, times, senders
                    lines, times, senders = [], [], []
    except csv.Error as error:
        raise InputError(
            f"Line {line + 1} opens a quote that does not end with its cell: {error}. Mend it."
        ) from None
    if lines:
        yield lines, times, senders


def _check_odd_row(row: list[str], line: int, layout: _Layout) -> None:
    """Let blank rows, comments and trailing delimiters pass, and nothing else."""
    cells = [cell.strip(" \t\xa0\x1a") for cell in row]
    if not any(cells) or cells[0].startswith("#"):
        return
    if any(cells[len(layout.header) :]):
        raise InputError(
            f"Line {line} has {len(cells)} cells, but the header has {len(layout.header)}. "
            f"Put quotes around values that contain {layout.delimiter!r}."
        )
    for what, column in (("time", layout.time), ("terminal", layout.terminal)):
        if column >= len(cells) or not cells[column]:
            raise InputError(f"Line {line} has no {what}: {row}. Fill it in, or remove the row.")


def _plain(header: str) -> str:
    return re.sub(r"[\W_]+", "", header.casefold())


def _find_layout(lines: list[str], options: LogOptions) -> _Layout:
    """The first line and delimiter that give both columns; lines above it are titles."""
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
                return _Layout(delimiter, number, header, time, terminal)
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
