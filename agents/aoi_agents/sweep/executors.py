"""Running cells on local cores or on a Dask cluster. Both give outcomes as they finish."""

from collections.abc import Iterator
from concurrent.futures import BrokenExecutor

from aoi_agents.sweep.cell import Cell, run_cell
from aoi_gym import InputError

Outcomes = Iterator[tuple[Cell, dict[str, bytes] | str]]
_CONNECT_SECONDS = 10


def _numbered(number: int, cell: Cell) -> tuple[int, dict[str, bytes] | str]:
    return number, run_cell(cell)


def locally(cells: list[Cell], jobs: int) -> Outcomes:
    from joblib import Parallel, delayed

    left, alone = dict(enumerate(cells)), 0
    while left:
        # A crash takes the whole pool with it, so the suspects then run one at a time.
        batch = [next(iter(left))] if alone else list(left)
        alone = max(alone - 1, 0)
        pool = Parallel(jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None)
        try:
            for number, outcome in pool(delayed(_numbered)(n, left[n]) for n in batch):
                yield left.pop(number), outcome
        except BrokenExecutor:
            if len(batch) == 1:
                yield left.pop(batch[0]), "Its process died, perhaps for want of memory."
            else:
                alone = jobs


def on_cluster(cells: list[Cell], scheduler: str) -> Outcomes:
    """Dask gives a lost worker's cells to another."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError("--scheduler needs Dask. Install aoi-gym's dask extra.") from None
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler!r}: {error}. Start `dask scheduler`, and "
            "give the address that it prints."
        ) from None
    with client:
        futures = {client.submit(run_cell, cell, pure=False): cell for cell in cells}
        for future in as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:  # such as a cell that killed its workers
                outcome = f"{type(error).__name__}: {error}"
            yield futures.pop(future), outcome
