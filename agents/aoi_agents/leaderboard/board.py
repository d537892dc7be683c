"""``Leaderboard``: results, to be read as a table, a figure or files."""

import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from aoi_agents.report.tables import Table, all_tables
from aoi_agents.report.varied_table import tables_to_read
from aoi_agents.results.assumptions import in_words
from aoi_agents.results.entry import rank_number
from aoi_agents.results.file import OPTIONAL_NUMBERS, Results, Row
from aoi_agents.results.standings import standings
from aoi_agents.support.output import output_folder
from aoi_gym import InputError

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Leaderboard:
    """What ``compare`` found. Printed, or shown in a notebook, it is a table for each scenario.

    With ``vary`` it is one table of agent against value.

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
        return scalars | self._results.scenario_columns(row)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        panel: str | None = None,
        metric: str | None = None,
        scenario: str | None = None,
        width: str | float | None = None,
    ) -> "Figure":
        """Draw a curve for each agent over what varies, or else each agent's gap on each scenario.

        Where the energy's price or budget varies, the curve is of cost against energy.

        Args:
            ax: Axes of your own, to draw one panel on. Their figure is returned.
            panel: ``"curves"`` or ``"relative"`` for what varies, and ``"gaps"``, ``"leaders"`` or
                ``"distribution"`` for a scenario. By default the first, or two if there is room.
            metric: What a panel shows: ``"mean_cost"``, ``"mean_aoi"``, ``"gap"``,
                ``"above_whittle"``, ``"peak_aoi"``, ``"p99_aoi"``, ``"delivery_rate"``,
                ``"collision_rate"``, ``"waiting_rate"`` or ``"mean_energy"``.
            scenario: The name of the one to draw, or of the one that was varied. By default all.
            width: For print: ``"column"`` or ``"page"`` of a paper with two columns, or inches.
        """
        from aoi_agents.report.plotting import FigureChoice, Plotter

        plotter = Plotter(self._results, standings(self._results))
        return plotter.figure(FigureChoice(panel, metric, width), scenario, ax)

    def save(
        self,
        folder: str | os.PathLike[str] | None = None,
        overwrite: bool = False,
        *,
        panel: str | None = None,
        metric: str | None = None,
        width: str | float | None = None,
    ) -> Path:
        """Write all that ``aoi-gym evaluate`` writes, by default into a new folder in results/.

        The last three arguments are as for ``plot``. With ``vary`` the tables show ``metric`` too.
        """
        from aoi_agents.report.folder import publish
        from aoi_agents.report.plotting import FigureChoice

        choice, path = FigureChoice(panel, metric, width), results_folder(folder, overwrite)
        publish(self._results, path, choice)
        return path

    def tables(self) -> list[Table]:
        """Return a table for each scenario and, if there are several, one over all."""
        return all_tables(standings(self._results), self._results)

    def _tables_to_read(self, metric: str | None = None) -> list[Table]:
        return tables_to_read(standings(self._results), self._results, metric or "mean_cost")

    def __repr__(self) -> str:
        from aoi_agents.report.terminal import tables_text

        return tables_text(self._tables_to_read())

    def _repr_html_(self) -> str:
        from aoi_agents.report.page import notebook_html

        return notebook_html(self._tables_to_read())


def results_folder(out: str | os.PathLike[str] | None, overwrite: bool) -> Path:
    from aoi_agents.report.folder import FILES

    return output_folder(
        None if out is None else Path(out), "results/leaderboard", FILES, overwrite
    )
