"""Tables as Markdown and CSV. In each, users' names stay text."""

import csv
import io
import re
from collections.abc import Sequence
from typing import Any

from aoi_agents.report.tables import TEXT_COLUMNS, Table, legends
from aoi_agents.results.assumptions import in_words
from aoi_agents.results.entry import Entry, rank_number
from aoi_agents.results.file import Results


def _markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&~$#])", r"\\\1", text)


def markdown_table(table: Table) -> str:
    rule = [":--" if name in TEXT_COLUMNS else "--:" for name in table.columns]
    rows = [
        [f"**{cell.text}**" if cell.is_best else _markdown_text(cell.text) for cell in row]
        for row in table.rows
    ]
    lines = [list(map(_markdown_text, table.columns)), rule, *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def sections(tables: Sequence[Table]) -> str:
    """Markdown, with a heading for each table."""
    parts = [
        f"## {_markdown_text(table.title)}\n\n{_markdown_text(table.caption)}\n\n"
        + markdown_table(table)
        for table in tables
    ]
    return "\n".join([f"{_markdown_text(legends(tables))}\n", *parts])


def _inert(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value


def csv_text(records: Sequence[dict[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(
        text, list({key: 0 for each in records for key in each}), lineterminator="\n"
    )
    writer.writeheader()
    writer.writerows({key: _inert(value) for key, value in each.items()} for each in records)
    return text.getvalue()


def leaderboard_csv(ranked: dict[str, list[Entry]], results: Results) -> str:
    return csv_text(
        [
            _record(name, entry)
            | {
                "n_terminals": results.fields(name)["n_terminals"],
                "mean_cost": entry.cost.mean,
                "cost_ci95": entry.cost.ci95,
                "yardstick": entry.rows[0]["yardstick"],
                "bound_method": entry.rows[0]["bound_method"],
                "estimator": " and ".join(sorted({row["estimator"] for row in entry.rows})),
                "assumes": in_words(entry.assumes),
                "unfinished": entry.is_unfinished,
                "rank_among_like": rank_number(entry.like_rank),
                "slots": entry.rows[0]["slots"],
                "slot_seconds": None,  # The scenario's fields fill it in.
                "capped": " ".join(entry.capped),
            }
            | _energy(entry)
            | _scenario_fields(results, entry)
            for name, each in ranked.items()
            for entry in each
        ]
    )


def _scenario_fields(results: Results, entry: Entry) -> dict[str, Any]:
    """A field that differs between the terminals has their values, with spaces between."""
    fields = results.scenario_columns(entry.rows[0])
    return {k: " ".join(map(str, x)) if isinstance(x, tuple) else x for k, x in fields.items()}


def _energy(entry: Entry) -> dict[str, Any]:
    if not (energy := entry.estimate("mean_energy")):
        return {}
    record = dict(zip(("mean_energy", "energy_ci95"), energy, strict=True))
    record["unpriced_cost"], record["unpriced_ci95"] = entry.estimate("unpriced_cost")  # type: ignore[misc]
    return record | {"over_budget": entry.over_budget}


def _record(scenario: str, entry: Entry) -> dict[str, Any]:
    first = entry.rows[0]
    record: dict[str, Any] = {
        "scenario": scenario,
        "agent": entry.name,
        "rank": rank_number(entry.rank),
    }
    record |= {"tied": entry.rank.endswith("="), "training_seeds": len(entry.policies)}
    record |= {"decentralized": first["decentralized"], "drifting": entry.drifting}
    record["mean_aoi"], record["ci95"] = entry.aoi or (None, None)
    record["gap_to"] = first["gap_to"]
    for key in ("gap", "above_whittle"):
        record[f"{key}_percent"], record[f"{key}_ci95"] = entry.estimate(key) or (None, None)
    others = ("peak_aoi", "p99_aoi", "delivery_rate", "collision_rate", "waiting_rate")
    return record | {key: entry.mean(key) for key in others}
