"""Which log to read, and how. ``Trace`` documents the fields."""

import dataclasses
import os
from typing import Any

from aoi_gym.support.errors import InputError, real_number, true_or_false


@dataclasses.dataclass(frozen=True, eq=False)
class LogOptions:
    path: str | os.PathLike[str]
    time_column: str | None = None
    terminal_column: str | None = None
    slot_length: float | None = None
    part: tuple[float, float] = (0.0, 1.0)
    decimal: str | None = None
    day_first: bool | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.path, str | os.PathLike):
            raise InputError(f"The trace's path is {self.path!r}. Give the path of a CSV file.")
        if not (isinstance(self.part, list | tuple) and len(self.part) == 2):
            raise InputError(f"part is {self.part!r}. Give two fractions, such as [0, 0.7].")
        start = real_number("The start of part", self.part[0], 0, 1)
        stop = real_number("The end of part", self.part[1], start, 1, above=True)
        vars(self).update(path=os.fspath(self.path), part=(start, stop))
        if self.slot_length is not None:
            vars(self)["slot_length"] = real_number("slot_length", self.slot_length, 1e-9, 1e9)
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal is {self.decimal!r}. Give '.' or ','.")
        if self.day_first is not None:
            true_or_false("day_first", self.day_first)

    def to_dict(self) -> dict[str, Any]:
        options = {name: getattr(self, name) for name in OPTION_NAMES} | {"part": list(self.part)}
        return {name: value for name, value in options.items() if value is not None}


OPTION_NAMES = [option.name for option in dataclasses.fields(LogOptions)]
