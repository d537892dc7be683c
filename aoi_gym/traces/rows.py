"""A log's rows, a chunk at a time, as the texts of their times and terminals."""

import contextlib
import csv
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any, NamedTuple

from aoi_gym.support.errors import InputError
from aoi_gym.traces.can_bus import CANDUMP, marked_name, sender_in
from aoi_gym.traces.cells import BadRows
from aoi_gym.traces.layout import COMMENT_MARKS, Layout, is_comment, is_missing, plain
from aoi_gym.traces.times import is_time

_CHUNK_ROWS = 200_000
_TOTALS = re.compile(r"(grand |sub)?(totals?|sum)\W*", re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?]|#{3,})")


class Chunk(NamedTuple):
    """A row without a packet still has its time, which counts if times are gaps."""

    lines: list[int]  # [row]
    times: list[str]  # [row]
    senders: list[str]  # [packet]
    packets: list[int] | None = None  # [row] how many it has; ``None`` if each has one


def chunks(file: Iterable[str], layout: Layout, bad_rows: BadRows) -> Iterator[Chunk]:
    body = islice(file, layout.skipped_lines, None)
    read = _candump if layout.form == "candump" else _wide if layout.sensors else _table
    for chunk in read(body, layout, bad_rows):
        if chunk.packets is None and "" in chunk.senders:
            bad_rows.skip(
                [n for n, name in zip(chunk.lines, chunk.senders, strict=True) if not name]
            )
            packets = [int(bool(name)) for name in chunk.senders]
            chunk = chunk._replace(senders=list(filter(None, chunk.senders)), packets=packets)
        yield chunk


def _candump(body: Iterator[str], layout: Layout, bad_rows: BadRows) -> Iterator[Chunk]:
    numbered = enumerate(body, 1)
    while some := list(islice(numbered, _CHUNK_ROWS)):
        chunk = Chunk([], [], [])
        for line, text in some:
            if frame := CANDUMP.match(text.lstrip("\ufeff")):
                chunk.lines.append(line)
                chunk.times.append(frame[1].strip())
                chunk.senders.append(sender_in(frame))
            elif text.strip(" \t\r\n\x1a") and not is_comment(text):
                bad_rows.found([line], f"Line {line} is no CAN frame: {text.strip()[:80]!r}.")
        if chunk.lines:
            yield chunk


def _wide(body: Iterator[str], layout: Layout, bad_rows: BadRows) -> Iterator[Chunk]:
    """Each cell that is filled is a packet of its column's terminal."""
    rows, lines, times, senders, packets = _rows(body, layout), [], [], list[str](), []
    line = layout.lines_above
    with _naming_the_line(lambda: line):
        for row in rows:
            line = layout.lines_above + rows.line_num
            if row[layout.time :][:1] == [layout.heading] or not _is_row(
                row, line, layout, bad_rows
            ):
                continue
            filled = [
                layout.header[k] for k in layout.sensors if k < len(row) and not is_missing(row[k])
            ]
            lines.append(line)
            times.append(
                " ".join(row[k].strip() for k in (layout.date, layout.time) if k is not None)
            )
            senders += filled
            packets.append(len(filled))
            if len(lines) + len(senders) >= _CHUNK_ROWS:
                yield Chunk(lines, times, senders, packets)
                lines, times, senders, packets = [], [], [], []
    if lines:
        yield Chunk(lines, times, senders, packets)


def _rows(body: Iterator[str], layout: Layout) -> Any:
    cells = _cells(body, layout)
    return csv.reader(cells, delimiter=layout.delimiter, skipinitialspace=True, strict=True)


@contextlib.contextmanager
def _naming_the_line(last_line: Callable[[], int]) -> Iterator[None]:
    try:
        yield
    except csv.Error as error:
        raise InputError(
            f"Line {last_line() + 1} opens a quote that does not end with its cell: {error}. "
            "Mend it."
        ) from None


def _cells(body: Iterator[str], layout: Layout) -> Iterator[str]:
    """A comment may hold an odd quote, which would run on. So it is made a blank line."""
    if layout.delimiter == " ":
        body = (line.strip().replace("\t", " ") + "\n" for line in body)
    if layout.form == "Wireshark":
        return _first_cells(body, max(layout.time, layout.terminal) + 1)
    return (
        "\n" if '"' in line and is_comment(line) and line.count('"') % 2 else line for line in body
    )


