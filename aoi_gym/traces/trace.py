"""``Trace``: the packets of a log, or of a part of it, and the traffic model fitted to them."""

import dataclasses
import hashlib
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from aoi_gym.errors import InputError, real_number, require_known, true_or_false


@dataclass(frozen=True, eq=False)
class Trace:
    """A CSV log with a row for each packet. It is read once, here, and then travels in memory.

    Args:
        path: The log.
        time_column: The header of the times. Usual names, such as ``time``, are found unaided.
        terminal_column: The header of the terminals' names, likewise.
        slot_length: A slot in seconds, if times are seconds or timestamps and not slot numbers.
        part: The fractions of the log's time span to keep, such as ``(0, 0.7)`` to train on.
        decimal: ``"."`` or ``","``, for times such as ``1,234`` that could be read both ways.
        day_first: Whether ``01/02/2024`` is in February, for logs that do not show it.
        encoding: The code page of a log that is not Unicode. The default is ``cp1252``.

    Attributes:
        terminals: The names, in natural order. Terminal n of the scenario is ``terminals[n]``.
        span: The number of slots, after which the replay wraps around.
        packets: ``[2, packet]``: the slots, ascending, and the terminals' numbers.
    """

    path: str | os.PathLike[str]
    time_column: str | None = None
    terminal_column: str | None = None
    slot_length: float | None = None
    part: tuple[float, float] = (0.0, 1.0)
    decimal: str | None = None
    day_first: bool | None = None
    encoding: str | None = None
    terminals: tuple[str, ...] = field(init=False, repr=False)
    span: int = field(init=False, repr=False)
    packets: np.ndarray = field(init=False, repr=False)
    digest: str = field(init=False, repr=False)

    def __post_init__(self) -> None:
        from aoi_gym.traces.log import read_log  # pandas is slow to import

        self._check_options()
        terminals, packets = read_log(self)
        start, stop = (round(share * (int(packets[0, -1]) + 1)) for share in self.part)
        first, last = np.searchsorted(packets[0], [start, stop])
        packets = np.ascontiguousarray(packets[:, first:last])
        packets[0] -= start
        counts = np.bincount(packets[1], minlength=len(terminals))
        if not counts.all():
            raise InputError(
                f"Terminal {terminals[counts.argmin()]!r} has no packet in part {self.part} of "
                f"{self.path}, so its AoI has no mean. Widen the part, or remove its rows."
            )
        digest = hashlib.sha256(packets.data)
        digest.update(str(stop - start).encode())
        vars(self).update(
            terminals=terminals, span=stop - start, packets=packets, digest=digest.hexdigest()
        )

    def _check_options(self) -> None:
        if not isinstance(self.path, str | os.PathLike):
            raise InputError(f"The trace's path is {self.path!r}. Give the path of a CSV file.")
        if not (isinstance(self.part, list | tuple) and len(self.part) == 2):
            raise InputError(f"part is {self.part!r}. Give two fractions, such as [0, 0.7].")
        start = real_number("The start of part", self.part[0], 0, 1)
        stop = real_number("The end of part", self.part[1], start, 1, above=True)
        vars(self).update(path=os.fspath(self.path), part=(start, stop))
        if self.slot_length is not None:
            vars(self)["slot_length"] = real_number("slot_length", self.slot_length, 1e-9, 1e9)
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal is {self.decimal!r}. Give '.' or ','.")
        if self.day_first is not None:
            true_or_false("day_first", self.day_first)

    @classmethod
    def of(cls, source: Any, folder: Path = Path()) -> "Trace":
        """A trace from itself, its path or a table of its options, with paths from ``folder``."""
        if isinstance(source, Trace):
            return source
        options = dict(source) if isinstance(source, Mapping) else {"path": source}
        require_known("trace option", options, _OPTIONS)
        path = options.pop("path", None)
        if isinstance(path, str) and not (folder / path).exists():
            path = path.replace("\\", "/")  # as written on Windows
        return cls(folder / path if isinstance(path, str | os.PathLike) else path, **options)

    def to_dict(self) -> dict[str, Any]:
        options = {name: getattr(self, name) for name in _OPTIONS} | {"part": list(self.part)}
        return {name: value for name, value in options.items() if value is not None}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trace) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Trace":
        return self  # It is frozen and may be large, and Gymnasium copies arguments often.

    def fit(self) -> tuple[tuple[float, ...], tuple[float | None, ...]]:
        """Each terminal's rate and mean burst length, over the log joined into a loop."""
        rates, lengths = [], []
        for own in self._gaps():
            bursts = np.count_nonzero(own > 1)
            rates.append(len(own) / self.span)
            lengths.append(len(own) / int(bursts) if bursts else None)
        return tuple(rates), tuple(lengths)

    def longest_gap(self) -> int:
        """The most slots from one packet of a terminal to its next."""
        return max(int(own.max()) for own in self._gaps())

    def _gaps(self) -> Iterator[np.ndarray]:
        slots, terminals = self.packets
        by_terminal = slots[np.argsort(terminals, kind="stable")]
        for own in np.split(by_terminal, np.cumsum(np.bincount(terminals))[:-1]):
            yield np.diff(own, append=own[0] + self.span)


_OPTIONS = [option.name for option in dataclasses.fields(Trace) if option.init]
