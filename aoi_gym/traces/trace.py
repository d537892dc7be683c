"""``Trace``: the packets of a log, or of a part of it, and the traffic model fitted to them."""

import hashlib
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from aoi_gym.support.errors import InputError, require_known
from aoi_gym.traces.options import OPTION_NAMES, LogOptions


@dataclass(frozen=True, eq=False)
class Trace(LogOptions):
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

    # Gymnasium writes a dataclass's fields into an env's JSON, which these would swamp.
    if TYPE_CHECKING:
        terminals: tuple[str, ...] = field(init=False)
        span: int = field(init=False)
        packets: np.ndarray = field(init=False)
    digest: str = field(init=False, repr=False)

    def __post_init__(self) -> None:
        from aoi_gym.traces.log import read_log  # pandas is slow to import

        super().__post_init__()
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

    @classmethod
    def of(cls, source: Any, folder: Path = Path()) -> "Trace":
        """A trace from itself, its path or a table of its options, with paths from ``folder``."""
        if isinstance(source, Trace):
            return source
        options = dict(source) if isinstance(source, Mapping) else {"path": source}
        digest = options.pop("digest", None)
        require_known("trace option", options, OPTION_NAMES)
        path = options.pop("path", None)
        if isinstance(path, str) and not (folder / path).exists():
            path = path.replace("\\", "/")  # as written on Windows
        trace = cls(folder / path if isinstance(path, str | os.PathLike) else path, **options)
        if digest not in (None, trace.digest):
            raise InputError(
                f"{trace.path} has other packets than when the env was described. Restore the "
                "log, or make the env anew."
            )
        return trace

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
