"""A results folder: ``results.json``, and everything that is made from it."""

from pathlib import Path

from aoi_agents.leaderboard.results import FILE_NAME, Results
from aoi_agents.leaderboard.standings import standings
from aoi_agents.report import figures, formats
from aoi_agents.report.page import html
from aoi_agents.report.tables import all_tables
from aoi_agents.support.drawing import rendered
from aoi_gym.files import write_atomically

REPORT = "report.html"
FILES = (FILE_NAME, REPORT, *(f"leaderboard.{kind}" for kind in ("md", "csv", "tex", "png")))


def publish(results: Results, folder: Path) -> None:
    """Write the files, and then print the tables."""
    results.write(folder / FILE_NAME)
    results = Results.read(folder)  # so that a report rebuilt from the file is the same
    ranked = standings(results)
    tables = all_tables(ranked)
    write_atomically(folder / "leaderboard.md", f"# Leaderboard\n\n{formats.sections(tables)}")
    write_atomically(folder / "leaderboard.csv", formats.leaderboard_csv(ranked))
    write_atomically(folder / "leaderboard.tex", formats.latex(tables))
    write_atomically(folder / "leaderboard.png", rendered(figures.gaps(ranked), "png"))
    write_atomically(folder / REPORT, html(results, ranked))
    formats.print_tables(tables)
