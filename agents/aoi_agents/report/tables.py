"""The leaderboard's tables, before they are put in any format."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from aoi_agents.results.assumptions import in_letters, in_words
from aoi_agents.results.entry import Entry, rank_number
from aoi_agents.results.file import Results
from aoi_agents.results.standings import Overall, overall
from aoi_agents.support.estimates import Estimate
from aoi_agents.support.text import counted, printable
from aoi_gym.traces.slots import ENOUGH_SLOTS

LEGEND = (
    "Ages are in slots, and ± is the half-width of a 95% interval. Agents are ranked by cost, and "
    "ranks with = cannot be told apart. A * marks the best of those that assume the same. An agent "
    "that drifts has no mean, and ranks last. Waiting and collisions are shares of all slots."
)
TEXT_COLUMNS = ("Agent", "Assumes")


class TableCell(NamedTuple):
    text: str
    order: float | None = None  # what a number sorts by
    brief: str | None = None  # the text for a narrow terminal, if it differs

    @property
    def is_best(self) -> bool:
        return isinstance(self, BestCell)


class BestCell(TableCell):
    """A cell that is set in bold."""


class Table(NamedTuple):
    title: str
    caption: str
    columns: list[str]
    rows: list[list[TableCell]]

    def legend(self, best_are: str = "bold") -> str:
        if self.has_ranks:
            return LEGEND
        has_best = any(cell.is_best for row in self.rows for cell in row)
        return f"The best, and any that cannot be told from it, are {best_are}." * has_best

    @property
    def has_ranks(self) -> bool:
        return self.columns[:1] == ["Rank"]

    def with_columns(self, kept: list[int]) -> "Table":
        rows = [[row[k] for k in kept] for row in self.rows]
        return self._replace(columns=[self.columns[k] for k in kept], rows=rows)

    @property
    def main_columns(self) -> list[str]:
        """Those that a narrow window keeps: the rank, the agent, its cost and its gap."""
        if not self.has_ranks:
            return self.columns
        return [*self.columns[:2], self.columns[3], *(x for x in self.columns if x[:4] == "Gap ")]


def legends(tables: Iterable[Table], best_are: str = "bold") -> str:
    return " ".join(filter(None, dict.fromkeys(table.legend(best_are) for table in tables)))


def _number(value: float | None, pattern: str) -> TableCell:
    return TableCell("-", math.inf) if value is None else TableCell(format(value, pattern), value)


def _interval(value: Estimate | None, pattern: str, drifting: bool) -> TableCell:
    if value is None:
        return _number(None, pattern)
    width = "(drifting)" if drifting else f"± {value.ci95:{pattern.lstrip('+')}}"
    text = f"{value.mean:{pattern.replace('.', 'z.')}} {width}"
    return TableCell(text, value.mean, text.replace(" ± ", "±"))


def marked_name(name: str, entries: list[Entry]) -> str:
    """Return an agent's name, with what a reader must know of those scores."""
    seeds = min(len(entry.policies) for entry in entries)
    name += " (unfinished)" * any(entry.is_unfinished for entry in entries)
    name += " (capped)" * any(entry.capped for entry in entries)
    return printable(name) + (f", {seeds} seeds" if seeds > 1 else "")


def _who(agent: Entry | Overall, entries: list[Entry]) -> list[TableCell]:
    rank, name, mark = agent.rank, agent.name, "*" * agent.leads_its_group
    name += " (over budget)" * any(entry.over_budget for entry in entries)
    return [
        TableCell(rank or "-", rank_number(rank) or math.inf),
        TableCell(marked_name(name, entries)),
        TableCell(
            f"{in_words(agent.assumes)} {mark}".strip(), brief=in_letters(agent.assumes) + mark
        ),
    ]


def _terminals(results: Results, scenario: str) -> int:
    return results.fields(scenario)["n_terminals"]


def missing_note(results: Results, scenario: str | None = None) -> str:
    """A sentence, if the results are not whole."""
    missing = [each for each in results.missing if scenario in (None, each["scenario"])]
    if scenario is None or not missing:
        return f" Incomplete: {counted(len(missing), 'score')} missing." * bool(missing)
    return printable(f" Incomplete: no score for {', '.join(each['agent'] for each in missing)}.")


def _log_notes(entries: list[Entry], fields: dict) -> str:
    notes, trace = "", fields.get("trace") or {}
    scored = entries[0].rows[0]["slots"]
    if scored < trace.get("span", 0):
        notes += f" Of its slots, {scored:,} are scored."
    elif trace and scored < ENOUGH_SLOTS:
        notes += " That is too few slots for a reliable ranking; `aoi-gym inspect` says why."
    if trace.get("must_tie"):
        notes += " It is so lightly loaded that all policies that send what is waiting must tie."
    if seen := dict.fromkeys(e.name for e in entries if e.rows[0].get("fitted_on_scored")):
        notes += f" Fitted on the slots that are scored: {', '.join(seen)}; fit_part sets others."
    return printable(notes)


