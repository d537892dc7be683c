"""A chunk of a log's time cells, and what becomes of those that cannot be read."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, NoReturn

import numpy as np

from aoi_gym.support.errors import InputError
from aoi_gym.traces.question import Question


class Cells(NamedTuple):
    texts: list[str]
    lines: np.ndarray

    def place(self, row: int) -> str:
        return f"On line {self.lines[row]}, the time {self.texts[row][:80]!r}"

    def refuse(self, wrong: np.ndarray, cause: str, choices: Sequence[dict] = ()) -> NoReturn:
        message = f"{self.place(int(np.argmax(wrong)))} {cause}"
        raise Question(message, choices) if choices else InputError(message)


@dataclass
class BadRows:
    """Refuses a row that is no packet, or counts it if such rows are to be skipped."""

    are_skipped: bool
    count: int = 0
    first_lines: list[int] = field(default_factory=list)

    def skip(self, lines: list[int]) -> None:
        self.count += len(lines)
        self.first_lines = sorted(self.first_lines + lines)[:5]

    def found(self, lines: list[int], message: str) -> None:
        if not self.are_skipped:
            raise InputError(f"{message} Or set skip_bad_rows, to drop such rows.")
        self.skip(lines)

    def among(self, cells: Cells, wrong: np.ndarray, cause: str) -> None:
        if wrong.any():
            self.found(cells.lines[wrong].tolist(), f"{cells.place(int(np.argmax(wrong)))} {cause}")


class Times(NamedTuple):
    """Each row's time, in units of ``seconds``."""

    values: np.ndarray
    is_read: np.ndarray  # [row]; the others were skipped
    seconds: float
    description: str
    needs_slots: str | None  # why they cannot be slot numbers, if they cannot
    is_dated: bool = False  # whether they count from 1970
    is_local: bool = False  # whether they are dates and times without a zone
    has_unit: bool = True  # If not, they are only taken for seconds.
