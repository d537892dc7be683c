"""Threads for kernels. Numba's own pool is avoided, because it does not survive a fork."""

import functools
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from threading import current_thread
from typing import TypeVar

from aoi_gym.support.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")
_PREFIX = "aoi-gym"


def thread_count() -> int:
    """``AOI_GYM_THREADS``, or else the cores that this process may use."""
    setting = os.environ.get("AOI_GYM_THREADS", "").strip()
    if not setting:
        if hasattr(os, "sched_getaffinity"):
            return len(os.sched_getaffinity(0))
        return os.cpu_count() or 1
    if not setting.isdecimal() or int(setting) < 1:
        raise InputError(f"AOI_GYM_THREADS is {setting!r}. Give a whole number of at least 1.")
    return int(setting)


@functools.cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    """One pool for each process, since a forked child inherits no threads."""
    return ThreadPoolExecutor(threads, thread_name_prefix=_PREFIX)


def map_threads(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """``work`` on each item, in parallel where there are cores for it, in the items' order."""
    items = list(items)
    # A worker that waited for its own pool could wait for ever.
    if len(items) < 2 or thread_count() == 1 or current_thread().name.startswith(_PREFIX):
        return [work(item) for item in items]
    return list(_pool(os.getpid(), thread_count()).map(work, items))


def split(total: int, smallest: int) -> list[tuple[int, int]]:
    """``range(total)`` as a (start, stop) for each thread, none shorter than ``smallest``."""
    parts = max(1, min(thread_count(), total // smallest))
    return list(pairwise(total * part // parts for part in range(parts + 1)))
