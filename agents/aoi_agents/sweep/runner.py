"""Doing the cells that a folder still lacks, and saving each as it finishes."""

from contextlib import closing
from pathlib import Path

from aoi_agents.leaderboard.results import FILE_NAME, Results
from aoi_agents.support.progress import say, task
from aoi_agents.support.records import require_unused
from aoi_agents.sweep.cell import Cell, Skipped
from aoi_agents.sweep.executors import locally, on_cluster
from aoi_gym import InputError
from aoi_gym.support.errors import whole_number
from aoi_gym.support.files import write_atomically
from aoi_gym.support.threads import thread_count

_MAX_JOBS = 1024


def _saved(store: Path, cell: Cell) -> Results | None:
    """``None`` if the cell is missing or damaged, or a user's code has changed since."""
    try:
        results = Results.read(store / cell.key / FILE_NAME)
    except InputError:
        return None
    now = cell.note.get("fingerprint")
    is_outdated = now and any(row.get("fingerprint", now) != now for row in results.rows)
    return None if is_outdated else results


def run_sweep(
    cells: list[Cell], out: Path, jobs: int | None, scheduler: str | None
) -> tuple[Results, list[str]]:
    """The results in the plan's order, and a line for each cell that failed."""
    jobs = thread_count() if jobs is None else whole_number("jobs", jobs, 1, _MAX_JOBS)
    store = out / "cells"
    if not store.is_dir():
        require_unused(out, "It holds no sweep, so give another --out.")
    missing = [cell for cell in cells if _saved(store, cell) is None]
    say(f"{len(cells) - len(missing)} of {len(cells)} cells are already done.")
    failures = []
    if missing:
        outcomes = on_cluster(missing, scheduler) if scheduler else locally(missing, jobs)
        with task("Sweep", len(missing)) as progress, closing(outcomes):
            for done, (cell, outcome) in enumerate(outcomes, 1):
                if isinstance(outcome, Skipped):
                    say(f"Skipping {cell}: {outcome}")
                elif isinstance(outcome, str):
                    failures.append(f"{cell}: {outcome}")
                else:
                    # The results go last, because they mark the cell as done.
                    for name in sorted(outcome, key=lambda name: name == FILE_NAME):
                        write_atomically(store / cell.key / name, outcome[name])
                progress.update(done)
    results = Results()
    for cell in cells:
        results.extend(_saved(store, cell) or Results())
    return results, failures
