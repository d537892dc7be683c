"""Doing the cells that a folder still lacks, and saving each as it finishes."""

from contextlib import closing
from pathlib import Path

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

_MAX_JOBS = 1024


def _saved(store: Path, cell: Cell) -> Results | None:
    """``None`` if the cell is missing or damaged, or may be out of date."""
    try:
        results = Results.read(store / cell.key / FILE_NAME)
    except InputError:
        return None
    now = cell.note.get("fingerprint")
    has_other_code = now and any(row.get("fingerprint") != now for row in results.rows)
    had_not_settled = any(row["warmup"] < battery_settling(cell.scenario) for row in results.rows)
    return None if has_other_code or had_not_settled or not cell.is_known else results


def run_sweep(
    cells: list[Cell], out: Path, jobs: int | None, scheduler: str | None
) -> tuple[Results, list[str]]:
    """The results in the plan's order, and a line for each cell that failed."""
    jobs = thread_count() if jobs is None else whole_number("jobs", jobs, 1, _MAX_JOBS)
    store = out / "cells"
    if not store.is_dir():
        require_unused(out, "It holds no sweep, so give another --out.")
    finished = {cell.key: saved for cell in cells if (saved := _saved(store, cell))}
    missing = [cell for cell in cells if cell.key not in finished]
    say(f"{len(finished)} of {len(cells)} cells are already done.")
    for agent in dict.fromkeys(cell.agent for cell in cells if not cell.is_known):
        say(f"{agent} is scored anew each time, because it reads what cannot be hashed, as a file.")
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
                    finished[cell.key] = Results.read(store / cell.key / FILE_NAME)
                progress.update(done)
    results = Results()
    for cell in cells:
        results.extend(finished.get(cell.key) or Results())
    return results, failures
