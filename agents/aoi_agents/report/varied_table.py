"""The table of agent against value, for scenarios that differ in one field."""

import math

from aoi_agents.report.metrics import PERCENTAGES, field_label, metric_label
from aoi_agents.report.tables import (
    BestCell,
    Table,
    TableCell,
    all_tables,
    caveats,
    marked_name,
    missing_note,
)
from aoi_agents.results.entry import Entry, grouped, rank_number
from aoi_agents.results.file import Results
from aoi_agents.results.variation import Family, families
from aoi_agents.support.text import printable

_DIGITS = 4  # of the smallest of the best values
_RANKED_BY = ("mean_cost", *PERCENTAGES)  # These put agents in the same order.


def _cell(entry: Entry | None, metric: str, decimals: int) -> TableCell:
    if entry and not entry.is_sound:
        return TableCell("drifts" if entry.drifting else "over budget", math.inf)
    if not entry or (mean := entry.mean(metric)) is None:
        return TableCell("-", math.inf)
    is_best = metric in _RANKED_BY and rank_number(entry.rank) == 1
    return (BestCell if is_best else TableCell)(f"{mean:z.{decimals}f}", mean)


def _decimals(metric: str, entries: list[Entry]) -> int:
    if metric in (*PERCENTAGES, "p99_aoi"):
        return 0 if metric == "p99_aoi" else 2
    least = min((abs(x) for e in entries if (x := e.mean(metric))), default=1)
    return 3 if metric.endswith("rate") else max(_DIGITS - 1 - math.floor(math.log10(least)), 0)


def _reference(rows: list[dict], decimals: int) -> list[TableCell]:
    """Return the line of the optimum. Where only a bound is known, it is marked so."""
    return [TableCell("optimum")] + [
        TableCell(f"{'≥ ' * (row['gap_to'] == 'bound')}{value:.{decimals}f}", value)
        if (value := row["yardstick"]) is not None
        else TableCell("-", math.inf)
        for row in rows
    ]


def _caption(family: Family, entries: list[Entry], metric: str, decimals: int) -> str:
    field = field_label(family.field)
    caption = f"{metric_label(metric, entries)} against {field[0].lower()}{field[1:]}."
    widths = [x.ci95 for e in entries if e.is_sound and (x := e.measured(metric))]
    if widest := max(widths, default=0):
        rounded_up = math.ceil(widest * 10**decimals) / 10**decimals
        caption += f" Every 95% interval is within ± {rounded_up:.{decimals}f}."
    if metric == "mean_cost" and any(entry.rows[0]["gap_to"] == "bound" for entry in entries):
        caption += " Where the optimum is not known, ≥ marks a lower bound."
    return printable(caption)


def varied_table(
    family: Family, ranked: dict[str, list[Entry]], results: Results, metric: str = "mean_cost"
) -> Table:
    """Whichever there are fewer of, agents or values, become the columns."""
    at_values = [{entry.series: entry for entry in ranked[name]} for name in family.scenarios]
    entries = [entry for each in at_values for entry in each.values()]
    decimals = _decimals(metric, entries)
    grid = [[TableCell("Agent"), *(TableCell(f"{x:.10g}", x) for x, _ in family.points)]]
    for own in grouped(entries, lambda entry: entry.series):
        cells = (_cell(each.get(own[0].series), metric, decimals) for each in at_values)
        grid.append([TableCell(marked_name(own[0].series, own)), *cells])
    first_rows = [ranked[name][0].rows[0] for name in family.scenarios]
    if metric == "mean_cost" and any(row["gap_to"] for row in first_rows):
        grid.append(_reference(first_rows, decimals))
    if len(grid) < len(grid[0]):
        grid[0][0] = TableCell(printable(field_label(family.field).partition(" (")[0]))
        grid = [list(column) for column in zip(*grid, strict=True)]
    caption = _caption(family, entries, metric, decimals)
    caption += caveats(entries, results.fields(family.scenarios[0])) + missing_note(results)
    title = printable(results.title(family.title, *family.scenarios))
    return Table(title, caption, [cell.text for cell in grid[0]], grid[1:])


def tables_to_read(
    ranked: dict[str, list[Entry]], results: Results, metric: str = "mean_cost"
) -> list[Table]:
    """With ``vary``, a table of agent against value stands in for those of its scenarios."""
    varied = families(results)
    against_values = [varied_table(each, ranked, results, metric) for each in varied]
    covered = {name for each in varied if each.title for name in each.scenarios}
    others = {name: entries for name, entries in ranked.items() if name not in covered}
    return against_values + (all_tables(others, results) if others else [])
