"""Finding a log's shape: its delimiter, its header if it has one, and the columns that matter."""

import csv
import re
import warnings
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from aoi_gym.support.errors import InputError, unknown
from aoi_gym.traces.can_bus import CANDUMP
from aoi_gym.traces.opening import CAN_FORMATS, Opened
from aoi_gym.traces.options import LogOptions
from aoi_gym.traces.question import Question
from aoi_gym.traces.spellings import parts_of
from aoi_gym.traces.times import is_time

# A comma may also be a decimal mark, so it comes late. A space stands for any spaces and tabs.
DELIMITERS = "\t;|, "
COMMENT_MARKS = ("#", "%", "//")

_MISSING = frozenset({"", "-", "--", "na", "n/a", "#n/a", "nan", "<na>", "null", "none"})
_LAST_CLOCK = 240_000  # 24:00:00, written without colons
_STEMS = ("terminal", "node", "device", "sensor", "source", "station", "sender")
# The second list counts only where the first finds nothing.
_USUAL = {
    "time_column": (
        "time|timestamp|slot|t|ts|datetime|seconds|times",
        "(time|timestamp|ts|t|epoch|unixtime|frametime)(epoch|relative|utc|sec|[munµμ]?s)?|date",
    ),
    "terminal_column": (
        f"({'|'.join(_STEMS)})(id|name)?",
        "mote(id)?|canid|mac|(ip|eth)?src|wlan[st]a",
    ),
}
_UNIT_AS_A_WORD = re.compile(r"(?:^|[\W_])([munµμ]s)\W*$|(milli|micro|nano)s", re.IGNORECASE)
# As in timeMs, TimeUS and time_usec.
_UNIT_AS_AN_ENDING = re.compile(
    r"(?:^ts?|time|stamp|epoch|delta|(?-i:[a-z](?=[A-Z]))|[\W_])([munµμ]s)(?:ecs?)?\W*$",
    re.IGNORECASE,
)
_SECONDS = re.compile(r"(?:^|[\W_])s\W*$|sec(ond)?s?\W*$", re.IGNORECASE)


class NoHeaderError(InputError):
    """Nothing says which columns to read."""


class Layout(NamedTuple):
    """Columns count from 0."""

    form: str  # "table", "Wireshark", "GVRET" or "candump"
    delimiter: str
    skipped_lines: int  # the header and all above it
    header: list[str]  # empty if there is none
    width: int
    time: int
    terminal: int  # -1 in a wide table
    date: int | None = None
    sensors: tuple[int, ...] = ()  # a wide table's, each of which is a terminal
    lines_added: int = 0  # a header that the file itself lacks

    @property
    def unit(self) -> str | None:
        """Of the times, if the form or the header tells it."""
        if self.form == "GVRET":
            return "us"
        if found := _UNIT_AS_A_WORD.search(self.heading) or _UNIT_AS_AN_ENDING.search(self.heading):
            prefix = next(filter(None, found.groups())).lower()[:3]
            return {"mil": "ms", "ms": "ms", "ns": "ns", "nan": "ns"}.get(prefix, "us")
        return "s" if self.form != "table" else None

    @property
    def lines_above(self) -> int:
        """The first row, in the file itself."""
        return self.skipped_lines - self.lines_added

    @property
    def heading(self) -> str:
        """Of the times."""
        return self.header[self.time] if self.header else ""

    @property
    def says_seconds(self) -> bool:
        return bool(_SECONDS.search(self.heading))

    @property
    def has_unit_as_an_ending(self) -> bool:
        return not _UNIT_AS_A_WORD.search(self.heading) and bool(
            _UNIT_AS_AN_ENDING.search(self.heading)
        )


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def plain(header: str) -> str:
    return re.sub(r"[\W_]+", "", header.casefold())


def split(line: str, delimiter: str) -> list[str]:
    line = line.strip().replace("\t", " ") if delimiter == " " else line
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(COMMENT_MARKS)


