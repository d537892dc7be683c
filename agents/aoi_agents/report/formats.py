"""Tables as terminal text, Markdown, LaTeX and CSV. In each, users' names stay text."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import Any

import rich.table
from rich import box
from rich.text import Text

from aoi_agents.leaderboard.standings import Entry
from aoi_agents.report.tables import LEGEND, TEXT_COLUMNS, Table
from aoi_agents.support.progress import console

_LEFT_TO_THE_REPORT = ("Deliveries", "Peak AoI", "99th pct")
_SHORT_HEADINGS = {"Rank": "#", "Control": "", "Waiting": "Wait", "Collisions": "Coll."}
_LATEX = {
    **{special: "\\" + special for special in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "±": r"$\pm$",
}


def _grid(table: Table, compact: bool) -> rich.table.Table:
    def shortened(column: str, text: str) -> str:
        if compact and column == "Control":
            return text[0].upper()
        return text.replace(" ± ", "±") if compact and column not in TEXT_COLUMNS else text

    shown = {i: name for i, name in enumerate(table.columns) if name not in _LEFT_TO_THE_REPORT}
    grid = rich.table.Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, not compact))
    for name in shown.values():
        heading = _SHORT_HEADINGS.get(name, name) if compact else name
        heading = heading.replace(" whittle", "\nwhittle").replace("to ", "to\n")
        grid.add_column(heading, justify="left" if name in TEXT_COLUMNS else "right")
    for row in table.rows:
        grid.add_row(*(Text(shortened(name, row[i].text)) for i, name in shown.items()))
    # A narrow terminal may wrap a line, but no digit is ever cut off.
    out = console(stderr=False)
    grid.width = out.measure(grid, options=out.options.update_width(10_000)).maximum
    return grid


def print_tables(tables: Sequence[Table]) -> None:
    out = console(stderr=False)
    compact = out.is_terminal and any((_grid(t, False).width or 0) > out.width for t in tables)
    for table in tables:
        heading = Text.assemble("\n", (table.title, "bold"), f"  {table.caption}\n")
        out.print(heading, soft_wrap=not out.is_terminal)
        out.print(_grid(table, compact), crop=False)
    key = " C is centralized, and D decentralized." if compact else ""
    out.print(f"\n{LEGEND}{key}", soft_wrap=not out.is_terminal)


def _markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&~$#])", r"\\\1", text)


def _markdown_table(table: Table) -> str:
    rule = [":--" if name in TEXT_COLUMNS else "--:" for name in table.columns]
    rows = [[_markdown_text(cell.text) for cell in row] for row in table.rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in [table.columns, rule, *rows])


def sections(tables: Iterable[Table]) -> str:
    """Markdown, with a heading for each table."""
    parts = [
        f"## {_markdown_text(table.title)}\n\n{table.caption}\n\n{_markdown_table(table)}"
        for table in tables
    ]
    return "\n".join([f"{LEGEND}\n", *parts])


def _latex_text(text: str) -> str:
    return "".join(_LATEX.get(letter, letter) for letter in text)


def latex(tables: Iterable[Table]) -> str:
    lines = [r"% Needs \usepackage{booktabs} and \usepackage{graphicx}."]
    for table in tables:
        alignment = "".join("l" if name in TEXT_COLUMNS else "r" for name in table.columns)
        head, *body = (
            " & ".join(map(_latex_text, texts)) + r" \\"
            for texts in [table.columns, *([cell.text for cell in row] for row in table.rows)]
        )
        lines += [
            r"\begin{table*}",
            rf"\caption{{{_latex_text(f'{table.title}. {table.caption} {LEGEND}')}}}",
            rf"\resizebox{{\textwidth}}{{!}}{{\begin{{tabular}}{{{alignment}}}",
            *(r"\toprule", head, r"\midrule", *body, r"\bottomrule"),
            r"\end{tabular}}",
            r"\end{table*}",
            "",
        ]
    return "\n".join(lines)


def _inert(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value


def csv_text(records: Sequence[dict[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(records[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows({key: _inert(value) for key, value in each.items()} for each in records)
    return text.getvalue()


def leaderboard_csv(ranked: dict[str, list[Entry]]) -> str:
    return csv_text([_record(name, entry) for name, each in ranked.items() for entry in each])


def _record(scenario: str, entry: Entry) -> dict[str, Any]:
    first = entry.rows[0]
    record: dict[str, Any] = {
        "scenario": scenario,
        "agent": entry.name,
        "rank": entry.rank.rstrip("="),
    }
    record |= {"tied": entry.rank.endswith("="), "training_seeds": len(entry.policies)}
    record |= {"decentralized": first["decentralized"], "drifting": entry.drifting}
    record |= {"mean_aoi": entry.aoi.mean, "ci95": entry.aoi.ci95, "gap_to": first["gap_to"]}
    for key in ("gap", "above_whittle"):
        record[f"{key}_percent"], record[f"{key}_ci95"] = entry.estimate(key) or (None, None)
    others = ("peak_aoi", "p99_aoi", "delivery_rate", "collision_rate", "waiting_rate")
    return record | {key: entry.mean(key) for key in others}