def _first_cells(body: Iterator[str], count: int) -> Iterator[str]:
    """Wireshark's last column has quotes that it does not double, so each row is cut before it."""
    is_open = False
    for line in body:
        if line.startswith('"') and not (is_open and line.rstrip() == '"'):
            yield '","'.join(line.rstrip().removesuffix('"').split('","')[:count]) + '"\n'
            is_open = line.count('"') % 2 == 1 and not line.rstrip().endswith('"')
        else:
            yield "\n" if is_open else line  # A cell with a line break goes on.
            is_open = is_open and not line.rstrip().endswith('"')


def _table(body: Iterator[str], layout: Layout, bad_rows: BadRows) -> Iterator[Chunk]:
    rows = _rows(body, layout)
    time_column, terminal_column, date_column = layout.time, layout.terminal, layout.date
    width = layout.width
    needed = max(time_column, terminal_column, date_column or 0)
    heading = layout.header[time_column] if layout.header else None
    names, is_gvrets = [plain(cell) for cell in layout.header], layout.form == "GVRET"
    # Wireshark's first column counts the frames, so a word there begins a row of totals.
    unusual_starts = (*COMMENT_MARKS, *"TtGgSs" * (layout.form == "Wireshark"))
    lines: list[int] = []
    times: list[str] = []
    senders: list[str] = []
    line = above = layout.lines_above
    with _naming_the_line(lambda: line):
        for row in rows:
            line, previous = above + rows.line_num, line
            if line > previous + 1 and "\n" in "".join(row[terminal_column : terminal_column + 1]):
                raise InputError(f"Line {previous + 1} opens a quote that runs on. Close it.")
            time, sender = (
                (row[time_column].strip(), row[terminal_column].strip())
                if len(row) > needed
                else ("", "")
            )
            is_usual = (
                time
                and sender
                and len(row) <= width
                and time[0].isdigit()
                and not row[0].startswith(unusual_starts)
            )
            if not is_usual and (time == heading or not _is_row(row, line, layout, bad_rows)):
                continue  # Joined logs repeat the header.
            lines.append(line)
            times.append(time if date_column is None else f"{row[date_column].strip()} {time}")
            senders.append(_gvret_name(sender, row, names) if is_gvrets else sender)
            if len(lines) == _CHUNK_ROWS:
                yield Chunk(lines, times, senders)
                lines, times, senders = [], [], []
    if lines:
        yield Chunk(lines, times, senders)


def _gvret_name(identifier: str, row: list[str], names: list[str]) -> str:
    cells = dict(zip(names, row, strict=False))
    is_extended = cells.get("extended", "").strip().lower() in ("true", "1")
    return marked_name(cells.get("bus", ""), identifier, is_extended)


def _is_row(row: list[str], line: int, layout: Layout, bad_rows: BadRows) -> bool:
    """Blank rows, comments and trailing delimiters pass. Its time is checked later."""
    cells = [cell.strip(" \t\xa0\x1a") for cell in row]
    wanted = {"time": layout.time, "terminal": layout.terminal, "date": layout.date}
    lacking = [
        what
        for what, k in wanted.items()
        if k is not None and k >= 0 and not "".join(cells[k : k + 1])
    ]
    if not any(cells):
        return False
    if is_comment(cells[0]) and (lacking or not _SPREADSHEET_ERROR.fullmatch(cells[0])):
        is_name = " " not in cells[0] and len(cells[0]) > 1  # such as #1, in a first column
        return is_name and layout.time > 0 and not lacking and is_time(cells[layout.time])
    has_time = not lacking and is_time(cells[layout.time])
    is_total = _TOTALS.fullmatch(next(filter(None, cells))) and not has_time
    if is_total or (layout.form == "Wireshark" and _TOTALS.fullmatch(cells[0])):
        bad_rows.skip([line])
    elif layout.form == "Wireshark" and lacking == ["terminal"] and len(cells) > layout.terminal:
        return True  # Some frames, such as Wi-Fi's acknowledgements, name no sender.
    elif any(cells[layout.width :]) and layout.header:
        bad_rows.found(
            [line],
            f"Line {line} has {len(cells)} cells, but the header has {layout.width}. "
            f"Put quotes around values that contain {layout.delimiter!r}.",
        )
    elif lacking:
        bad_rows.found([line], f"Line {line} has no {lacking[0]}: {str(row)[:200]}. Fill it in.")
    else:
        return True
    return False
