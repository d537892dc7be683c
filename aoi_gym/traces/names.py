"""Numbering a log's terminals. A name that is spelt two ways must not become two terminals."""

import re
import unicodedata
from collections.abc import Callable

import numpy as np

from aoi_gym.catalog import MAX_TERMINALS
from aoi_gym.support.errors import InputError

# Wireshark marks the role of a Wi-Fi address in some frames, as in "Intel_1a:2b:3c (TA)".
_ROLE = re.compile(r"( \(([0-9a-f]{2}:){5}[0-9a-f]{2}\))? \((TA|RA|SA|DA|BSSID)\)$")
_ROLE_AFTER_AN_ADDRESS = re.compile(rf"(?<=:[0-9a-fA-F]{{2}}){_ROLE.pattern}")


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

    def __init__(self, is_wiresharks: bool) -> None:
        self._role = _ROLE if is_wiresharks else _ROLE_AFTER_AN_ADDRESS
        self._numbers: dict[str, int] = {}  # by the name as it is written
        self._first_seen: dict[str, tuple[int, str, int]] = {}  # number, name and line by skeleton
        self._chunks: list[np.ndarray] = []

    def add(self, names: list[str], lines: list[int]) -> None:
        if not self._numbers.keys() >= set(names):
            for name, line in zip(names, lines, strict=True):
                if name not in self._numbers:
                    plain = self._role.sub("", unicodedata.normalize("NFC", name))
                    self._numbers[name] = self._number(plain, line)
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

    def terminals(
        self, renamed: Callable[[list[str]], list[str]]
    ) -> tuple[tuple[str, ...], np.ndarray]:
        """The names in natural order, and each packet's place among them."""
        names = renamed([name for _, name, _ in self._first_seen.values()])
        order = sorted(range(len(names)), key=lambda number: _natural_order(names[number]))
        places = np.argsort(order).astype(np.int32)
        return tuple(names[number] for number in order), places[np.concatenate(self._chunks)]
