"""``Trace``: the packets of a log, or of a part of it, and the traffic model fitted to them."""

import copy
import hashlib
import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from aoi_gym.stages.traffic import ArrivalTable
from aoi_gym.support.errors import InputError, require_known
from aoi_gym.traces import fitting, oddities
from aoi_gym.traces.doubts import questions
from aoi_gym.traces.frames import frame_as_log, stored
from aoi_gym.traces.log import Log, read_log
from aoi_gym.traces.options import OPTION_NAMES, LogOptions
from aoi_gym.traces.question import about
from aoi_gym.traces.slots import chosen_terminals, packets_of, part_of, slot_for_load, spread_out

_FEW_PACKETS = 50  # too few to say anything of a log's load


class Fitted(NamedTuple):
    rates: tuple[float, ...]
    burst_lengths: tuple[float | None, ...]
    tables: tuple[ArrivalTable | None, ...]


@dataclass(frozen=True, eq=False)
class Trace(LogOptions):
    """A log with a row for each packet. It is read once, here, and then travels in memory.

    Args:
        path: A table, as text, JSON lines, Parquet or Excel, or a log of a CAN bus. Text may be
            packed with gzip. For any other format, see ``from_frame``.
        time_column: The header of the times, or their column's number from 0. Usual names, such
            as ``time``, are found unaided.
        terminal_column: That of the terminals' names, likewise.
        slot_length: A slot in seconds, if times are not slot numbers.
        part: The fractions of the log's time span to keep, such as ``(0, 0.7)`` to train on.
        decimal: ``"."`` or ``","``, for times such as ``1,234`` that could be read both ways.
        day_first: Whether ``01/02/2024`` is in February, for logs that do not show it.
        encoding: The code page of a log that is not Unicode. The default is ``cp1252``.
        date_column: The column of the dates that go with times of day, if there are several.
        time_unit: ``"s"``, ``"ms"``, ``"us"`` or ``"ns"``, for numbers whose unit is not evident,
            or ``"days"`` for a spreadsheet's dates.
        year_first: Whether ``24/02/01`` is in 2024.
        skip_bad_rows: Drop and count the rows that are no packets, instead of refusing them.
        keep, exclude: Terminals to take or to leave out, by name or by a pattern with ``*``.
        min_packets: Leave out the terminals with fewer rows than this in the whole log.
        load: In place of ``slot_length``, the packets that a slot should carry in all.
        spread: Put the rows that share a time evenly over the tick of a coarse clock.
        model: What is fitted for agents that need a model: ``"gaps"``, a renewal process where the
            gaps call for one; ``"bursts"``, on/off traffic; or ``"bernoulli"``, the rate alone.
        fit_part: The fractions to fit that model on. The default is ``part`` itself.
        delimiter: The character between columns, if the rows could be split in two ways.
        sheet: The sheet of a workbook that has several.
        wide: Whether each sensor has a column, with a packet wherever its cell is filled.
        time_zone: The zone of times that have none, such as ``"Europe/Berlin"``.
        times_are_gaps: Whether each time is the gap since the row before.
        as_read: Take the log as it is read, in spite of any signs of a misreading.

    Attributes:
        terminals: The names, in natural order. Terminal n of the scenario is ``terminals[n]``.
        span: The number of slots, after which the replay wraps around.
        packets: ``[2, packet]``: the slots, ascending, and the terminals' numbers.
        rows, skipped_rows: How many rows of the whole log were taken, and dropped as bad.
        slot_seconds: The slot's length, given or chosen, or ``None`` for slot numbers.
        must_tie: Whether packets meet so seldom that the order of serving them cannot matter.
    """

    # Gymnasium writes a dataclass's fields into an env's JSON, which these would swamp.
    if TYPE_CHECKING:
        terminals: tuple[str, ...] = field(init=False)
        span: int = field(init=False)
        packets: np.ndarray = field(init=False)
        rows: int = field(init=False)
        skipped_rows: int = field(init=False)
        slot_seconds: float | None = field(init=False)
        must_tie: bool = field(init=False)
        _fitted: Fitted = field(init=False)
        _content: bytes = field(init=False)
    digest: str = field(init=False, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        log = read_log(self)
        try:
            self._take(log)
        except InputError as error:
            raise about(self.path, error) from None

    def _take(self, log: Log) -> None:
        has_seconds = bool(self.slot_length or self.load or log.times.needs_slots)
        for question in questions(log, self, has_seconds):
            if not question.may_wait:
                raise question
            warnings.warn(f"{self.path}: {question}", stacklevel=4)
        log = chosen_terminals(spread_out(log) if self.spread else log, self)
        seconds = slot_for_load(log, self.load) if self.load else self.slot_length
        whole, names, rows = packets_of(log, seconds, self), log.names, np.bincount(log.terminals)
        vars(self).update(
            terminals=names,
            rows=int(rows.sum()),
            skipped_rows=log.skipped_rows,
            slot_seconds=seconds,
        )
        packets, span, silent = part_of(whole, self.part, len(names))
        by_terminal = oddities.slots_by_terminal(packets, len(names))
        if self.fit_part:
            other, other_span, _ = part_of(whole, self.fit_part, len(names))
            fitted = _fit(oddities.slots_by_terminal(other, len(names)), other_span, self.model)
        else:
            fitted = _fit(by_terminal, span, self.model)
        digest = hashlib.sha256(packets.data)
        digest.update(str(span).encode())
        if self.fit_part or self.model != "gaps":
            digest.update(repr(fitted).encode())
        ties = packets.shape[1] < span / 2 and oddities.must_tie(packets, len(names), span)
        vars(self).update(
            span=span, packets=packets, digest=digest.hexdigest(), must_tie=ties, _fitted=fitted
        )
        if found := oddities.find_oddities(by_terminal, span, silent):
            warnings.warn(
                f"In {self.path}, {oddities.describe_oddities(found, names, rows)}", stacklevel=4
            )
        if ties and packets.shape[1] >= _FEW_PACKETS:
            warnings.warn(
                f"{self.path} is so lightly loaded, with {packets.shape[1] / span:.2g} packets a "
                "slot, that without losses every policy that sends what is waiting must tie. Set "
                "load=2 for longer slots.",
                stacklevel=4,
            )

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        time_column: Any = None,
        terminal_column: Any = None,
        *,
        name: str = "frame",
        **options: Any,
    ) -> "Trace":
        """The trace of a pandas DataFrame that has a row for each packet.

        Its columns are saved as a CSV in the cache, which is the trace's ``path``. So it serves
        wherever a file's trace does, and a message's line 2 is the frame's first row.

        Args:
            time_column: The label of a column or of the index. It may hold numbers, datetimes with
                or without a zone, or timedeltas.
            terminal_column: That of the terminals' names.
            name: What results call the log.
            **options: Those of ``Trace``, such as ``load``, or ``wide`` for a column each.
        """
        require_known("trace option", options, OPTION_NAMES[1:])
        if not re.fullmatch(r"\w[\w .-]{0,99}", str(name)):
            raise InputError(f"name is {name!r}. Give letters, digits, spaces, dots and dashes.")
        columns = {"time_column": time_column, "terminal_column": terminal_column}
        content, options = frame_as_log(frame, options | columns)
        trace = cls(stored(content, name), **options)
        vars(trace)["_content"] = content
        return trace

    def content(self) -> bytes:
        """The bytes of its log."""
        return vars(self).get("_content") or Path(self.path).read_bytes()

    def carrying_its_log(self) -> "Trace":
        """A copy whose ``content`` needs no file, for a machine that has another disk."""
        twin = copy.copy(self)
        vars(twin)["_content"] = self.content()
        return twin

    def slots_described(self) -> dict[str, Any]:
        """What every result on it states."""
        return {"slot_seconds": self.slot_seconds, "span": self.span}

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
        return self._fitted.rates, self._fitted.burst_lengths

    def arrival_tables(self) -> tuple[ArrivalTable | None, ...]:
        """Each terminal's fitted arrival probability at each age, where that beats ``fit``."""
        return self._fitted.tables

    def longest_gap(self) -> int:
        """The most slots from one packet of a terminal to its next."""
        by_terminal = oddities.slots_by_terminal(self.packets, len(self.terminals))
        return max(int(oddities.looped_gaps(own, self.span).max()) for own in by_terminal)


def _fit(by_terminal: list[np.ndarray], span: int, model: str) -> Fitted:
    looped = (oddities.looped_gaps(own, span) for own in by_terminal)
    return Fitted(
        tuple(len(own) / span for own in by_terminal),
        tuple(None if model == "bernoulli" else fitting.burst_length(own) for own in looped),
        tuple(
            fitting.fitted_table(np.diff(own)) if model == "gaps" else None for own in by_terminal
        ),
    )