def rows_below(lines: list[str], number: int, delimiter: str) -> list[list[str]]:
    rows = (split(line, delimiter) for line in lines[number:] if not is_comment(line))
    return [row for row in rows if any(row)]


def _headers(lines: list[str], allowed: str) -> Iterator[tuple[int, str, list[str]]]:
    """Each way to read a line as a header, with its number and delimiter, the likeliest first."""
    firm = allowed.replace(" ", "")
    for delimiters, in_comments in (
        (firm, False),
        (" " * (" " in allowed), False),
        (allowed, True),
    ):
        for number, line in enumerate(lines, 1):
            if is_comment(line) == in_comments:
                text = re.sub(r"^\s*(#+|%|//)\s*((fields|columns)\b:?\s*)?", "", line, flags=re.I)
                yield from ((number, each, split(text, each)) for each in delimiters)
                # A first column may be called #.
                yield from ((number, each, split(line, each)) for each in delimiters * in_comments)


def find_layout(log: Opened, options: LogOptions) -> Layout:
    """From a log's first lines. Those above its header, or above its first row, are titles."""
    lines, delimiters = log.first_lines, log.delimiter or options.delimiter or DELIMITERS
    is_unaided = options.time_column is options.terminal_column is None
    if log.format in CAN_FORMATS or (is_unaided and any(map(CANDUMP.match, lines))):
        return Layout("candump", " ", 0, [], 3, 0, 2)
    nearest: tuple[int, int, list[str]] = (-1, 0, [])
    for number, delimiter, header in _headers(lines, delimiters):
        found = {option: columns_called(header, option, options) for option in _USUAL}
        if found["time_column"] and _is_wide(header, found, options):
            found["terminal_column"] = [-1]
        is_doubtful = delimiter == " " or is_comment(lines[number - 1])
        if all(found.values()):
            rows = rows_below(lines, number, delimiter)
            # Prose may have the words time and node too.
            if not is_doubtful or _mostly(rows, found["time_column"][0], len(header), delimiter):
                return _with_header(number, delimiter, header, found, rows, options)
        elif not is_comment(lines[number - 1]):
            likeness = (sum(map(bool, found.values())), sum(map(bool, header)) * (delimiter != " "))
            nearest = max(nearest, (*likeness, header), key=lambda each: each[:2])
    return _without_header(lines, delimiters, options) or _refuse(nearest[2], len(lines), options)


def _stem(name: str) -> str:
    return plain(re.sub(r"\d+|[\W_][a-z]$", "", name.casefold()))


def _sensor_columns(header: list[str], taken: Iterable[int | None], is_told: bool) -> list[int]:
    """The columns of a wide table. Untold, they must differ only in a number or a last letter.

    Beside such as sensor_1 and sensor_2 there may be others, since those say what they are.
    """
    # pandas calls the column of its index "Unnamed: 0".
    is_named = (not re.fullmatch(r"|unnamed\d+|date|day", plain(cell)) for cell in header)
    others = [k for k, holds in enumerate(is_named) if holds and k not in taken]
    if is_told:
        return others
    alike = [k for k in others if _stem(header[k]) in (*_STEMS, "mote")] or others
    return alike if len(alike) > 1 and len({_stem(header[k]) for k in alike}) == 1 else []


def _is_wide(header: list[str], found: dict[str, list[int]], options: LogOptions) -> bool:
    is_long = options.wide is False or options.terminal_column is not None
    if not options.wide and (is_long or found["terminal_column"]):
        return False
    return bool(_sensor_columns(header, found["time_column"], bool(options.wide)))


def _mostly(rows: list[list[str]], time: int, width: int, delimiter: str) -> bool:
    """Whether the rows have a time there, and as many cells as the header."""
    fits = [
        len(row) > time and is_time(row[time]) and len(row) >= width - (delimiter != " ")
        for row in rows
    ]
    return 2 * sum(fits) > len(rows)


def number_of(column: str | int | None) -> int | None:
    """A flag gives a column's number as text."""
    return int(column) if column is not None and str(column).isdecimal() else None


