"""Reading a log: each row's time and terminal, as they are before there are slots."""

import contextlib
import csv
import gzip
import re
import warnings
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from aoi_gym.support.errors import InputError
from aoi_gym.support.files import LEGACY_ENCODING, detect_encoding, open_unpacked, require_file
from aoi_gym.traces.cells import BadRows, Cells, Times
from aoi_gym.traces.layout import HEADER_WITHIN, Layout, find_layout
from aoi_gym.traces.names import NameReader
from aoi_gym.traces.options import LogOptions
from aoi_gym.traces.rows import BUS_MARK, chunks
from aoi_gym.traces.times import reader_for

MAX_ROWS = 200_000_000
_LONGEST_CELL = 2**27  # characters


class Log(NamedTuple):
    layout: Layout
    times: Times
    names: tuple[str, ...]  # in natural order
    terminals: np.ndarray  # [row] its place among the names
    skipped_rows: int

    def only(self, rows: np.ndarray) -> "Log":
        """Those rows, and the terminals that they have."""
        if rows.all():
            return self
        terminals = self.terminals[rows]
        is_left = np.bincount(terminals, minlength=len(self.names)) > 0
        return self._replace(
            times=self.times._replace(values=self.times.values[rows], is_read=rows[rows]),
            names=tuple(name for name, stays in zip(self.names, is_left, strict=True) if stays),
            terminals=(np.cumsum(is_left, dtype=np.int32) - 1)[terminals],
        )


@contextlib.contextmanager
def opened(options: LogOptions) -> Iterator[TextIO]:
    """The log as text. An error in reading it gets its path."""
    path, limit = Path(options.path), csv.field_size_limit(_LONGEST_CELL)
    encoding = options.encoding
    try:
        require_file(path, "log")
        encoding = encoding or detect_encoding(path)
        # Escapes keep apart names whose bytes the guessed code page does not have.
        is_guess = options.encoding is None and encoding == LEGACY_ENCODING
        errors = "backslashreplace" if is_guess else None
        with open_unpacked(path, "rt", encoding=encoding, errors=errors) as file:
            yield file
    except InputError as error:
        raise InputError(f"{path}: {error}" if path.is_file() else error) from None
    except (UnicodeError, LookupError) as error:
        if isinstance(error, IndexError | KeyError):
            raise
        raise InputError(
            f"{path} cannot be read as {encoding!r}: {error}. Save it as UTF-8, or set encoding."
        ) from None
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(
            f"{path} is a damaged gzip file: {error}. Copy or pack it again."
        ) from None
    finally:
        csv.field_size_limit(limit)


def first_lines(file: TextIO) -> list[str]:
    lines = [line.lstrip("\ufeff") for line in islice(file, HEADER_WITHIN)]
    file.seek(0)
    return lines


def read_log(options: LogOptions) -> Log:
    with opened(options) as file:
        log = _read_rows(file, options)
        if options.encoding is None and file.encoding == LEGACY_ENCODING:
            _doubt_code_page(options, " ".join(log.names))
    return log


def _doubt_code_page(options: LogOptions, names: str) -> None:
    if re.search("Ã[\xa0-\xbf]", names):  # UTF-8's accents, misread
        raise InputError("It mixes UTF-8 with other bytes. Save it as UTF-8, or set encoding.")
    if not names.isascii():
        warnings.warn(
            f"{options.path} is not Unicode, so its terminals' names were read as "
            f"{LEGACY_ENCODING}. If they look wrong, set the trace's encoding.",
            stacklevel=2,
        )


def _read_rows(file: TextIO, options: LogOptions) -> Log:
    layout = find_layout(first_lines(file), options)
    bad_rows, name_reader, time_reader, rows = BadRows(options.skip_bad_rows), NameReader(), None, 0
    for lines, times, senders in chunks(file, layout, bad_rows):
        if (rows := rows + len(lines)) > MAX_ROWS:
            raise InputError(f"It has over {MAX_ROWS:,} rows. Cut the log into parts.")
        cells = Cells(times, np.array(lines))
        time_reader = time_reader or reader_for(
            cells, options, bad_rows, layout.delimiter, layout.unit
        )
        time_reader.add(cells)
        name_reader.add(senders, lines)
    if time_reader is None:
        raise InputError(f"There is no row below the header on line {layout.skipped_lines}.")
    read = time_reader.times()
    log = Log(layout, read, *name_reader.terminals(), bad_rows.count).only(read.is_read)
    if bad_rows.count:
        counts = f"{bad_rows.count:,} of {bad_rows.count + len(log.terminals):,} rows"
        where = (
            f"{counts} are no packets, such as on line {', '.join(map(str, bad_rows.first_lines))}"
        )
        if not len(log.terminals) or (
            bad_rows.count > len(log.terminals) and layout.form == "table"
        ):
            raise InputError(f"{where}. That is too many to skip. Check the columns.")
        warnings.warn(f"{options.path}: {where}. They are skipped.", stacklevel=2)
    return log._replace(names=_without_a_lone_bus(log.names))


def _without_a_lone_bus(names: tuple[str, ...]) -> tuple[str, ...]:
    if len({name.rpartition(BUS_MARK)[0] for name in names}) == 1:
        return tuple(name.rpartition(BUS_MARK)[2] for name in names)
    return tuple(name.replace(BUS_MARK, ":") for name in names)
