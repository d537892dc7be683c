"""Which log to read, and how. ``Trace`` documents the fields."""

import dataclasses
import os
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from aoi_gym.support.errors import (
    InputError,
    real_number,
    require_known,
    true_or_false,
    whole_number,
)

SECONDS_IN = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
MODELS = ("gaps", "bursts", "bernoulli")


@dataclasses.dataclass(frozen=True, eq=False)
class LogOptions:
    path: str | os.PathLike[str]
    time_column: str | int | None = None
    terminal_column: str | int | None = None
    slot_length: float | None = None
    part: tuple[float, float] = (0.0, 1.0)
    decimal: str | None = None
    day_first: bool | None = None
    encoding: str | None = None
    _: dataclasses.KW_ONLY
    date_column: str | int | None = None
    time_unit: str | None = None
    year_first: bool | None = None
    skip_bad_rows: bool = False
    keep: Sequence[str] | None = None
    exclude: Sequence[str] | None = None
    min_packets: int | None = None
    load: float | None = None
    spread: bool = False
    model: str = "gaps"
    fit_part: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.path, str | os.PathLike):
            raise InputError(f"The trace's path is {self.path!r}. Give the path of a log.")
        vars(self).update(path=os.fspath(self.path), part=_checked_part("part", self.part))
        for name, check in _CHECKS.items():
            if getattr(self, name) is not None:
                vars(self)[name] = check(name, getattr(self, name))
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal is {self.decimal!r}. Give '.' or ','.")
        if self.load and self.slot_length:
            raise InputError(
                "load chooses the slot's length, but slot_length is set too. Keep one."
            )

    def to_dict(self) -> dict[str, Any]:
        """The options that are set."""
        options = {}
        for option in dataclasses.fields(LogOptions):
            value = getattr(self, option.name)
            if option.name == "part" or value != option.default:
                options[option.name] = list(value) if isinstance(value, tuple) else value
        return options


def _checked_part(name: str, part: Any) -> tuple[float, float]:
    if not (isinstance(part, list | tuple) and len(part) == 2):
        raise InputError(f"{name} is {part!r}. Give two fractions, such as [0, 0.7].")
    start = real_number(f"The start of {name}", part[0], 0, 1)
    return start, real_number(f"The end of {name}", part[1], start, 1, above=True)


def _column(name: str, column: Any) -> str | int:
    return column if isinstance(column, str) else whole_number(name, column, 0)


def _names(name: str, names: Any) -> tuple[str, ...]:
    is_one = isinstance(names, str) or not isinstance(names, Iterable)
    return tuple(map(str, [names] if is_one else names))


def _unit(name: str, unit: Any) -> str:
    plain = (
        str(unit).lower().replace("\N{MICRO SIGN}", "u").replace("\N{GREEK SMALL LETTER MU}", "u")
    )
    require_known(name, [plain], SECONDS_IN)
    return plain


def _model(name: str, model: Any) -> str:
    require_known(name, [model], MODELS)
    return model


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    **dict.fromkeys(("time_column", "terminal_column", "date_column"), _column),
    **dict.fromkeys(("day_first", "year_first", "skip_bad_rows", "spread"), true_or_false),
    **dict.fromkeys(("keep", "exclude"), _names),
    "slot_length": lambda name, value: real_number(name, value, 1e-9, 1e9),
    "min_packets": lambda name, value: whole_number(name, value, 1),
    "load": lambda name, value: real_number(name, value, 0, above=True),
    "time_unit": _unit,
    "model": _model,
    "fit_part": _checked_part,
}
OPTION_NAMES = [option.name for option in dataclasses.fields(LogOptions)]
