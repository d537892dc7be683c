"""Running cells on local cores or on a Dask cluster. Both give outcomes as they finish."""

from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any

from aoi_agents.sweep.cell import AnyCell, run_cell
from aoi_gym import InputError
from aoi_gym.support.threads import thread_count

Outcomes = Generator[tuple[AnyCell, dict[str, bytes] | str], None, None]
_CONNECT_SECONDS = 10
_IDLE_SECONDS = 10  # after which a worker whose sweep was killed ends by itself
_THREAD_SETTINGS = ("AOI_GYM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")


def locally(cells: list[AnyCell], jobs: int) -> Outcomes:
    """Each job has a process of its own, so a cell that ends its process harms no other."""
    from joblib.externals.loky import ProcessPoolExecutor

    settings = dict.fromkeys(_THREAD_SETTINGS, str(max(1, thread_count() // jobs)))
    waiting, idle = cells[::-1], list[Any]()
    running: dict[Future, tuple[AnyCell, Any]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < jobs:
                cell = waiting.pop()
                worker = (
                    idle.pop()
                    if idle
                    else ProcessPoolExecutor(1, timeout=_IDLE_SECONDS, env=settings)
                )
                running[worker.submit(run_cell, cell)] = cell, worker
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                cell, worker = running.pop(future)
                if isinstance(future.exception(), BrokenExecutor):
                    worker.shutdown()
                    yield cell, "Its process died, perhaps for want of memory."
                else:
                    idle.append(worker)
                    yield cell, future.result()
    finally:
        for worker in [*idle, *(worker for _, worker in running.values())]:
            worker.shutdown(kill_workers=True)


def on_cluster(cells: list[AnyCell], scheduler: str) -> Outcomes:
    """Dask gives a lost worker's cells to another, and gives up on a cell after a few such losses.

    It counts a loss against every cell that the worker held, even one that was only queued. So if
    it gives up on several, each is run again alone, which shows whose fault it was.
    """
    try:
        from distributed import Client, KilledWorker, as_completed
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
        suspects = []
        for future in as_completed(futures, loop=client.loop):
            if future.status == "error" and isinstance(future.exception(), KilledWorker):
                suspects.append(future)
            else:
                yield futures.pop(future), _outcome_of(future)
        for future in suspects:
            cell = futures[future]
            alone = client.submit(run_cell, cell, pure=False) if len(suspects) > 1 else future
            yield cell, _outcome_of(alone)


def _outcome_of(future: Any) -> dict[str, bytes] | str:
    try:
        return future.result()
    except Exception as error:  # such as a cell that killed its workers
        return f"{type(error).__name__}: {error}"
