"""Tables that pandas has read. Each is put into CSV, and so is understood just as a CSV is."""

import datetime
import hashlib
import io
import json
import tempfile
import zipfile
from collections.abc import Generator, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from aoi_gym.support import cache
from aoi_gym.support.errors import InputError, unknown
from aoi_gym.support.files import write_atomically
from aoi_gym.traces.formats import EXCEL, JSON_COMMENTS, JSON_LINES, PARQUET, from_logs_extra
from aoi_gym.traces.options import MAX_ROWS, require_few_rows
from aoi_gym.traces.question import Question
from aoi_gym.traces.times import is_time

if TYPE_CHECKING:
    import pandas as pd

_ROWS_AT_ONCE = 100_000
_LARGEST_WORKBOOK = 2 * 10**9  # bytes, unpacked. A full sheet of ten columns has a quarter of that.
_COLUMN_OPTIONS = ("time_column", "terminal_column", "date_column")


def _plain_column(column: "pd.Series") -> "pd.Series":
    """Durations as seconds, zoned times in UTC, and whole numbers without a decimal point."""
    import pandas as pd

    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    if column.dtype == object:
        column = column.infer_objects()
    if column.dtype == object:
        return column.map(lambda x: x.total_seconds() if isinstance(x, datetime.timedelta) else x)
    if column.dtype.kind == "m":
        return column / pd.Timedelta(seconds=1)
    if column.dtype.kind == "M" and column.dt.tz is not None:
        return column.dt.tz_convert("UTC")
    is_whole = column.dtype.kind == "f" and (column.dropna() % 1 == 0).all()
    return column.astype("Int64") if is_whole and not column.abs().max() > 2**62 else column


def _with_index(frame: "pd.DataFrame") -> "pd.DataFrame":
    """An index of times, or one that has a name, is a column like any other."""
    if frame.index.dtype.kind in "mM" and frame.index.name is None:
        frame = frame.rename_axis("time")
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(named) if named else frame


def _csv_lines(frames: Iterable["pd.DataFrame"], has_header: bool = True) -> Iterator[str]:
    for number, whole in enumerate(frames):
        for first in range(0, max(len(whole), 1), _ROWS_AT_ONCE):
            some = whole.iloc[first : first + _ROWS_AT_ONCE]
            plain = some.apply(_plain_column) if len(some) else some
            is_first = has_header and not (number or first)
            yield from io.StringIO(plain.to_csv(index=False, header=is_first, lineterminator="\n"))


def as_csv(
    path: Path, name: str, lines: Iterable[str], sheet: str | None
) -> Generator[str, None, None]:
    """The table in a file of the format ``name``. ``lines`` are its own, if it is text."""
    try:
        if name == JSON_LINES:
            yield from _csv_lines(_json_tables(lines))
        elif name == PARQUET:
            yield from _csv_lines(_parquet_tables(path))
        else:
            yield from _csv_lines([_excel_table(path, sheet)], has_header=False)
    except (InputError, UnicodeError):
        raise
    except Exception as error:  # A damaged file makes these libraries raise anything.
        raise InputError(f"It cannot be read as {name}: {error!s:.200}. Save it again.") from None


def _json_tables(lines: Iterable[str]) -> Iterator["pd.DataFrame"]:
    """Nested fields get names such as ``device.id``. The first table's columns hold for all."""
    import pandas as pd

    numbered, columns = enumerate(lines, 1), None
    while some := list(islice(numbered, _ROWS_AT_ONCE)):
        records = []
        for number, line in some:
            try:
                is_blank = not line.strip(" \t\r\n\x1a") or line.startswith(JSON_COMMENTS)
                # Numbers stay text, because a float would round a time in nanoseconds.
                fields = {} if is_blank else json.loads(line, parse_int=str, parse_float=str)
                records.append(dict(fields))
            except (TypeError, ValueError) as error:
                raise InputError(f"Line {number} is no JSON object: {error}. Mend it.") from None
        table = pd.json_normalize(records)
        columns = table.columns if columns is None else columns
        yield table.reindex(columns=columns)


