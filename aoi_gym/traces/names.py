"""Numbering a log's terminals. A name that is spelt two ways must not become two terminals."""

import re
import unicodedata

import numpy as np

from aoi_gym.catalog import MAX_TERMINALS
from aoi_gym.support.errors import InputError


def _skeleton(name: str) -> str:
    """What is left without letter case, letter width, control codes and a last full stop."""
    visible = re.sub(r"\x1b\[[\d;]*m|[\x00-\x1f\u200b\ufeff]", "", name)
    return " ".join(unicodedata.normalize("NFKC", visible).casefold().split()).rstrip(".")


def _natural_order(name: str) -> list[str]:
    """Sorts node2 before node10."""
    parts = re.split(r"(\d+)", name.casefold())
    return [*(part.zfill(30) if part.isdecimal() else part for part in parts), name]


class NameReader:
    """Collects chunks of terminals' names."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}  # by the name as it is written
        self._first_seen: dict[str, tuple[int, str, int]] = {}  # number, name and line by skeleton
        self._chunks: list[np.ndarray] = []

    def add(self, names: list[str], lines: list[int]) -> None:
        if not self._numbers.keys() >= set(names):
            for name, line in zip(names, lines, strict=True):
                if name not in self._numbers:
                    self._numbers[name] = self._number(unicodedata.normalize("NFC", name), line)
        self._chunks.append(
            np.fromiter(map(self._numbers.__getitem__, names), np.int32, len(names))
        )

    def _number(self, name: str, line: int) -> int:
        new = (len(self._first_seen), name, line)
        number, earlier, earlier_line = self._first_seen.setdefault(_skeleton(name), new)
        if earlier != name:
            raise InputError(
                f"{name!r} on line {line} and {earlier!r} on line {earlier_line} may be one "
                "terminal or two. Spell them alike, or further apart."
            )
        if number == MAX_TERMINALS:
            raise InputError(f"By line {line} there are too many terminals. Check their column.")
        return number

    def terminals(self) -> tuple[tuple[str, ...], np.ndarray]:
        """The names in natural order, and each row's place among them."""
        ordered = sorted(self._first_seen.values(), key=lambda seen: _natural_order(seen[1]))
        places = np.argsort([number for number, _, _ in ordered]).astype(np.int32)
        return tuple(name for _, name, _ in ordered), places[np.concatenate(self._chunks)]
