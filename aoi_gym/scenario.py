"""``Scenario``: the terminals, their traffic and their channel."""

import dataclasses
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from aoi_gym.catalog import BUILT_IN, DEFAULT_SCENARIO, MAX_TERMINALS
from aoi_gym.support.errors import (
    InputError,
    UnknownArgumentError,
    probability,
    real_number,
    require_known,
    unknown,
    whole_number,
)
from aoi_gym.support.files import read_toml
from aoi_gym.traces import Trace

MAX_MINISLOTS = 1_000_000
FORMAT = 1

PerTerminal: TypeAlias = float | Sequence[float] | np.ndarray
ScenarioLike: TypeAlias = "Scenario | str | os.PathLike[str] | Mapping[str, Any]"

_PER_TERMINAL: dict[str, Callable[[str, Any], float | None]] = {
    "arrival_rate": probability,
    "success_prob": probability,
    "weight": partial(real_number, low=1e-9, high=1e9),
    "burst_length": lambda name, value: None if value is None else real_number(name, value, 1),
}
FIELDS = ("n_terminals", *_PER_TERMINAL, "minislots", "trace")
_ENV_ARGUMENTS = ("scenario", "access", "buffer", "render_mode")
_FROM_TRACE = ("n_terminals", "arrival_rate", "burst_length")


@dataclass(frozen=True, init=False, repr=False)
class Scenario:
    """A network, checked and frozen. With no arguments it is ``cell-10``.

    ``arrival_rate``, ``success_prob``, ``weight`` and ``burst_length`` each take a number or one
    per terminal, and are read back as one per terminal.

    Args:
        n_terminals: How many terminals share the channel. A list in another field also gives it.
        arrival_rate: The mean number of packets that a terminal gets in a slot.
        success_prob: The chance that a lone transmission is delivered.
        weight: How much a terminal's age counts in the cost.
        burst_length: The mean run of slots with arrivals. ``None`` is Bernoulli traffic.
        minislots: The length of a slot in mini-slots, for ``"backoff"`` access.
        trace: A log to replay: a ``Trace``, its path, or a table of its fields. It gives the
            terminals, and ``arrival_rate`` and ``burst_length`` are fitted from it.
        name: A label for tables. It takes no part in comparisons.
    """

    n_terminals: int
    arrival_rate: tuple[float, ...]
    success_prob: tuple[float, ...]
    weight: tuple[float, ...]
    burst_length: tuple[float | None, ...] | None
    minislots: int
    trace: Trace | None
    name: str = dataclasses.field(compare=False)

    def __init__(
        self,
        n_terminals: int | None = None,
        arrival_rate: PerTerminal | None = None,
        success_prob: PerTerminal = 1.0,
        weight: PerTerminal = 1.0,
        burst_length: PerTerminal | Sequence[float | None] | None = None,
        minislots: int = 100,
        trace: Trace | str | os.PathLike[str] | Mapping[str, Any] | None = None,
        name: str = "custom",
        **misspelt: Any,
    ) -> None:
        for key in misspelt:
            # Envs pass on the keywords that they do not know, so a slip may be in one of theirs.
            known = FIELDS if key in _ENV_ARGUMENTS else [*FIELDS, *_ENV_ARGUMENTS]
            advice = unknown("argument", key, known)
            raise UnknownArgumentError(f"Got an unexpected keyword argument {key!r}. {advice}")
        given: dict[str, Any] = {
            "n_terminals": n_terminals,
            "arrival_rate": arrival_rate,
            "success_prob": success_prob,
            "weight": weight,
            "burst_length": burst_length,
        }
        if trace is not None:
            trace = Trace.of(trace)
            given |= _fitted(trace, given)
        elif arrival_rate is None:
            given["arrival_rate"] = BUILT_IN[DEFAULT_SCENARIO]["arrival_rate"]
        count = _count_terminals(given)
        fields: dict[str, Any] = {key: _each(key, given[key], count) for key in _PER_TERMINAL}
        if not any(fields["burst_length"]):
            fields["burst_length"] = None
        minislots = whole_number("minislots", minislots, 1, MAX_MINISLOTS)
        vars(self).update(
            fields, n_terminals=count, minislots=minislots, trace=trace, name=str(name)
        )
        for rate, length in zip(self.arrival_rate, self.burst_length or (), strict=False):
            _check_burst(rate, length)

    @classmethod
    def load(cls, source: "ScenarioLike | None" = None, **changes: Any) -> "Scenario":
        """A built-in scenario, or a TOML file or dict of the fields, with ``changes`` applied."""
        if source is None:
            return cls(**changes) if changes else cls.load(DEFAULT_SCENARIO)
        if isinstance(source, Scenario):
            return source.replace(**changes)
        if isinstance(source, Mapping):
            return cls.from_dict(source).replace(**changes)
        if not isinstance(source, str | os.PathLike):
            raise InputError(f"scenario is {source!r}. Give a Scenario, a name or a TOML file.")
        path = Path(source)
        if isinstance(source, str) and source.lower() in BUILT_IN:
            return cls(**BUILT_IN[source.lower()], name=source.lower()).replace(**changes)
        if not (path.is_file() or path.suffix or len(path.parts) > 1):
            raise unknown("scenario", str(source), BUILT_IN)
        table = read_toml(path, "scenario file")
        try:
            scenario = cls.from_dict({"name": path.stem, **table}, folder=path.parent)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        return scenario.replace(**changes)

    @classmethod
    def from_dict(cls, table: Mapping[str, Any], folder: Path = Path()) -> "Scenario":
        """The inverse of ``to_dict``. A trace's path is taken from ``folder``."""
        fields = dict(table)
        version = fields.pop("format", FORMAT)
        if version != FORMAT:
            raise InputError(f"format is {version!r}, but this aoi-gym reads {FORMAT}. Upgrade it.")
        require_known("scenario field", fields, [*FIELDS, "name"])
        if not fields.keys() & set(FIELDS):
            raise InputError("No field is set. Give at least n_terminals and arrival_rate.")
        if isinstance(lengths := fields.get("burst_length"), list):  # TOML has no None
            fields["burst_length"] = [None if each == 0 else each for each in lengths]
        if fields.get("trace") is not None:
            fields["trace"] = Trace.of(fields["trace"], folder)
        return cls(**fields)

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain data, with one number where all terminals agree."""
        fields = self._given() | {"name": self.name}
        return fields | {"trace": self.trace.to_dict() if self.trace else None}

    def replace(self, **changes: Any) -> "Scenario":
        """A copy with some fields changed. A value that all terminals share fits any number."""
        if not changes:
            return self
        fields = self._given()
        if changes.get("trace") is not None:
            fields = {key: value for key, value in fields.items() if key not in _FROM_TRACE}
        changed = Scenario(**{"name": f"{self.name} (changed)", **fields, **changes})
        return self if changed == self and "name" not in changes else changed

    def _given(self) -> dict[str, Any]:
        fields = {key: getattr(self, key) for key in FIELDS}
        for key in _PER_TERMINAL:
            if values := fields[key]:
                fields[key] = values[0] if len(set(values)) == 1 else list(values)
        return {k: value for k, value in fields.items() if not (self.trace and k in _FROM_TRACE)}

    def __repr__(self) -> str:
        return f"Scenario({', '.join(f'{k}={value!r}' for k, value in self._given().items())})"

    @property
    def is_built_in(self) -> bool:
        return self.name in BUILT_IN and self == Scenario.load(self.name)

    def arrival_chances(self) -> tuple[np.ndarray, np.ndarray]:
        """Each terminal's chance of an arrival after an arrival, and after a quiet slot."""
        after_arrival, after_quiet = np.array(self.arrival_rate), np.array(self.arrival_rate)
        for n, length in enumerate(self.burst_length or ()):
            if length is not None:
                after_arrival[n] = 1 - 1 / length
                after_quiet[n] = min(1.0, _shortest_burst(self.arrival_rate[n]) / length)
        return after_arrival, after_quiet


