"""A hook for MkDocs, which adds the pages that are computed: the tutorial, and the full report."""

import tempfile
from pathlib import Path

import nbformat
from mkdocs.structure.files import File
from nbclient import NotebookClient
from nbconvert import MarkdownExporter

from aoi_agents.report.page import html
from aoi_agents.results.file import Results
from aoi_agents.results.standings import standings

DOCS = Path(__file__).parent


def _tutorial():
    """Its page and its pictures, by file name, after running it."""
    notebook = nbformat.read(DOCS / "tutorial.ipynb", 4)
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(notebook, resources={"metadata": {"path": folder}}).execute()
    for cell in notebook.cells:
        if cell.cell_type == "code":  # without the lines of progress
            cell.outputs = [each for each in cell.outputs if each.get("name") != "stderr"]
    page, resources = MarkdownExporter().from_notebook_node(notebook)
    return {"tutorial.md": page, **resources["outputs"]}


def on_files(files, config):
    results = Results.read(DOCS)
    for name, content in (_tutorial() | {"report.html": html(results, standings(results))}).items():
        files.append(File.generated(config, name, content=content))
