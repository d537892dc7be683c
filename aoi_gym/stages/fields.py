"""How a stage declares its fields of ``Scenario``."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.support.errors import InputError


class Field(NamedTuple):
    """A per-terminal field whose default is ``None`` may be ``None`` for some terminals only.

    Files and flags have no ``None``, and write it as 0, unless ``zero_is_none`` is false.
    """

    check: Callable[[str, Any], Any]
    default: Any = None
    per_terminal: bool = True
    zero_is_none: bool = True

    @property
    def is_optional(self) -> bool:
        return self.per_terminal and self.default is None

    def checked(self, name: str, value: Any, terminals: int) -> Any:
        def one(label: str, item: Any) -> Any:
            return None if item is None and self.is_optional else self.check(label, item)

        if not self.per_terminal:
            return self.check(name, value)
        if is_list(value):
            return [one(f"{name}[{n}]", item) for n, item in enumerate(value)]
        return [one(name, value)] * terminals


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or np.ndim(value) > 0


class Draft(dict[str, Any]):
    """A scenario's fields while the stages check them against each other, with lists to change."""

    def __init__(self, checked: dict[str, Any], given: dict[str, Any]) -> None:
        super().__init__(checked)
        self.given = given

    def restrict(self, name: str, fits: Sequence[bool], why_not: str) -> None:
        """One value for all is for the terminals that it ``fits``. Elsewhere it is an error."""
        if any(fits) and not is_list(self.given[name]):
            self[name] = [x if ok else None for x, ok in zip(self[name], fits, strict=True)]
        for n, (value, ok) in enumerate(zip(self[name], fits, strict=True)):
            if value is not None and not ok:
                raise InputError(f"{name} is {value:g} for terminal {n}, but {why_not}")


def filled(values: Sequence[Any] | None, absent: float, terminals: int) -> np.ndarray:
    """An optional field as an array, with ``absent`` for the terminals that lack it."""
    return np.array([absent if x is None else x for x in values or [None] * terminals], np.float64)
