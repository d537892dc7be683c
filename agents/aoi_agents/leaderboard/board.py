"""``Leaderboard``: results, to be read as a table, a figure or files."""

import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from aoi_agents.report.tables import Table, all_tables
from aoi_agents.results.assumptions import in_words
from aoi_agents.results.file import OPTIONAL_NUMBERS, Results, Row, with_short_models
from aoi_agents.results.standings import rank_number, standings
from aoi_agents.results.variation import families
from aoi_agents.support.output import output_folder
from aoi_gym import InputError
from aoi_gym.scenario import FEATURE_DEFAULTS

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Leaderboard:
    """What ``compare`` found. Printed, or shown in a notebook, it is a table for each scenario.

    Attributes:
        interrupted: Whether Ctrl-C stopped the work. ``missing`` then says what is left.
    """

    def __init__(self, results: Results, interrupted: bool = False) -> None:
        self._results, self.interrupted = results, interrupted

    @classmethod
    def read(cls, *paths: str | os.PathLike[str]) -> "Leaderboard":
        """From one or more ``results.json`` files, or the folders that hold them."""
        results = Results()
        for path in paths:
            results.extend(Results.read(Path(path)))
        if not results.rows:
            raise InputError("There are no results. Give a results.json that evaluate wrote.")
        return cls(results)

    @property
    def missing(self) -> list[dict[str, str]]:
        """The scenario, agent and reason of each score that failed or was not reached."""
        return self._results.missing

    @property
    def table(self) -> "pd.DataFrame":
        """A row for each score: the scalar fields of ``results.json``, and the scenario's.

        A scenario's field is a tuple where its terminals differ. A list of policies that was given
        under one label has one row, with intervals over its ``seeds``.
        """
        import pandas as pd

        entries = (entry for each in standings(self._results).values() for entry in each)
        ranked = {id(row): entry for entry in entries for row in entry.rows}
        records = []
        for row in self._results.rows:
            if entry := ranked.get(id(row)):  # a repeat of another row counts once
                name = entry.name if entry.name.startswith(row["agent"]) else row["agent"]
                place = {"agent": name, "rank": rank_number(entry.rank)}
                place |= {"series": entry.series, "assumes": in_words(entry.assumes)}
                place["rank_among_like"] = rank_number(entry.like_rank)
                if "member" not in row:
                    records.append(self._scalars(row) | place)
                elif row is entry.rows[0]:
                    records.append(self._scalars(entry.as_one_row()) | place)
        return pd.DataFrame(records)

    def _scalars(self, row: Row) -> dict[str, Any]:
        scalars = {k: x for k, x in row.items() if not isinstance(x, list | tuple | dict)}
        scalars.pop("training", None)
        scalars |= {key: math.nan for key in OPTIONAL_NUMBERS if scalars.get(key, 0) is None}
        scalars["capped"] = ", ".join(row.get("capped", ()))
        if "terminal_energy" in row:
            scalars["terminal_energy"] = tuple(row["terminal_energy"])
        fields = FEATURE_DEFAULTS | with_short_models(self._results.fields(row["scenario"]))
        if fields["terminal_model"]:  # whose varied parameters are no fields of the scenario
            fields |= row.get("varied", {}).get("fields", {})
        trace = fields.get("trace") or {}
        fields |= {"trace": trace.get("path"), "slot_seconds": trace.get("slot_seconds")}
        fields.pop("name", None)
        return scalars | {k: tuple(x) if isinstance(x, list) else x for k, x in fields.items()}

    def plot(self) -> "Figure":
        """A curve for each agent over what varies, or else each agent's gap on each scenario.

        Where the energy's price or budget varies, the curve is of cost against energy.
        """
        from aoi_agents.report import figures, gaps

        ranked, varied = standings(self._results), families(self._results)
        return figures.against(varied, ranked) if varied else gaps.gaps(ranked)

    def save(self, folder: str | os.PathLike[str] | None = None, overwrite: bool = False) -> Path:
        """Write all that ``aoi-gym evaluate`` writes, by default into a new folder in results/."""
        from aoi_agents.report.folder import publish

        path = results_folder(folder, overwrite)
        publish(self._results, path)
        return path

    def tables(self) -> list[Table]:
        return all_tables(standings(self._results), self._results)

    def __repr__(self) -> str:
        from aoi_agents.report.terminal import tables_text

        return tables_text(self.tables(), width=100)

    def _repr_html_(self) -> str:
        from aoi_agents.report.page import notebook_html

        return notebook_html(self.tables())


def results_folder(out: str | os.PathLike[str] | None, overwrite: bool) -> Path:
    from aoi_agents.report.folder import FILES

    return output_folder(
        None if out is None else Path(out), "results/leaderboard", FILES, overwrite
    )
