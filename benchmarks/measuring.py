"""Timing work, and reading peak memory."""

import os
import resource
import sys
import tempfile
import time
from collections.abc import Callable

import numpy as np

# The last three are the last release's.
_KEPT_IN_MEMORY = ("relax", "_relax_roughly", "rough_price", "_kept_if_small", "_kept_if_large")


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def side_by_side(*works: Callable[[], object], rounds: int = 9) -> list[float]:
    """Each one's median time. They take turns, after a round that loads and compiles."""
    times = [[seconds(work) for work in works] for _ in range(rounds + 1)]
    return np.median(times[1:], axis=0).tolist()


def uncached(work: Callable[[], object]) -> Callable[[], None]:
    """``work`` with nothing solved before, on disk or in memory. Kernels that are loaded stay."""

    def run() -> None:
        for name, module in list(sys.modules.items()):
            for each in _KEPT_IN_MEMORY if name.startswith("aoi_agents.") else ():
                if hasattr(cached := vars(module).get(each), "cache_clear"):
                    cached.cache_clear()
        usual = dict(os.environ)
        with tempfile.TemporaryDirectory() as os.environ["AOI_GYM_CACHE"]:
            work()
        os.environ.clear()
        os.environ.update(usual)

    return run


def peak_megabytes() -> float:
    unit = 1e6 if sys.platform == "darwin" else 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit
