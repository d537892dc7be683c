"""``StepMeter``: counts the slots that envs play, also in their copies and in other processes."""

import contextlib
import functools
import mmap
import os
import sys
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple


@functools.lru_cache(maxsize=16)
def _count_of(folder: Path, process: int) -> memoryview:
    """Each process has a file, so that none has to wait for another."""
    with (folder / str(process)).open("a+b") as file:
        file.truncate(8)
        return memoryview(mmap.mmap(file.fileno(), 8)).cast("q")


class StepMeter(NamedTuple):
    folder: Path  # which exists, and is the meter's alone

    def add(self, steps: int) -> None:
        _count_of(self.folder, os.getpid())[0] += steps

    def total(self) -> int:
        return sum(int.from_bytes(x.read_bytes(), sys.byteorder) for x in self.folder.iterdir())


ACTIVE_METER: ContextVar[StepMeter | None] = ContextVar("meter", default=None)


@contextlib.contextmanager
def metered(meter: StepMeter | None) -> Iterator[None]:
    """Envs that are made meanwhile count their slots on it, for life."""
    token = ACTIVE_METER.set(meter)
    try:
        yield
    finally:
        ACTIVE_METER.reset(token)
