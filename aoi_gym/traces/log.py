"""Reading a CSV log: its rows, a chunk at a time, into packets."""

import csv
import re
import warnings
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import TextIO

import numpy as np

from aoi_gym.support.errors import InputError
from aoi_gym.support.files import LEGACY_ENCODING, detect_encoding, require_file
from aoi_gym.traces.header import Layout, find_layout
from aoi_gym.traces.names import NameReader
from aoi_gym.traces.options import LogOptions
from aoi_gym.traces.times import TimeReader

MAX_ROWS = 200_000_000
_CHUNK_ROWS = 200_000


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
    layout = find_layout(file, options)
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


def _chunks(file: TextIO, layout: Layout) -> Iterator[tuple[list[int], list[str], list[str]]]:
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


def _check_odd_row(row: list[str], line: int, layout: Layout) -> None:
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
