"""Timing work, and reading peak memory."""

import os
import resource
import sys
import tempfile
import time
from collections.abc import Callable

import numpy as np


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def side_by_side(*works: Callable[[], object], rounds: int = 9) -> list[float]:
    """Each one's median time. They take turns, after a round that loads and compiles."""
    times = [[seconds(work) for work in works] for _ in range(rounds + 1)]
    return np.median(times[1:], axis=0).tolist()


def uncached(work: Callable[[], object]) -> Callable[[], None]:
    """``work`` with an empty disk cache. Kernels that are already loaded stay."""

    def run() -> None:
        usual = dict(os.environ)
        with tempfile.TemporaryDirectory() as os.environ["AOI_GYM_CACHE"]:
            work()
        os.environ.clear()
        os.environ.update(usual)

    return run


def peak_megabytes() -> float:
    unit = 1e6 if sys.platform == "darwin" else 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit
