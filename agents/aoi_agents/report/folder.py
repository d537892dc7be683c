"""A results folder: ``results.json``, and everything that is made from it."""

from pathlib import Path

from aoi_agents.report import formats
from aoi_agents.report.latex import latex
from aoi_agents.report.page import html
from aoi_agents.report.plotting import OF_FAMILIES, FigureChoice, Plotter
from aoi_agents.report.varied_table import tables_to_read
from aoi_agents.results.file import FILE_NAME, Results
from aoi_agents.results.standings import standings
from aoi_agents.support.drawing import figure_files, save_figure
from aoi_agents.support.progress import task
from aoi_gym.support.files import write_atomically

REPORT, CURVES, GAPS = "report.html", "curves", "leaderboard"
_USUAL = FigureChoice()
FILES = (
    *(FILE_NAME, REPORT, *figure_files(CURVES), *figure_files(GAPS)),
    *(f"leaderboard.{kind}" for kind in ("md", "csv", "tex")),
)


def publish(results: Results, folder: Path, choice: FigureChoice = _USUAL) -> None:
    """The scores are written first, so that a figure which cannot be drawn loses none."""
    results.write(folder / FILE_NAME)
    results = Results.read(folder)  # so that a report rebuilt from the file is the same
    ranked = standings(results)
    tables = tables_to_read(ranked, results, choice.metric or "mean_cost")
    write_atomically(folder / "leaderboard.md", f"# Leaderboard\n\n{formats.sections(tables)}")
    write_atomically(folder / "leaderboard.csv", formats.leaderboard_csv(ranked, results))
    write_atomically(folder / "leaderboard.tex", latex(tables))
    plotter = Plotter(results, ranked)
    with task("Drawing the report"):
        write_atomically(folder / REPORT, html(results, ranked))
        if plotter.families or choice.panel in OF_FAMILIES:
            save_figure(plotter.curves(choice), folder, CURVES)
        for name in () if plotter.families else figure_files(CURVES):
            (folder / name).unlink(missing_ok=True)  # of the results that these replace
        save_figure(plotter.gaps(choice), folder, GAPS)
