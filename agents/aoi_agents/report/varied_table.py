"""The table of agent against value, for scenarios that differ in one field."""

import math

from aoi_agents.report.metrics import field_label, metric_label
from aoi_agents.report.tables import Table, TableCell, all_tables, marked_name, missing_note
from aoi_agents.results.entry import Entry, grouped
from aoi_agents.results.file import Results
from aoi_agents.results.standings import rank_number
from aoi_agents.results.variation import Family, families
from aoi_agents.support.text import printable

_DIGITS = 4  # of the smallest of the best values
_RANKED_BY = ("mean_cost", "gap", "above_whittle")  # These put agents in the same order.


def _cell(entry: Entry | None, metric: str, decimals: int) -> TableCell:
    if entry and not entry.is_sound:
        return TableCell("drifts" if entry.drifting else "over budget", math.inf)
    if not entry or (mean := entry.mean(metric)) is None:
        return TableCell("-", math.inf)
    is_best = metric in _RANKED_BY and rank_number(entry.rank) == 1
    return TableCell(f"{mean:z.{decimals}f}", mean, is_best=is_best)


def _decimals(metric: str, entries: list[Entry]) -> int:
    if metric in ("gap", "above_whittle", "p99_aoi"):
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


def varied_table(
    family: Family, ranked: dict[str, list[Entry]], results: Results, metric: str = "mean_cost"
) -> Table:
    """Whichever there are fewer of, agents or values, become the columns."""
    entries = [entry for name in family.scenarios for entry in ranked[name]]
    decimals, at_values = _decimals(metric, entries), [ranked[name] for name in family.scenarios]
    lines = [
        [TableCell(marked_name(own[0].series, own))]
        + [
            _cell(next((e for e in each if e.series == own[0].series), None), metric, decimals)
            for each in at_values
        ]
        for own in grouped(entries, lambda entry: entry.series)
    ]
    first_rows = [each[0].rows[0] for each in at_values]
    has_reference = metric == "mean_cost" and any(row["gap_to"] for row in first_rows)
    lines += [_reference(first_rows, decimals)] * has_reference
    values, field = [TableCell(f"{x:.10g}", x) for x, _ in family.points], field_label(family.field)
    grid = [[TableCell("Agent"), *values], *lines]
    if len(lines) < len(values):
        grid[0][0] = TableCell(printable(field.partition(" (")[0]))
        grid = [list(column) for column in zip(*grid, strict=True)]
    caption = f"{metric_label(metric, entries)} against {field[0].lower()}{field[1:]}."
    widths = [x.ci95 for e in entries if e.is_sound and (x := e.measured(metric))]
    if widest := max(widths, default=0):
        rounded_up = math.ceil(widest * 10**decimals) / 10**decimals
        caption += f" Every 95% interval is within ± {rounded_up:.{decimals}f}."
    if has_reference and any(row["gap_to"] == "bound" for row in first_rows):
        caption += " Where the optimum is not known, ≥ marks a lower bound."
    legend = "The best, and any that cannot be told from it, are bold." * (metric in _RANKED_BY)
    title = printable(results.title(family.title, *family.scenarios))
    columns = [cell.text for cell in grid[0]]
    return Table(title, printable(caption) + missing_note(results), columns, grid[1:], legend)


def tables_to_read(
    ranked: dict[str, list[Entry]], results: Results, metric: str = "mean_cost"
) -> list[Table]:
    """With ``vary``, a table of agent against value stands in for those of its scenarios."""
    varied = families(results)
    against_values = [varied_table(each, ranked, results, metric) for each in varied]
    covered = {name for each in varied if each.title for name in each.scenarios}
    others = {name: entries for name, entries in ranked.items() if name not in covered}
    return against_values + (all_tables(others, results) if others else [])