def _shortest_burst(rate: float) -> float:
    """The burst length at which every quiet spell lasts one slot."""
    return rate / (1 - rate)


def _check_burst(rate: float, length: float | None) -> None:
    if length is None:
        return
    if rate == 1:
        raise InputError(
            f"burst_length is {length:g}, but at arrival_rate 1 a burst never ends. "
            "Lower the rate, or leave burst_length out."
        )
    if length < _shortest_burst(rate) * (1 - 1e-9):
        raise InputError(
            f"burst_length {length:g} is impossible at arrival_rate {rate:g}: the gaps between "
            f"bursts would last under a slot. Give at least {_shortest_burst(rate):.6g}, or a "
            f"rate of at most {length / (length + 1):.6g}."
        )


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or np.ndim(value) > 0


def _count_terminals(given: dict[str, Any]) -> int:
    lengths = {key: len(given[key]) for key in _PER_TERMINAL if _is_list(given[key])}
    counts = set(lengths.values())
    claims = [f"{key} has {length} values" for key, length in lengths.items()]
    if given["n_terminals"] is not None:
        counts.add(whole_number("n_terminals", given["n_terminals"], 1, MAX_TERMINALS))
        claims.insert(0, f"n_terminals is {given['n_terminals']}")
    if len(counts) > 1:
        raise InputError(
            f"The lengths differ: {', '.join(claims)}. Give one number, or one per terminal."
        )
    count = counts.pop() if counts else BUILT_IN[DEFAULT_SCENARIO]["n_terminals"]
    if not 1 <= count <= MAX_TERMINALS:
        raise InputError(f"{claims[0]}. Give one per terminal, from 1 to {MAX_TERMINALS:,}.")
    return count


def _each(key: str, value: Any, count: int) -> tuple[float | None, ...]:
    check = _PER_TERMINAL[key]
    if _is_list(value):
        return tuple(check(f"{key}[{n}]", item) for n, item in enumerate(value))
    return (check(key, value),) * count


def _fitted(trace: Trace, given: dict[str, Any]) -> dict[str, Any]:
    rates, lengths = trace.fit()
    fitted = {"n_terminals": len(rates), "arrival_rate": rates, "burst_length": lengths}
    for key, value in fitted.items():
        # The fitted values themselves come back through dataclasses.replace.
        if given[key] is not None and not np.array_equal(given[key], np.array(value)):
            raise InputError(f"{key} is fitted from the trace {trace.path}. Leave it out.")
    return fitted
