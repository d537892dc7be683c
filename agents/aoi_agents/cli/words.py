"""The ways in which people type flags, put in the one way that the parser reads."""

import contextlib
import dataclasses
import os
import re
import typing
import warnings
from decimal import Decimal, InvalidOperation
from typing import Any

_NAMES = tuple[str, ...]
_LISTS_OF_NAMES = ("--agents", "--scenario", "--scenarios", "--only")
_TRUTHS = {"true": "True", "yes": "True", "false": "False", "no": "False"}


def _flag_types(command: Any) -> dict[str, Any]:
    types: dict[str, Any] = {}
    for name, kind in typing.get_type_hints(command).items():
        if dataclasses.is_dataclass(kind):
            types |= _flag_types(kind)
        else:
            types[f"--{name.replace('_', '-')}"] = kind
    return types


def _whole(word: str) -> str:
    """``1e6`` and ``1,000,000`` as ``1000000``. Anything else is left for the parser to refuse."""
    with contextlib.suppress(InvalidOperation):
        first, *thousands = word.split(",")
        number = Decimal("".join([first, *thousands]))
        is_whole = number.is_finite() and number.adjusted() < 30 and number == int(number)
        if is_whole and all(len(group) == 3 for group in thousands):
            return str(int(number))
    return word


def _listed(word: str, kind: Any) -> list[str]:
    """Split ``whittle,rr-one``. Commas in a file's name, or between parameters, stay."""
    if kind != _NAMES:  # Without a point, 0,5 may be one number.
        is_list = kind == tuple[float, ...] and "." in word
    else:
        is_list = not (os.path.exists(word) or "{scenario}" in word)
    parts = re.split(r",(?!\s*\w+=)", word) if is_list and "," in word else [word]
    return [word] if len(parts) == 1 else [part.strip() for part in parts if part.strip()]


def flags_of(command: Any, always: tuple[str, ...] = ()) -> list[str]:
    """Return the words that give this command again."""
    words = []
    for each in dataclasses.fields(command):
        flag, value = f"--{each.name.replace('_', '-')}", getattr(command, each.name)
        if dataclasses.is_dataclass(value):
            words += flags_of(value)
        elif value != each.default or each.name in always:
            values = value if isinstance(value, tuple) else [value]
            words += _spelt(
                flag, list(map(str, values)), bool | None if isinstance(value, bool) else None
            )
    return words


def normalized(command: Any, words: list[str]) -> list[str]:
    types = _flag_types(command)
    groups: list[list[str]] = [[]]  # the words before any flag, and then each flag with its values
    for word in words:
        if word.startswith("--"):
            flag, *value = word.split("=", 1)
            groups.append([flag.replace("_", "-"), *value])
        else:
            groups[-1].append(word)
    given: dict[str, list[str]] = {}
    for flag, *values in groups[1:]:
        if types.get(positive := flag.replace("--no-", "--", 1)) == bool | None:
            bare = ["True" if flag == positive else "False"]
            flag, values = positive, [_TRUTHS.get(each.lower(), each) for each in values] or bare
        elif types.get(flag) in (int, int | None):
            values = [*map(_whole, values[:1]), *values[1:]]
        elif flag in _LISTS_OF_NAMES or types.get(flag) == tuple[float, ...]:
            values = [part for word in values for part in _listed(word, types.get(flag))]
        if types.get(flag) == _NAMES:
            values = given.get(flag, []) + values
        elif given.get(flag, values) != values:
            warnings.warn(f"{flag} is given twice, and only the last counts.", stacklevel=2)
        given[flag] = values
        if values == ["None"] and type(None) in typing.get_args(types.get(flag)):
            del given[flag]  # which is what leaving it out means
    spelt = (_spelt(flag, values, types.get(flag)) for flag, values in given.items())
    return groups[0] + [word for each in spelt for word in each]


def _spelt(flag: str, values: list[str], kind: Any) -> list[str]:
    if kind == bool | None and values in (["True"], ["False"]):
        return [flag if values == ["True"] else flag.replace("--", "--no-", 1)]
    return [flag, *values]
