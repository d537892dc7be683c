"""Progress with an estimate, on standard error, for work that takes over two seconds.

Work opens a ``task`` and says how much of it is done. Tasks nest, and a thread of its own shows
them all on one line, so the line moves while a kernel compiles too. A terminal or a notebook has it
redrawn, and a log file gets a new one now and then. ``AOI_GYM_PROGRESS=0`` turns it off.
"""

import contextlib
import os
import shutil
import sys
import threading
import time
from collections.abc import Iterator

from aoi_agents.support.console import console
from aoi_agents.support.text import printable

_QUIET_SECONDS = 2.0
_QUIET_SECONDS_OF_A_COMMAND = 0.5  # whose imports have been silent already
_SECONDS_BETWEEN_REDRAWS, _SECONDS_BETWEEN_LINES = 0.5, 15.0


def duration(seconds: float) -> str:
    for unit, size in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"


class Task:
    def __init__(self, title: str, total: float, shown: bool, is_command: bool = False) -> None:
        self.title, self.total, self.shown, self.is_command = title, total, shown, is_command
        self.done, self.remark = 0.0, ""
        self.abandoned = False  # Only the main thread hears Ctrl-C, and this tells the others.
        self._began = self._updated = time.monotonic()
        self._first_report: tuple[float, float] | None = None

    def update(self, done: float, remark: str = "") -> None:
        if self.abandoned:
            raise KeyboardInterrupt
        self.done, self.remark, self._updated = done, remark, time.monotonic()
        if self._first_report is None and done > 0:
            self._first_report = (done, self._updated)

    def advance(self, more: float = 1) -> None:
        self.update(self.done + more)

    def _seconds_left(self) -> float | None:
        if self._first_report is None:
            return None
        # The first part may have paid for compiling, or been done before a restart.
        done, since = self._first_report if self.done > self._first_report[0] else (0, self._began)
        return (self.total - self.done) * (self._updated - since) / (self.done - done)

    def __str__(self) -> str:
        parts = [f"{min(self.done / self.total, 1):.0%}"] if self.total and self.done else []
        if (left := self._seconds_left()) is not None and left > 0:
            parts.append(f"about {duration(left)} left")
        elif self._first_report is None:
            parts.append(f"{duration(time.monotonic() - self._began)} so far")
        return printable(f"{self.title}: {', '.join(filter(None, [*parts, self.remark]))}")


_open: list[Task] = []
_printing = threading.RLock()
_drawn = 0  # the length of the line that is to be overwritten


def _erase() -> None:
    global _drawn
    if _drawn:
        print("\r" + " " * _drawn, end="\r", file=sys.stderr, flush=True)
        _drawn = 0


def _redraw(line: str) -> None:
    global _drawn
    width = shutil.get_terminal_size().columns - 1
    if len(line) > width:  # the whole work's estimate is first, and the part's is last
        line = f"{line[: width // 2 - 1]}...{line[-(width // 2 - 2) :]}"
    with _printing:
        print("\r" + line.ljust(_drawn), end="", file=sys.stderr, flush=True)
        _drawn = len(line)


def _lines_until(finished: threading.Event, first_pause: float, pause: float) -> Iterator[str]:
    while not finished.wait(first_pause):
        first_pause, tasks = pause, list(_open)
        if tasks and all(each.shown for each in tasks):
            tasks = [each for each in tasks if not each.is_command] or tasks
            yield " | ".join(map(str, {each.title: each for each in tasks}.values()))


def _show_in_notebook(lines: Iterator[str]) -> None:
    """Keep one output, and empty it in the end. A notebook saves each redrawn line of a stream."""
    from IPython.display import display

    output = None
    for line in lines:
        if output:
            output.update({"text/plain": line}, raw=True)
        else:
            output = display({"text/plain": line}, raw=True, display_id=True)
    if output:
        output.update({"text/plain": ""}, raw=True)


def _show_until(finished: threading.Event, pause: float) -> None:
    if "ipykernel" in sys.modules:
        _show_in_notebook(_lines_until(finished, pause, _SECONDS_BETWEEN_REDRAWS))
    elif sys.stderr.isatty():
        for line in _lines_until(finished, pause, _SECONDS_BETWEEN_REDRAWS):
            _redraw(line)
    else:
        for line in _lines_until(finished, pause, _SECONDS_BETWEEN_LINES):
            print(line, file=sys.stderr, flush=True)


@contextlib.contextmanager
def task(
    title: str, total: float = 0, shown: bool = True, is_command: bool = False
) -> Iterator[Task]:
    """Work of ``total`` parts, or 0 if that is unknown. One that is not shown hides those in it.

    A whole command is shown only while nothing in it is.
    """
    opened, finished = Task(title, total, shown, is_command), threading.Event()
    pause = _QUIET_SECONDS_OF_A_COMMAND if is_command else _QUIET_SECONDS
    display = None
    if shown and not _open and sys.stderr and os.environ.get("AOI_GYM_PROGRESS") != "0":
        display = threading.Thread(target=_show_until, args=(finished, pause), daemon=True)
        display.start()
    _open.append(opened)
    try:
        yield opened
    except KeyboardInterrupt:
        for each in _open[_open.index(opened) :]:
            each.abandoned = True
        raise
    finally:
        _open.remove(opened)
        if display:
            finished.set()
            display.join()
            _erase()


def say(text: str, style: str | None = None, stderr: bool = True) -> None:
    """Print a line, clear of the progress."""
    with _printing:
        _erase()
        console(stderr).print(text, style=style)
