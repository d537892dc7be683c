"""The site's settings, for Sphinx. It runs the notebooks, and adds the leaderboard's report."""

from pathlib import Path

from aoi_agents.report.page import html
from aoi_agents.results.file import Results
from aoi_agents.results.standings import standings
from aoi_gym import __version__

project, release = "aoi-gym", __version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]

myst_heading_anchors = 4
myst_update_mathjax = False
smartquotes = False  # which would turn the -- of a flag into a dash
highlight_language = "none"  # for formulas
nb_execution_in_temp = nb_execution_raise_on_error = nb_merge_streams = True
nb_execution_timeout = 600

autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
autoclass_content = "both"
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme, html_title = "furo", f"aoi-gym {release}"
html_static_path, html_css_files = ["_static"], ["tables.css"]
html_use_index = html_show_copyright = html_copy_source = False


def _write_report(app, error):
    if not error:
        results = Results.read(Path(app.srcdir))
        Path(app.outdir, "report.html").write_text(html(results, standings(results)), "utf-8")


def setup(app):
    app.connect("build-finished", _write_report)
