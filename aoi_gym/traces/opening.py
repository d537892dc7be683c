"""Any log as lines of text: its own, or those that a library's reading of it is put into."""

import contextlib
import csv
import gzip
import zlib
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from aoi_gym.support.errors import InputError
from aoi_gym.support.files import LEGACY_ENCODING, detect_encoding, open_unpacked, require_file
from aoi_gym.traces import formats
from aoi_gym.traces.can_bus import as_candump
from aoi_gym.traces.frames import as_csv
from aoi_gym.traces.options import LogOptions
from aoi_gym.traces.question import about

HEADER_WITHIN = 100  # lines
CAN_FORMATS = (formats.ASC, formats.TRC, formats.BLF)
_TABLE_FORMATS = (formats.JSON_LINES, formats.PARQUET, formats.EXCEL)
_LONGEST_CELL = 2**27  # characters


class Opened(NamedTuple):
    format: str
    first_lines: list[str]
    lines: Iterator[str]  # all, the first ones too
    has_guessed_encoding: bool

    @property
    def lines_added(self) -> int:
        return int(self.format in (formats.JSON_LINES, formats.PARQUET))

    @property
    def delimiter(self) -> str | None:
        """Known if we wrote the lines."""
        return "," if self.format in _TABLE_FORMATS else None


@contextlib.contextmanager
def opened(options: LogOptions) -> Iterator[Opened]:
    """An error in reading it gets its path."""
    path = Path(options.path)
    require_file(path, "log")
    with contextlib.ExitStack() as stack:
        stack.callback(csv.field_size_limit, csv.field_size_limit(_LONGEST_CELL))
        try:
            yield _open(path, options, stack)
        except InputError as error:
            raise about(path, error) from None
        except (UnicodeError, LookupError) as error:
            if isinstance(error, IndexError | KeyError):
                raise
            raise InputError(
                f"{path} cannot be read as text: {error}. Save it as UTF-8, or set encoding."
            ) from None
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(
                f"{path} is a damaged gzip file: {error}. Copy or pack it again."
            ) from None


def _open(path: Path, options: LogOptions, stack: contextlib.ExitStack) -> Opened:
    name, is_guess = formats.binary_format(path), False
    lines: Iterator[str] = iter(())
    if name is None:
        encoding = options.encoding or detect_encoding(path)
        # Escapes keep apart names whose bytes the guessed code page does not have.
        is_guess = options.encoding is None and encoding == LEGACY_ENCODING
        errors = "backslashreplace" if is_guess else None
        file = stack.enter_context(open_unpacked(path, "rt", encoding=encoding, errors=errors))
        first, lines = _peeked(file)
        has_columns = None not in (options.time_column, options.terminal_column)
        if (name := formats.text_format(first, has_columns)) == formats.TEXT:
            return Opened(name, first, lines, is_guess)
    if name in CAN_FORMATS:
        lines = stack.enter_context(contextlib.closing(as_candump(path, name, lines)))
    elif name in _TABLE_FORMATS:
        lines = stack.enter_context(contextlib.closing(as_csv(path, name, lines, options.sheet)))
    else:
        raise formats.refusal(path, name)
    return Opened(name, *_peeked(lines), is_guess)


def _peeked(lines: Iterator[str]) -> tuple[list[str], Iterator[str]]:
    first = [line.lstrip("\ufeff") for line in islice(lines, HEADER_WITHIN)]
    return first, chain(first, lines)