def _parquet_tables(path: Path) -> Iterator["pd.DataFrame"]:
    with from_logs_extra("pyarrow.parquet", PARQUET).ParquetFile(path) as file:
        require_few_rows(file.metadata.num_rows)
        for batch in file.iter_batches(_ROWS_AT_ONCE):
            yield _with_index(batch.to_pandas())


def _may_be_a_log(cells: "pd.DataFrame") -> bool:
    """Whether most of a sheet's rows have two cells, and a time among them."""
    rows = [row.dropna().astype(str) for _, row in cells.dropna(how="all").iterrows()]
    return 2 * sum(len(row) > 1 and any(map(is_time, row)) for row in rows) >= max(len(rows), 1)


def _excel_table(path: Path, sheet: str | None) -> "pd.DataFrame":
    """All its cells, since a title may stand above the header."""
    import pandas as pd

    from_logs_extra("openpyxl", EXCEL)
    with zipfile.ZipFile(path) as archive:
        if sum(each.file_size for each in archive.infolist()) > _LARGEST_WORKBOOK:
            raise InputError("The workbook is over 2 GB unpacked. Save its sheet as CSV.")
    with path.open("rb") as file, pd.ExcelFile(file, engine="openpyxl") as book:
        names = list(map(str, book.sheet_names))
        if sheet is None:
            filled = [
                name
                for name in names
                if _may_be_a_log(pd.read_excel(book, name, header=None, nrows=200))
            ]
            if len(filled) > 1:
                message = f"Any of the sheets {filled} could hold the log. Set sheet."
                raise Question(message, ({"sheet": name} for name in filled))
            sheet = (filled or names)[0]
        if sheet not in names:
            raise unknown("sheet", sheet, names)
        return pd.read_excel(book, sheet, header=None, dtype=object, keep_default_na=False)


def frame_as_log(frame: Any, options: dict[str, Any]) -> tuple[bytes, dict[str, Any]]:
    """The CSV of a user's DataFrame, and the options with which that is the same log."""
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"frame is a {type(frame).__name__}. Give a pandas DataFrame.")
    if not 0 < len(frame) <= MAX_ROWS:
        raise InputError(f"The frame has {len(frame):,} rows. Give 1 to {MAX_ROWS:,}.")
    frame = _with_index(frame)
    labels = list(frame.columns)
    places = {
        option: _place_of(option, options[option], labels)
        for option in _COLUMN_OPTIONS
        if options.get(option) is not None
    }
    # A header of numbers would pass for a row.
    names = [
        f"column {x}" if str(x).isdecimal() and not options.get("wide") else str(x) for x in labels
    ]
    is_told = {"time_column", "terminal_column"} <= places.keys()
    # A time of day needs the column of its date, which is found among the others.
    first = places.get("time_column", 0)
    time = frame.iloc[:, first]
    kept = places.values() if is_told and time.dtype.kind != "O" else range(len(labels))
    # The times go first, so that no name that begins with # makes its row a comment.
    frame = frame.set_axis(names, axis=1).iloc[:, list(dict.fromkeys([first, *kept]))]
    options = options | {option: names[place] for option, place in places.items()}
    if "time_column" in places and time.dtype.kind == "m":
        options["time_unit"] = "s"
    return "".join(_csv_lines([frame])).encode(), options | {"delimiter": ",", "encoding": "utf-8"}


def _place_of(option: str, column: Any, labels: list[Any]) -> int:
    """A label goes before a position."""
    if labels.count(column) > 1:
        raise InputError(f"The frame has several columns called {column!r}. Rename one.")
    if column in labels:
        return labels.index(column)
    if isinstance(column, int) and 0 <= column < len(labels):
        return column
    raise unknown(option, column, map(str, labels))


def stored(content: bytes, name: str) -> Path:
    """A file with this content in the cache, or in a temporary folder if that is read-only."""
    own = Path("frames", hashlib.sha256(content).hexdigest()[:24], f"{name}.csv")
    try:
        write_atomically(path := cache.folder().absolute() / own, content)
    except OSError:
        write_atomically(path := Path(tempfile.mkdtemp()) / own, content)
    return path
