"""Which log to read, and how. ``Trace`` documents the fields."""

import dataclasses
import difflib
import os
import zoneinfo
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
MAX_ROWS = 200_000_000
DELIMITER_NAMES = {"tab": "\t", "space": " ", "comma": ",", "semicolon": ";", "bar": "|"}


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
    delimiter: str | None = None
    sheet: str | None = None
    wide: bool | None = None
    time_zone: str | None = None
    times_are_gaps: bool | None = None
    as_read: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.path, str | os.PathLike):
            raise InputError(f"The trace's path is {self.path!r}. Give the path of a log.")
        vars(self).update(path=os.fspath(self.path), part=_checked_part("part", self.part))
        for name, check in _CHECKS.items():
            if getattr(self, name) is not None:
                vars(self)[name] = check(name, getattr(self, name))
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal is {self.decimal!r}. Give '.' or ','.")
        if self.wide and self.terminal_column is not None:
            raise InputError("A wide table has no terminal_column, but that is set too. Keep one.")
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


def require_few_rows(count: int) -> None:
    if count > MAX_ROWS:
        raise InputError(f"It has over {MAX_ROWS:,} rows. Cut the log into parts.")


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
    require_known(name, [plain], [*SECONDS_IN, "days"])
    return plain


def _delimiter(name: str, given: Any) -> str:
    delimiter = (DELIMITER_NAMES | {"\\t": "\t"}).get(str(given).lower(), given)
    if not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"{name} is {given!r}. Give one character, or tab or space.")
    return delimiter


def _zone(name: str, zone: Any) -> str:
    """A ``ZoneInfo`` counts by its name."""
    by_lower_case = {each.lower(): each for each in zoneinfo.available_timezones()}
    if found := by_lower_case.get(str(zone).lower()):
        return found
    nearest = difflib.get_close_matches(str(zone).lower(), by_lower_case, n=1, cutoff=0.5)
    example = by_lower_case[nearest[0]] if nearest else "Europe/Berlin"
    raise InputError(f"{name} is {zone!r}. Give a zone's name, such as {example!r}, or 'UTC'.")


def _model(name: str, model: Any) -> str:
    require_known(name, [model], MODELS)
    return model


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    **dict.fromkeys(("time_column", "terminal_column", "date_column"), _column),
    **dict.fromkeys(("day_first", "year_first", "skip_bad_rows", "spread"), true_or_false),
    **dict.fromkeys(("wide", "times_are_gaps", "as_read"), true_or_false),
    **dict.fromkeys(("keep", "exclude"), _names),
    "slot_length": lambda name, value: real_number(name, value, 1e-9, 1e9),
    "min_packets": lambda name, value: whole_number(name, value, 1),
    "load": lambda name, value: real_number(name, value, 0, above=True),
    "time_unit": _unit,
    "time_zone": _zone,
    "delimiter": _delimiter,
    "sheet": lambda name, value: str(value),
    "model": _model,
    "fit_part": _checked_part,
}
OPTION_NAMES = [option.name for option in dataclasses.fields(LogOptions)]
