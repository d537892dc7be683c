"""``Question``: what a log gets in place of a guess."""

from collections.abc import Iterable
from typing import Any

from aoi_gym.support.errors import InputError


class Question(InputError):
    """The log can be read in several ways, and only the user knows which is meant.

    Attributes:
        choices: For each way, the options that choose it.
        may_wait: Whether the plain reading is likely enough that a program goes on, with a warning.
    """

    def __init__(
        self, message: str, choices: Iterable[dict[str, Any]] = (), may_wait: bool = False
    ) -> None:
        super().__init__(message)
        self.choices, self.may_wait = list(choices), may_wait


def about(path: object, error: InputError) -> InputError:
    """The same error, with the log's path before its message."""
    error.args = (f"{path}: {error}",)
    return error
