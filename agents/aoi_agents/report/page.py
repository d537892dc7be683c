"""The HTML report: one file that needs no network."""

import base64
import json
from collections.abc import Sequence
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from aoi_agents.learning.training.curves import learning_curves
from aoi_agents.report import figures
from aoi_agents.report.plotting import FigureChoice, Plotter
from aoi_agents.report.tables import (
    LEGEND,
    TEXT_COLUMNS,
    Table,
    legends,
    overall_table,
    scenario_table,
)
from aoi_agents.report.varied_table import varied_table
from aoi_agents.results.entry import Entry
from aoi_agents.results.file import Results, with_short_models
from aoi_agents.support.drawing import rendered

_MOST_FAMILIES = 30


def _inline(figure: Figure) -> str:
    return "data:image/png;base64," + base64.b64encode(rendered(figure, "png")).decode()


def _section(
    scenario: str, entries: list[Entry], results: Results, plotter: Plotter
) -> dict[str, object]:
    captions = {"gaps": "Gaps", "leaders": "The leaders"}
    if all(entry.aoi for entry in entries):
        captions["distribution"] = "The distribution of AoI"
    pictures = {text: plotter.gaps(FigureChoice(kind), scenario) for kind, text in captions.items()}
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
    plotter = Plotter(results, ranked)
    varied = [
        {
            "table": varied_table(family, ranked, results),
            "pictures": {
                caption: _inline(plotter.curves(FigureChoice(kind), name))
                for kind, caption in (("curves", "Curves"), ("relative", "The differences"))
            },
        }
        for name, family in list(plotter.families.items())[:_MOST_FAMILIES]
    ]
    return _template("page.html").render(
        overall=overall_table(ranked, results),
        varied=varied,
        sections=[_section(*each, results, plotter) for each in ranked.items()],
        versions=results.versions,
    )


def notebook_html(tables: Sequence[Table]) -> str:
    """The tables alone, in the notebook's own style."""
    return _template("notebook.html").render(tables=tables, legend=legends(tables))
