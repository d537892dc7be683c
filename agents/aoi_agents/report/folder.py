"""A results folder: ``results.json``, and everything that is made from it."""

from pathlib import Path

from aoi_agents.report import figures, formats
from aoi_agents.report.gaps import gaps
from aoi_agents.report.latex import latex
from aoi_agents.report.page import html
from aoi_agents.report.tables import all_tables
from aoi_agents.results.file import FILE_NAME, Results
from aoi_agents.results.standings import standings
from aoi_agents.results.variation import families
from aoi_agents.support.drawing import rendered
from aoi_agents.support.progress import task
from aoi_gym.support.files import write_atomically

REPORT, CURVES = "report.html", "curves.png"
FILES = (
    FILE_NAME,
    REPORT,
    CURVES,
    *(f"leaderboard.{kind}" for kind in ("md", "csv", "tex", "png")),
)


def publish(results: Results, folder: Path) -> None:
    results.write(folder / FILE_NAME)
    results = Results.read(folder)  # so that a report rebuilt from the file is the same
    ranked = standings(results)
    tables = all_tables(ranked, results)
    write_atomically(folder / "leaderboard.md", f"# Leaderboard\n\n{formats.sections(tables)}")
    write_atomically(folder / "leaderboard.csv", formats.leaderboard_csv(ranked, results))
    write_atomically(folder / "leaderboard.tex", latex(tables))
    with task("Drawing the report"):
        write_atomically(folder / "leaderboard.png", rendered(gaps(ranked), "png"))
        if varied := families(results):
            write_atomically(folder / CURVES, rendered(figures.against(varied, ranked), "png"))
        else:
            (folder / CURVES).unlink(missing_ok=True)  # of the results that these replace
        write_atomically(folder / REPORT, html(results, ranked))
