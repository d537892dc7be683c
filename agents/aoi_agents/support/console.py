"""The terminal, for text that may hold users' names."""

import functools
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console


@functools.cache
def console(stderr: bool = True) -> "Console":
    """Markup is off, so that users' names stay text."""
    from rich.console import Console

    plain = {"markup": False, "emoji": False, "highlight": False, "force_jupyter": False}
    return Console(stderr=stderr, soft_wrap=True, **plain)  # type: ignore[arg-type]
