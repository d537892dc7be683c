"""Running the manual's notebooks."""

from pathlib import Path

import nbformat
from nbclient import NotebookClient


def run_tutorial(folder, name="tutorial"):
    """What its cells display, when it is run in ``folder``."""
    notebook = nbformat.read(Path(__file__).parents[1] / f"docs/{name}.ipynb", 4)
    NotebookClient(notebook, resources={"metadata": {"path": str(folder)}}).execute()
    outputs = [each for cell in notebook.cells for each in cell.get("outputs", [])]
    assert not [each for each in outputs if "Warning" in each.get("text", "")]
    assert not [each for each in outputs if "\r" in each.get("text", "")]  # lines of progress
    return [each["data"] for each in outputs if any(each.get("data", {}).values())]
