"""Running the experiments, and saving each as CSV, PNG, PDF and SVG."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from aoi_agents.paper import experiments, figures
from aoi_agents.report.formats import csv_text
from aoi_agents.support.drawing import FILE_KINDS, save_figure
from aoi_agents.support.progress import task
from aoi_gym.support.errors import require_known
from aoi_gym.support.files import write_atomically

_EXPERIMENTS = {
    "two-terminals": (experiments.two_terminals, figures.two_terminals),
    "many-terminals": (experiments.many_terminals, figures.many_terminals),
    "indices": (experiments.indices, figures.indices),
    "minislots": (experiments.minislots, figures.minislots),
    "ipra-landscape": (experiments.ipra_landscape, figures.ipra_landscape),
    "against-load": (experiments.against_load, figures.against_load),
    "feedback-loss": (experiments.feedback_loss, figures.feedback_loss),
}


def file_names(only: Sequence[str]) -> list[str]:
    require_known("experiment", only, _EXPERIMENTS)
    return [f"{name}.{kind}" for name in only or _EXPERIMENTS for kind in ("csv", *FILE_KINDS)]


def reproduce(folder: Path, only: Sequence[str], slots: int, seed: int) -> None:
    """Each experiment is saved as it ends. After Ctrl-C, so are the finished points of the last."""
    for name in only or _EXPERIMENTS:
        plan, draw = _EXPERIMENTS[name]
        points, records = list(plan(slots, seed)), []
        try:
            with task(name, len(points)) as progress:
                for measure in points:
                    records.append(measure())
                    progress.advance()
        except KeyboardInterrupt:
            if records:
                write_atomically(folder / f"{name}-unfinished.csv", csv_text(records))
            raise KeyboardInterrupt(f"What was finished is in {folder}.") from None
        write_atomically(folder / f"{name}.csv", csv_text(records))
        save_figure(draw(pd.DataFrame(records)), folder, name)