def columns_called(header: list[str], option: str, options: LogOptions) -> list[int]:
    """Those that the ``option`` names, or else those with a usual name."""
    named, names = getattr(options, option), [plain(cell) for cell in header]
    if (number := number_of(named)) is not None:
        other = "time_column" if option == "terminal_column" else "terminal_column"
        if number_of(getattr(options, other)) is not None:
            return []  # Two numbers need no header, and a row that holds them is none.
        if len(header) > max(number, 1) and not any(map(is_time, header)):
            return [number]
        if options.wide and number < len(header) and not is_time(header[number]):
            return [number]
        return [column for column, cell in enumerate(header) if cell == named and column != number]
    if named is not None:
        exact = [column for column, cell in enumerate(header) if cell == named]
        return exact or [column for column, name in enumerate(names) if name == plain(named)]
    is_can = option == "terminal_column" and _form(header) == "GVRET"
    for pattern in ["id"] if is_can else [option.removesuffix("_column"), *_USUAL[option]]:
        if columns := [column for column, name in enumerate(names) if re.fullmatch(pattern, name)]:
            return columns
    return []


def _form(header: list[str]) -> str:
    names = [plain(cell) for cell in header]
    if names[:3] == ["timestamp", "id", "extended"]:
        return "GVRET"
    return "Wireshark" if names[:3] == ["no", "time", "source"] else "table"


def _with_header(
    number: int,
    delimiter: str,
    header: list[str],
    found: dict[str, list[int]],
    rows: list[list[str]],
    options: LogOptions,
) -> Layout:
    for option, columns in found.items():
        if len(columns) > 1:
            raise Question(
                f"On line {number}, any of {[header[column] for column in columns]} could be the "
                f"{option.replace('_', ' ')}, so set {option} to its name or its number from 0.",
                ({option: k if header.count(header[k]) > 1 else header[k]} for k in columns),
            )
    time, terminal = (columns[0] for columns in found.values())
    layout = Layout(_form(header), delimiter, number, header, len(header), time, terminal)
    layout = _with_date(layout, rows, options)
    if terminal >= 0:
        return layout
    sensors = _sensor_columns(header, (layout.time, layout.date), bool(options.wide))
    if twice := [header[k] for k in sensors if header.count(header[k]) > 1]:
        raise InputError(f"On line {number}, two columns are called {twice[0]!r}. Rename one.")
    return layout._replace(sensors=tuple(sensors))


def comma_may_be_decimal(lines: list[str]) -> bool:
    """Whether the lines have spaces, and commas only inside numbers."""
    rows = [line.strip() for line in lines if "," in line and not is_comment(line)]
    return all(re.search(r"\s", row) and not re.search(r"\D,|,\D|,$", row) for row in rows)


def _without_header(lines: list[str], delimiters: str, options: LogOptions) -> Layout | None:
    """Columns by number. Just two, of times and of words, need no telling."""
    time, terminal = number_of(options.time_column), number_of(options.terminal_column)
    is_unaided = options.time_column is options.terminal_column is None
    if options.wide or (not is_unaided and (time is None or terminal is None)):
        return None
    time, terminal = (0, 1) if time is None or terminal is None else (time, terminal)
    tried = (_by_numbers(lines, delimiter, time, terminal) for delimiter in delimiters)
    if not (layouts := [layout for layout in tried if layout]):
        return None
    layout = layouts[0]
    rows = rows_below(lines, layout.skipped_lines, layout.delimiter)
    if is_unaided and (layout.header or any(len(row) > 2 or is_time(row[-1]) for row in rows)):
        return None
    if [each.delimiter for each in layouts] == [",", " "] and comma_may_be_decimal(lines):
        # A space inside a timestamp is usual, and one inside a name or a number is a sign.
        cells = (row[k] for row in rows for k in (time, terminal) if k < len(row))
        if any(" " in cell and not parts_of(cell) for cell in cells):
            raise Question(
                f"In {lines[layout.skipped_lines].strip()[:80]!r}, columns may end at the commas, "
                "or at the spaces, with commas as decimal marks. Set delimiter.",
                [{"delimiter": ","}, {"delimiter": " "}],
            )
    return _with_date(layout, rows, options)


