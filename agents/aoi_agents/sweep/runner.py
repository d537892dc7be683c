"""Doing the cells that a folder still lacks, and saving each as it finishes."""

from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from aoi_agents.mdp.battery_mixing import battery_settling
from aoi_agents.results.file import FILE_NAME, Results
from aoi_agents.support.progress import say, task
from aoi_agents.support.records import require_unused
from aoi_agents.sweep.cell import Cell, Skipped
from aoi_agents.sweep.executors import locally, on_cluster
from aoi_gym import InputError
from aoi_gym.support.errors import whole_number
from aoi_gym.support.files import write_atomically
from aoi_gym.support.threads import thread_count

CELLS = "cells"  # the folder that has a folder for each
_MAX_JOBS = 1024


def _is_saved(folder: Path, cell: Cell) -> bool:
    """It is not if it is missing or damaged, or may be out of date."""
    try:
        results = Results.read(folder / FILE_NAME)
    except InputError:
        return False
    now = cell.note.get("fingerprint")
    has_other_code = now and any(row.get("fingerprint") != now for row in results.rows)
    had_not_settled = any(row["warmup"] < battery_settling(cell.scenario) for row in results.rows)
    return cell.is_known and not (has_other_code or had_not_settled)


def say_never_kept(name: str) -> None:
    say(f"{name} is run anew each time, because it reads what cannot be hashed, as a file.")


def run_cells(
    cells: Sequence[Any],
    out: Path,
    jobs: int | None,
    scheduler: str | None,
    saved: Callable[[Path, Any], bool],
    last_file: str,
    title: str = "Sweep",
) -> dict[str, str]:
    """Do the cells that are not ``saved`` in their folders, and return each failure by its key.

    ``last_file`` is written last, because it marks a cell as done.
    """
    jobs = thread_count() if jobs is None else whole_number("jobs", jobs, 1, _MAX_JOBS)
    if not (out / CELLS).is_dir():
        require_unused(out, "It holds no earlier work of this kind, so give another --out.")
    missing = [cell for cell in cells if not saved(out / CELLS / cell.key, cell)]
    say(f"{len(cells) - len(missing)} of {len(cells)} cells are already done.")
    failures: dict[str, str] = {}
    if not missing:
        return failures
    outcomes = on_cluster(missing, scheduler) if scheduler else locally(missing, jobs)
    with task(title, len(missing)) as progress, closing(outcomes):
        for done, (cell, outcome) in enumerate(outcomes, 1):
            if isinstance(outcome, str):
                failures[cell.key] = outcome
            else:
                for name in sorted(outcome, key=lambda name: name == last_file):
                    write_atomically(out / CELLS / cell.key / name, outcome[name])
            progress.update(done)
    return failures


def run_sweep(
    cells: list[Cell], out: Path, jobs: int | None, scheduler: str | None
) -> tuple[Results, list[str]]:
    """The results in the plan's order, and a line for each cell that failed."""
    for agent in dict.fromkeys(cell.agent for cell in cells if not cell.is_known):
        say_never_kept(agent)
    reasons = run_cells(cells, out, jobs, scheduler, _is_saved, FILE_NAME)
    results, failures = Results(), []
    for cell in cells:
        if cell.key not in reasons:
            results.extend(Results.read(out / CELLS / cell.key))
        elif isinstance(reasons[cell.key], Skipped):
            say(f"Skipping {cell}: {reasons[cell.key]}")
        else:
            failures.append(f"{cell}: {reasons[cell.key]}")
    return results, failures