def caveats(entries: list[Entry], fields: dict) -> str:
    """Return the sentences without which those scores could mislead."""
    notes = _log_notes(entries, fields)
    if capped := sorted({field for entry in entries for field in entry.capped}):
        notes += printable(f" A capped score is too good, by the cap on {' and '.join(capped)}.")
    if any(entry.over_budget for entry in entries):
        notes += " An agent that is over budget has used too much energy, and has no rank or gap."
    return notes


def _bracket(entries: list[Entry], bound: float, digits: str) -> str:
    """Each end that is estimated is the outer end of its 95% interval."""
    is_tight = entries[0].rows[0]["bound_method"] == "tight"
    low = f"{bound:{digits}} ({'the tight bound' if is_tight else 'the relaxation bound'})"
    settled = [(e.cost.mean + e.cost.ci95, e.name) for e in entries if e.is_sound]
    if whittle := entries[0].rows[0].get("whittle_at_most"):  # It is scored even if not shown.
        settled += [(whittle, "whittle")]
    if not settled or min(settled)[0] < bound:  # by chance, where the bound is reached
        return f"The optimum is at least {low}."
    high, name = min(settled)
    return printable(f"The optimum lies between {low} and {high:{digits}} ({name}).")


def scenario_table(scenario: str, entries: list[Entry], results: Results) -> Table:
    # Files that were merged may disagree on whether the optimum was solved for.
    references = {row["gap_to"]: row["yardstick"] for entry in entries for row in entry.rows}
    kind = next(iter(references)) if len(references) == 1 else None
    best = abs(entries[0].cost.mean)
    decimals = 3 if best >= 10 else 4 + max(0, -math.floor(math.log10(best or 1)))
    value, digits = references.get(kind) or 0, f".{decimals}f"
    caption = {
        "optimum": f"The exact optimum is {value:{digits}}.",
        "bound": _bracket(entries, value, f".{max(3, decimals - 1)}f"),
        None: "A log has no optimum or bound."
        if entries[0].replayed
        else "There is no common optimum or bound.",
    }[kind]
    caption = f"{printable(results.in_words(scenario))}. {caption}"
    caption += caveats(entries, results.fields(scenario)) + missing_note(results, scenario)
    also_energy = ["Energy"] * any(entry.mean("mean_energy") is not None for entry in entries)
    measure = results.measure(scenario)
    also_aoi = ["Mean AoI"] * (measure == "cost")
    columns = ["Rank", *TEXT_COLUMNS, f"Mean {measure}", *([f"Gap to {kind} (%)"] if kind else [])]
    columns += [
        "Above whittle (%)",
        *also_energy,
        *also_aoi,
        "Waiting",
        "Collisions",
        "Deliveries",
        "Peak AoI",
        "99th pct",
    ]
    rows = [
        [
            *_who(entry, [entry]),
            _interval(entry.cost, digits, entry.drifting),
            *([_interval(entry.estimate("gap"), "+.2f", entry.drifting)] if kind else []),
            _interval(entry.estimate("above_whittle"), "+.2f", entry.drifting),
            *(_number(entry.mean("mean_energy"), "#.4g") for _ in also_energy),
            *(_interval(entry.aoi, ".2f", entry.drifting or entry.starves) for _ in also_aoi),
            *(
                _number(entry.mean(f"{k}_rate"), ".1%")
                for k in ("waiting", "collision", "delivery")
            ),
            _number(entry.mean("peak_aoi"), ".2f"),
            _number(entry.mean("p99_aoi"), ".0f"),
        ]
        for entry in entries
    ]
    table = Table(printable(scenario), caption, columns, rows)
    return _for_models(table) if "terminal_model" in results.fields(scenario) else table


def _for_models(table: Table) -> Table:
    """Leave out the columns that say nothing: scheduled terminals never collide."""
    is_blank = [all(cell.text == "-" for cell in cells) for cells in zip(*table.rows, strict=True)]
    kept = [k for k, name in enumerate(table.columns) if not is_blank[k] and name != "Collisions"]
    return table.with_columns(kept)


def overall_table(ranked: dict[str, list[Entry]], results: Results) -> Table | None:
    agents = overall(ranked)
    if not any(len(agent.entries) > 1 for agent in agents):
        return None
    rows = [
        [
            *_who(agent, agent.entries),
            _interval(agent.gap, "+.2f", agent.drifting),
            _interval(agent.above_whittle, "+.2f", agent.drifting),
            _number(len(agent.entries), "d"),
        ]
        for agent in agents
    ]
    sizes = sorted({_terminals(results, scenario) for scenario in ranked})
    caption = (
        f"{f'{sizes[0]:,} to ' * (len(sizes) > 1)}{counted(sizes[-1], 'terminal')}. "
        "The gap is to the optimum where it was solved, and to the best bound elsewhere. "
        "Only agents that serve every scenario are ranked." + missing_note(results)
    )
    columns = ["Rank", *TEXT_COLUMNS, "Mean gap (%)", "Above whittle (%)", "Scenarios"]
    return Table("Overall", caption, columns, rows)


def all_tables(ranked: dict[str, list[Entry]], results: Results) -> list[Table]:
    summary = overall_table(ranked, results)
    return [scenario_table(*each, results) for each in ranked.items()] + (
        [summary] if summary else []
    )
