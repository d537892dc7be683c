"""A log's rows, a chunk at a time, as the texts of their times and terminals."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import islice

from aoi_gym.support.errors import InputError
from aoi_gym.traces.cells import BadRows
from aoi_gym.traces.layout import CANDUMP, COMMENT_MARKS, Layout, is_comment, plain
from aoi_gym.traces.times import is_time

_CHUNK_ROWS = 200_000
_TOTALS = re.compile(r"(grand |sub)?(totals?|sum)\W*", re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?]|#{3,})")
BUS_MARK = "\N{SYMBOL FOR UNIT SEPARATOR}"  # between a CAN bus and an id

Chunk = tuple[list[int], list[str], list[str]]  # line numbers, times and terminals


def chunks(file: Iterable[str], layout: Layout, bad_rows: BadRows) -> Iterator[Chunk]:
    body = islice(file, layout.skipped_lines, None)
    return (_candump if layout.form == "candump" else _table)(body, layout, bad_rows)


def _can_name(bus: str, identifier: str) -> str:
    """Tools pad an id to 3 digits or to 8."""
    return f"{bus}{BUS_MARK}{identifier.upper().removeprefix('0X').lstrip('0').zfill(3)}"


def _candump(body: Iterator[str], layout: Layout, bad_rows: BadRows) -> Iterator[Chunk]:
    numbered = enumerate(body, 1)
    while some := list(islice(numbered, _CHUNK_ROWS)):
        frames = []
        for line, text in some:
            if found := CANDUMP.match(text.lstrip("\ufeff")):
                frames.append((line, found[1].strip(), _can_name(found[2], found[3])))
            elif text.strip(" \t\r\n\x1a") and not is_comment(text):
                bad_rows.found(
                    [line], f"Line {line} is no frame of candump: {text.strip()[:80]!r}."
                )
        if frames:
            yield tuple(map(list, zip(*frames, strict=True)))  # type: ignore[misc]


def _cells(body: Iterator[str], layout: Layout) -> Iterator[str]:
    """A comment may hold an odd quote, which would run on. So it is made a blank line."""
    if layout.delimiter == " ":
        body = (line.strip().replace("\t", " ") + "\n" for line in body)
    if layout.form == "Wireshark":  # Its Info has quotes that it does not double.
        needed = max(layout.time, layout.terminal) + 1
        return (
            '","'.join(line.rstrip().removesuffix('"').split('","')[:needed]) + '"\n'
            if line.startswith('"')
            else line
            for line in body
        )
    return (
        "\n" if '"' in line and is_comment(line) and line.count('"') % 2 else line for line in body
    )


def _table(body: Iterator[str], layout: Layout, bad_rows: BadRows) -> Iterator[Chunk]:
    rows = csv.reader(
        _cells(body, layout), delimiter=layout.delimiter, skipinitialspace=True, strict=True
    )
    time_column, terminal_column, date_column = layout.time, layout.terminal, layout.date
    width = layout.width
    needed = max(time_column, terminal_column, date_column or 0)
    heading = layout.header[time_column] if layout.header else None
    names = [plain(cell) for cell in layout.header]
    bus = names.index("bus") if layout.form == "GVRET" and "bus" in names else None
    lines: list[int] = []
    times: list[str] = []
    senders: list[str] = []
    line = above = layout.skipped_lines
    try:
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
                and not row[0].startswith(COMMENT_MARKS)
            )
            if not is_usual and (time == heading or not _is_packet(row, line, layout, bad_rows)):
                continue  # Joined logs repeat the header.
            lines.append(line)
            times.append(time if date_column is None else f"{row[date_column].strip()} {time}")
            senders.append(
                sender if bus is None else _can_name("".join(row[bus : bus + 1]), sender)
            )
            if len(lines) == _CHUNK_ROWS:
                yield lines, times, senders
                lines, times, senders = [], [], []
    except csv.Error as error:
        raise InputError(
            f"Line {line + 1} opens a quote that does not end with its cell: {error}. Mend it."
        ) from None
    if lines:
        yield lines, times, senders


def _is_packet(row: list[str], line: int, layout: Layout, bad_rows: BadRows) -> bool:
    """Blank rows, comments and trailing delimiters pass. Its time is checked later."""
    cells = [cell.strip(" \t\xa0\x1a") for cell in row]
    wanted = {"time": layout.time, "terminal": layout.terminal, "date": layout.date}
    lacking = [
        what for what, k in wanted.items() if k is not None and not "".join(cells[k : k + 1])
    ]
    if not any(cells):
        return False
    if is_comment(cells[0]) and (lacking or not _SPREADSHEET_ERROR.fullmatch(cells[0])):
        is_name = " " not in cells[0] and len(cells[0]) > 1  # such as #1, in a first column
        return is_name and layout.time > 0 and not lacking and is_time(cells[layout.time])
    has_time = not lacking and is_time(cells[layout.time])
    is_total = _TOTALS.fullmatch(next(filter(None, cells))) and not has_time
    if is_total or (layout.form == "Wireshark" and lacking == ["terminal"]):
        bad_rows.skip([line])  # Some frames, such as Wi-Fi's acknowledgements, name no sender.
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
