"""Progress on the terminal. It goes to standard error, and only for work that takes a while."""

import contextlib
import functools
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console

_QUIET_SECONDS = 2.0
_SECONDS_BETWEEN_LINES = 15.0  # where there is no terminal to redraw


@functools.cache
def console(stderr: bool = True) -> "Console":
    """Markup is off, so that users' names stay text."""
    from rich.console import Console

    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, soft_wrap=True)


@contextlib.contextmanager
def status(title: str) -> Iterator[Callable[[str], None]]:
    """Gives a function with which long work says where it is."""
    due = time.monotonic() + _QUIET_SECONDS
    spinner = None

    def report(detail: str) -> None:
        nonlocal due, spinner
        if time.monotonic() < due:
            return
        from rich.text import Text

        line = Text(f"{title}: {detail}")
        if console().is_terminal:
            spinner = spinner or stack.enter_context(console().status(line))
            spinner.update(line)
        else:
            console().print(line)
            due = time.monotonic() + _SECONDS_BETWEEN_LINES

    with contextlib.ExitStack() as stack:
        yield report


@contextlib.contextmanager
def progress_bar(
    title: str, total: int, shown: bool = True
) -> Iterator[Callable[[int, str], None]]:
    """Gives a function that takes how much is done, and a remark."""
    from rich import progress

    if not (shown and console().is_terminal):
        remarks = {""}

        def print_if_new(done: int, remark: str) -> None:
            if shown and remark not in remarks:
                remarks.add(remark)
                console().print(f"{title}: {min(done / total, 1):4.0%}  {remark}")

        yield print_if_new
        return
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(bar_width=20),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
        progress.TextColumn("{task.fields[remark]}", markup=False),
    )
    with progress.Progress(*columns, console=console()) as bar:
        task = bar.add_task(title, total=total, remark="")
        yield lambda done, remark: bar.update(task, completed=done, remark=remark)
