"""How to read a log, as flags."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from aoi_gym.traces.options import DELIMITER_NAMES


@dataclass(frozen=True)
class LogFlags:
    """How to read the log. `aoi-gym inspect` shows what it holds, and suggests these."""

    time_column: str | None = None
    """The header of the log's times if it is not a usual one, or their column's number from 0."""
    terminal_column: str | None = None
    """The header of the log's terminals, likewise."""
    slot_length: float | None = None
    """A slot in seconds, if the log's times are not slot numbers."""
    load: float | None = None
    """Choose the slot's length so that a slot carries this many packets in all."""
    part: tuple[float, float] | None = None
    """The fractions of the log to use, such as 0 0.7 to train and 0.7 1 to score."""
    decimal: str | None = None
    """The log's decimal mark, '.' or ',', if its numbers could be read both ways."""
    day_first: bool | None = None
    """Whether the log's 01/02/2024 is in February."""
    encoding: str | None = None
    """The log's code page, if it is neither Unicode nor cp1252."""
    date_column: str | None = None
    """The column of the dates that go with its times of day, if there are several."""
    time_unit: str | None = None
    """s, ms, us or ns, if the unit of its numbers is not evident; days for a spreadsheet's."""
    year_first: bool | None = None
    """Whether the log's 24/02/01 is in 2024."""
    skip_bad_rows: bool | None = None
    """Drop and count the rows that are no packets."""
    keep: tuple[str, ...] = ()
    """Take only these terminals. A * stands for any text."""
    exclude: tuple[str, ...] = ()
    """Leave these terminals out."""
    min_packets: int | None = None
    """Leave out the terminals with fewer rows than this."""
    spread: bool | None = None
    """Put rows that share a time evenly over the tick of a coarse clock."""
    model: str | None = None
    """What is fitted to the log for agents that need a model: gaps, bursts or bernoulli."""
    fit_part: tuple[float, float] | None = None
    """The fractions of the log to fit that model on. By default those that are used."""
    delimiter: str | None = None
    """The character between the log's columns, or tab or space, if that is in doubt."""
    sheet: str | None = None
    """The sheet of a workbook that has several."""
    wide: bool | None = None
    """Whether each sensor has a column, with a packet wherever its cell is filled."""
    time_zone: str | None = None
    """The zone of times that have none, such as Europe/Berlin."""
    times_are_gaps: bool | None = None
    """Whether each of the log's times is the gap since the row before."""
    as_read: bool | None = None
    """Take the log as it is read, in spite of any signs of a misreading."""

    @property
    def given(self) -> dict[str, Any]:
        return {k: x for k, x in dataclasses.asdict(self).items() if x not in (None, ())}


def as_flags(options: dict[str, Any]) -> list[str]:
    """The words that give these options back exactly."""
    words, delimiters = [], {each: name for name, each in DELIMITER_NAMES.items()}
    for name, value in options.items():
        value = delimiters.get(value, value) if name == "delimiter" else value
        values = value if isinstance(value, tuple) else () if isinstance(value, bool) else (value,)
        words.append(f"--{'no-' * (value is False)}{name.replace('_', '-')}")
        words += [repr(x).removesuffix(".0") if isinstance(x, float) else str(x) for x in values]
    return words
