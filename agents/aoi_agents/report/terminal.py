"""Tables as plain text. However narrow the terminal, a line never breaks inside a number."""

import math
import os
import sys
import textwrap
from collections.abc import Iterator, Sequence

from rich.cells import cell_len

from aoi_agents.report.tables import TEXT_COLUMNS, Table, legends
from aoi_agents.results.assumptions import KEY_TO_LETTERS
from aoi_agents.support.console import console
from aoi_agents.support.progress import say

_LEFT_TO_THE_REPORT = ("Deliveries", "Peak AoI", "99th pct")
_SHORT_HEADINGS = {"Rank": "#", "Assumes": "", "Waiting": "Wait", "Collisions": "Coll."}
_LEAST_ROOM = 8  # for names
USUAL_WIDTH = 80


def _columns(table: Table, compact: bool) -> dict[str, list[str]]:
    """Each column's two lines of heading, and then its cells."""
    columns = {}
    for number, name in enumerate(table.columns):
        heading = _SHORT_HEADINGS.get(name, name) if compact else name
        heading = heading.replace(" whittle", "\nwhittle").replace("to ", "to\n")
        cells = [row[number] for row in table.rows]
        texts = [cell.brief if compact and cell.brief else cell.text for cell in cells]
        if name not in _LEFT_TO_THE_REPORT:
            columns[name] = [*["", *heading.split("\n")][-2:], *texts]
    return columns


def _widths(columns: dict[str, list[str]]) -> dict[str, int]:
    return {name: max(map(cell_len, texts)) for name, texts in columns.items()}


def _fits(table: Table, width: int) -> bool:
    return sum(each + 2 for each in _widths(_columns(table, False)).values()) - 2 <= width


def _without_idle_columns(table: Table) -> Table:
    """Leave out collisions and waiting where no agent has any, as with schedulers alone."""
    is_idle = [
        name in ("Waiting", "Collisions") and not any(0 < x.order < math.inf for x in cells)
        for name, *cells in zip(table.columns, *table.rows, strict=True)
    ]
    return table.with_columns([k for k, idle in enumerate(is_idle) if not idle])


def _blocks(table: Table, width: int) -> Iterator[str]:
    """Set a table that has no ranks. Columns that do not fit go below, beside the first again."""
    texts = [[f"[{x.text}]" if x.is_best else f"{x.text} " for x in row] for row in table.rows]
    first, *others = (
        [" " * (max(map(cell_len, column)) - cell_len(text)) + text for text in column]
        for column in zip([f"{name} " for name in table.columns], *texts, strict=True)
    )
    while others:
        block = [first, others.pop(0)]
        while others and sum(cell_len(x[0]) + 1 for x in [*block, others[0]]) <= width:
            block.append(others.pop(0))
        head, *body = (" ".join(line).rstrip() for line in zip(*block, strict=True))
        yield from [head, "─" * cell_len(head), *body, *[""] * bool(others)]


def _lines(table: Table, width: int, compact: bool) -> Iterator[str]:
    columns, gap = _columns(table, compact), " " if compact else "  "
    widths = _widths(columns)

    def room() -> int:
        return width - sum(each + len(gap) for name, each in widths.items() if name != "Agent")

    while room() < _LEAST_ROOM and len(widths) > 4:
        widths.popitem()
    widths["Agent"] = min(widths["Agent"], max(room(), _LEAST_ROOM))

    def line(cells: dict[str, str]) -> str:
        padding = {name: " " * (size - cell_len(cells[name])) for name, size in widths.items()}
        return gap.join(
            cells[name] + pad if name in TEXT_COLUMNS else pad + cells[name]
            for name, pad in padding.items()
        ).rstrip()

    for number in range(len(table.rows) + 2):
        cells = {name: columns[name][number] for name in widths}
        if cell_len(cells["Agent"]) > widths["Agent"]:  # so the name gets a line of its own
            yield cells["Rank"].rjust(widths["Rank"]) + gap + cells["Agent"]
            cells |= {"Rank": "", "Agent": ""}
        yield line(cells)
        if number == 1:
            yield "─" * (sum(widths.values()) + len(gap) * (len(widths) - 1))


def tables_text(tables: Sequence[Table], width: int = USUAL_WIDTH) -> str:
    tables = list(map(_without_idle_columns, tables))
    compact = not all(_fits(table, width) for table in tables if table.has_ranks)

    def wrapped(text: str) -> str:
        return textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False)

    parts = []
    for table in tables:
        lines = _lines(table, width, compact) if table.has_ranks else _blocks(table, width)
        parts.append("\n".join([wrapped(f"{table.title}  {table.caption}"), *lines]))
    legend = legends(tables, best_are="in brackets") + KEY_TO_LETTERS * compact
    return "\n\n".join([*parts, wrapped(legend)]).rstrip()


def print_tables(tables: Sequence[Table]) -> None:
    out = console(stderr=False)
    is_seen = out.is_terminal or sys.stderr.isatty() or "COLUMNS" in os.environ
    say(f"\n{tables_text(tables, out.width if is_seen else USUAL_WIDTH)}", stderr=False)
