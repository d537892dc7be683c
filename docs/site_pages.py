"""A hook for MkDocs, which adds the pages that are computed: the notebooks, and the full report."""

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


def _notebook(name):
    """Its page and its pictures, by file name, after running it."""
    notebook = nbformat.read(DOCS / f"{name}.ipynb", 4)
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(notebook, resources={"metadata": {"path": folder}}).execute()
    for cell in notebook.cells:
        if cell.cell_type == "code":  # without the lines of progress
            cell.outputs = [each for each in cell.outputs if each.get("name") != "stderr"]
    page, resources = MarkdownExporter().from_notebook_node(notebook, {"unique_key": name})
    return {f"{name}.md": page, **resources["outputs"]}


def on_files(files, config):
    results = Results.read(DOCS)
    pages = _notebook("tutorial") | _notebook("own_model")
    for name, content in (pages | {"report.html": html(results, standings(results))}).items():
        files.append(File.generated(config, name, content=content))
