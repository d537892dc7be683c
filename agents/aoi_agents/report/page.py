"""The HTML report: one file that needs no network."""

import base64
import json
from collections.abc import Sequence
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from aoi_agents.learning.training.curves import learning_curves
from aoi_agents.report import figures
from aoi_agents.report.gaps import gaps
from aoi_agents.report.tables import LEGEND, TEXT_COLUMNS, Table, overall_table, scenario_table
from aoi_agents.results.entry import Entry
from aoi_agents.results.file import Results, with_short_models
from aoi_agents.results.variation import families
from aoi_agents.support.drawing import rendered


def _inline(figure: Figure) -> str:
    return "data:image/png;base64," + base64.b64encode(rendered(figure, "png")).decode()


def _section(scenario: str, entries: list[Entry], results: Results) -> dict[str, object]:
    pictures = {"Gaps": gaps({scenario: entries})}
    if all(entry.aoi for entry in entries):
        pictures["The distribution of AoI"] = figures.distributions(scenario, entries)
    if curves := figures.trainings(scenario, entries):
        pictures["Learning curves"] = learning_curves(scenario, curves)
    fields = {key: value for key, value in results.scenarios[scenario].items() if value is not None}
    return {
        "table": scenario_table(scenario, entries, results),
        "pictures": {caption: _inline(figure) for caption, figure in pictures.items()},
        "fields": json.dumps(with_short_models(fields), ensure_ascii=False),
        "rows": [row for entry in entries for row in entry.rows],
    }


def _template(name: str) -> jinja2.Template:
    files = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(loader=files, autoescape=True, trim_blocks=True)
    return environment.get_template(name, globals={"legend": LEGEND, "text_columns": TEXT_COLUMNS})


def html(results: Results, ranked: dict[str, list[Entry]]) -> str:
    varied = families(results)
    return _template("page.html").render(
        overall=overall_table(ranked, results),
        curves=varied and _inline(figures.against(varied, ranked)),
        sections=[_section(*each, results) for each in ranked.items()],
        versions=results.versions,
    )


def notebook_html(tables: Sequence[Table]) -> str:
    """The tables alone, in the notebook's own style."""
    return _template("notebook.html").render(tables=tables)
