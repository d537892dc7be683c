"""The spellings of a timestamp. One is accepted only if a pattern accounts for every character.

A *shape* is a timestamp with 0 for each digit. A log has few shapes, so each is matched once, and
the digits of all its rows are then read by their places.
"""

import functools
import re
from typing import NamedTuple

import numpy as np

_MONTHS = "january february march april may june july august september october november december"
_DAYS = "monday tuesday wednesday thursday friday saturday sunday"


def _names(words: str) -> str:
    return (
        "(?:" + "|".join(f"{word}|{word[:3]}\\.?" for word in words.split()) + "|sept|tues|thurs)"
    )


_NAME, _ORDINAL = f"(?P<name>{_names(_MONTHS)})", "(?:st|nd|rd|th|\\.)?"
_DATES = (
    r"(?P<year>0000)(?P<mark>[-/._])(?P<month>00?)(?P=mark)(?P<day>00?)",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)",
    r"(?P<first>00?)(?P<mark>[-/.])(?P<second>00?)(?P=mark)(?P<third>0000|00)",
    rf"{_NAME} +(?P<day>00?){_ORDINAL},? +(?P<year>0000)",
    rf"(?P<day>00?){_ORDINAL}[-/ ]?{_NAME},?[-/ ]?(?P<year>0000|00)",
    rf"(?P<year>0000)[-/ ]{_NAME}[-/ ](?P<day>00?)",
)
_FRACTION = r"(?:(?:[.,]|:(?=000(?!0)))(?P<fraction>0+))?"
_WITH_COLONS = rf"(?P<hour>00?):(?P<minute>00)(?::(?P<seconds>00){_FRACTION})?"
_CLOCKS = (
    _WITH_COLONS,
    rf"(?P<hour>00?)(?P<dash>[-._])(?P<minute>00)(?P=dash)(?P<seconds>00){_FRACTION}",
    rf"(?P<hour>00)(?P<minute>00)(?:(?P<seconds>00){_FRACTION})?",
    r"(?P<hour>00?)(?=\s?[ap]\.?m|$)",
)
_HALF = r"(?:\s?(?P<half>[ap])\.?m\.?)?"
_OFFSET = r"(?P<sign>[-+])(?P<zone_hours>00?)(?::?(?P<zone_minutes>00))?"
_ZONE = (
    rf"(?: ?(?:(?:utc|gmt)?{_OFFSET}(?: [a-z]{{3,5}}| ?\([a-z ]+\)|\[[\w/]+\])?"
    r"|(?P<zone>z|[a-z]{2,4}t|utc?|msk)))?"
)
_WEEKDAY, _BETWEEN = f"(?:{_names(_DAYS)},? +)?", "(?:t|,? +| at |[-_:]|)"
_PATTERNS = [
    *(f"{_WEEKDAY}{date}{_BETWEEN}{clock}{_HALF}{_ZONE}" for date in _DATES for clock in _CLOCKS),
    *(f"{_WEEKDAY}{date}" for date in _DATES),
    # As ctime and syslog write them.
    rf"{_WEEKDAY}{_NAME} +(?P<day>00?) {_WITH_COLONS}{_ZONE}(?: (?P<year>0000))?",
    f"{_WITH_COLONS}{_HALF}{_ZONE}",
    rf"(?P<hour>000+):(?P<minute>00):(?P<seconds>00){_FRACTION}",
    r"(?P<minute>00?):(?P<seconds>00)[.,](?P<fraction>0+)",  # a spreadsheet's minutes and seconds
]
_AS_SHAPE = str.maketrans("123456789\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}", "000000000  ")
_NUMBERS = (
    *("year", "month", "day", "first", "second", "third"),
    *("hour", "minute", "seconds", "zone_hours", "zone_minutes"),
)
_LONGEST = 80


class Spelt(NamedTuple):
    """Rows of one shape."""

    rows: np.ndarray
    words: dict[str, str]  # each part as it is in the shape, in lower case
    numbers: dict[str, np.ndarray]  # each part that is digits; the fraction in nanoseconds


@functools.lru_cache(maxsize=4096)
def _match(shape: str) -> re.Match[str] | None:
    if len(shape) > _LONGEST or not shape.isascii():
        return None
    for pattern in _PATTERNS:
        # Only digits that all stand together, as 20240201134559 does, may lack a separator.
        if (found := re.fullmatch(pattern, shape, re.IGNORECASE)) and not _runs_together(found):
            return found
    return None


def _runs_together(found: re.Match[str]) -> bool:
    parts = found.groupdict()
    follows_digit = parts.get("hour") and found.string[: found.start("hour")].endswith("0")
    return bool(follows_digit) and not found.string.startswith("0" * 12)


def parts_of(text: str) -> dict[str, str] | None:
    """The names of a timestamp's parts, with their shapes, or ``None`` if it is none."""
    found = _match(text.translate(_AS_SHAPE))
    return found and {name: part.lower() for name, part in found.groupdict().items() if part}


def by_spelling(texts: list[str]) -> list[Spelt]:
    """The rows that are timestamps, in groups of one shape."""
    shapes = "\0".join(texts).translate(_AS_SHAPE).split("\0")
    if len(shapes) != len(texts):
        shapes = [text.translate(_AS_SHAPE) for text in texts]
    numbered = {shape: number for number, shape in enumerate(dict.fromkeys(shapes))}
    kinds = np.fromiter(map(numbered.__getitem__, shapes), np.int64, len(shapes))
    rows_of = np.split(np.argsort(kinds, kind="stable"), np.cumsum(np.bincount(kinds))[:-1])
    groups = []
    for shape, rows in zip(numbered, rows_of, strict=True):
        if (found := _match(shape)) and (words := parts_of(shape)):
            joined = "".join(map(texts.__getitem__, rows.tolist())).encode("ascii", "replace")
            digits = np.frombuffer(joined, np.uint8).reshape(len(rows), -1)
            numbers = {key: _value(digits, *found.span(key)) for key in _NUMBERS if key in words}
            if "fraction" in words:
                start, length = found.start("fraction"), min(len(words["fraction"]), 9)
                numbers["fraction"] = _value(digits, start, start + length) * 10 ** (9 - length)
            if "name" in words:
                months = [month[:3] for month in _MONTHS.split()]
                month = months.index(words["name"][:3]) + 1 if words["name"][:3] in months else 0
                numbers["month"] = np.full(len(rows), month)
            groups.append(Spelt(rows, words, numbers))
    return groups


def _value(digits: np.ndarray, start: int, stop: int) -> np.ndarray:
    return (digits[:, start:stop] - ord("0")) @ 10 ** np.arange(stop - start - 1, -1, -1)
