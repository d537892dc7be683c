"""The error for bad input, and the checks that most arguments need."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np


class InputError(ValueError):
    """A value or a file cannot be used. The message names it, the cause and the fix."""


class UnsupportedError(InputError):
    """An agent or a method cannot serve this scenario, although it can serve others."""


class UnknownArgumentError(InputError, TypeError):
    """In Python's own words, on which libraries such as TorchRL retry without the argument."""


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest known one."""
    choices = list(known)
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.5)
    hint = f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""
    listed = f"Choose from: {', '.join(choices)}." if choices else "There are none to choose from."
    return InputError(f"Unknown {kind} {name!r}.{hint} {listed}")


def require_known(kind: str, names: Iterable[object], known: Iterable[str]) -> None:
    choices = list(known)
    for name in names:
        if name not in choices:
            raise unknown(kind, name, choices)


def _unwrapped(value: Any) -> Any:
    is_scalar = isinstance(value, np.ndarray | np.generic) and value.ndim == 0
    return value.item() if is_scalar else value


def whole_number(name: str, value: Any, low: int, high: float = math.inf) -> int:
    """``value`` as an int from ``low`` to ``high``."""
    value = _unwrapped(value)
    is_whole = isinstance(value, numbers.Integral) or (
        isinstance(value, float) and value.is_integer()
    )
    if isinstance(value, bool) or not is_whole or not low <= value <= high:
        span = f"of at least {low:,}" if high == math.inf else f"from {low:,} to {high:,}"
        raise InputError(f"{name} is {value!r}. Give a whole number {span}.")
    return int(value)


def real_number(
    name: str, value: Any, low: float, high: float = math.inf, *, above: bool = False
) -> float:
    """``value`` as a finite float from ``low`` to ``high``; ``above`` rules out ``low`` itself."""
    value = _unwrapped(value)
    is_real = isinstance(value, int | float | numbers.Real) and not isinstance(value, bool)
    if not (is_real and low <= value <= min(high, 1e300) and not (above and value == low)):
        floor = f"above {low:g}" if above else f"of at least {low:g}"
        ceiling = "" if high == math.inf else f" and at most {high:g}"
        raise InputError(f"{name} is {value!r}. Give a number {floor}{ceiling}.")
    return float(value)


def probability(name: str, value: Any) -> float:
    return real_number(name, value, 0, 1, above=True)


def true_or_false(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} is {value!r}. Give true or false, without quotes.")
    return bool(value)