def _by_numbers(lines: list[str], delimiter: str, time: int, terminal: int) -> Layout | None:
    """If most rows, split by this delimiter, have both columns."""
    cells = [[] if is_comment(line) else split(line, delimiter) for line in lines]
    are_rows = [len(row) > max(time, terminal) and is_time(row[time]) for row in cells]
    first = are_rows.index(True) if any(are_rows) else len(lines)
    rows = rows_below(lines, first, delimiter)
    if not rows or 2 * sum(are_rows) <= len(rows):
        return None
    above = next((row for row in reversed(cells[:first]) if any(row)), [])
    header = above if len(above) == len(rows[0]) else []
    width = len(header) or max(map(len, rows))
    return Layout(_form(header), delimiter, first, header, width, time, terminal)


def _with_date(layout: Layout, rows: list[list[str]], options: LogOptions) -> Layout:
    """A time of day goes with the date in another column, whatever that is called."""
    if layout.time == layout.terminal:
        raise InputError(
            f"Column {layout.time} cannot be both the time and the terminal. Name two."
        )
    names = [plain(cell) for cell in layout.header]
    if options.date_column is not None:
        date = number_of(options.date_column)
        if date is None and plain(str(options.date_column)) not in names:
            raise unknown("date_column", options.date_column, layout.header)
        return layout._replace(
            date=names.index(plain(str(options.date_column))) if date is None else date
        )
    row = next((row for row in rows if len(row) > layout.time and is_time(row[layout.time])), None)
    if row is None:
        return layout
    parts = [parts_of(cell) or {} for cell in row]
    has_date = [bool({"day", "first"} & each.keys()) for each in parts]
    dates = [k for k, each in enumerate(parts) if has_date[k] and "hour" not in each]
    dates = [k for k in dates if not row[k].isdigit() or names[k : k + 1] == ["date"]]
    clocks = [
        k for k, each in enumerate(parts) if "hour" in each and not has_date[k] and ":" in row[k]
    ]
    if layout.time in dates and len(clocks) == 1 and options.time_column is None:
        return layout._replace(time=clocks[0], date=layout.time)
    if layout.time in clocks and len(dates) > 1:
        message = f"Any of the columns {dates} could hold the times' date. Set date_column."
        raise Question(message, ({"date_column": k} for k in dates))
    if layout.time in clocks and dates:
        return layout._replace(date=dates[0])
    whole = row[layout.time].split(".")[0]
    if layout.time in clocks or (whole.isdigit() and float(whole) < _LAST_CLOCK):
        _warn_of_unused_dates(names, rows, is_clock=layout.time in clocks)
    return layout


def _warn_of_unused_dates(names: list[str], rows: list[list[str]], is_clock: bool) -> None:
    for name in {"date", "day"} & set(names):
        cells = {tuple(row[names.index(name) :][:1]) for row in rows}
        if is_clock or len(cells) > 1:
            warnings.warn(
                f"The column {name!r} is not used. If the times start again each day, write "
                "dates like 2024-02-01 and times like 13:45:00.",
                stacklevel=2,
            )


def _refuse(nearest: list[str], lines: int, options: LogOptions) -> Layout:
    header = [cell[:40] for cell in nearest[:20] if cell]
    if not header:
        raise InputError("The log is empty. Give a header, and a row for each packet.")
    option = next(
        (each for each in _USUAL if not columns_called(header, each, options)), "time_column"
    )
    if (named := getattr(options, option)) is not None and number_of(named) is None:
        raise unknown(option, named, header)
    raise NoHeaderError(
        f"No header in the first {lines} lines names the {option.replace('_', ' ')}; the nearest "
        f"is {header}. Set time_column and terminal_column, by name or by number from 0, or set "
        "wide if each sensor has a column. `aoi-gym inspect` suggests them."
    )
