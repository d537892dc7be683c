"""Reading a log: each row's time and terminal, as they are before there are slots."""

import re
import warnings
from typing import NamedTuple

import numpy as np

from aoi_gym.support.errors import InputError
from aoi_gym.support.files import LEGACY_ENCODING
from aoi_gym.traces.can_bus import final_names
from aoi_gym.traces.cells import BadRows, Cells, Times
from aoi_gym.traces.layout import Layout, find_layout
from aoi_gym.traces.names import NameReader
from aoi_gym.traces.opening import Opened, opened
from aoi_gym.traces.options import LogOptions, require_few_rows
from aoi_gym.traces.rows import chunks
from aoi_gym.traces.times import reader_for
from aoi_gym.traces.zones import in_utc


class Log(NamedTuple):
    """Each of its rows is a packet, so a wide table's row has become several."""

    format: str
    layout: Layout
    times: Times
    names: tuple[str, ...]  # in natural order
    terminals: np.ndarray  # [row] its place among the names
    skipped_rows: int

    def times_by_terminal(self) -> list[np.ndarray]:
        """Each in ascending order."""
        order = np.lexsort((self.times.values, self.terminals))
        return np.split(self.times.values[order], np.cumsum(np.bincount(self.terminals))[:-1])

    def only(self, rows: np.ndarray) -> "Log":
        """Those rows, and the terminals that they have."""
        if rows.all():
            return self
        terminals = self.terminals[rows]
        is_left = np.bincount(terminals, minlength=len(self.names)) > 0
        return self._replace(
            times=self.times._replace(values=self.times.values[rows], is_read=rows[rows]),
            names=tuple(name for name, stays in zip(self.names, is_left, strict=True) if stays),
            terminals=(np.cumsum(is_left, dtype=np.int32) - 1)[terminals],
        )


def read_log(options: LogOptions, only_its_start: bool = False) -> Log:
    """Its start is its first 200,000 rows."""
    with opened(options) as file:
        log = _read_rows(file, options, only_its_start)
        if file.has_guessed_encoding:
            _doubt_code_page(options, " ".join(log.names))
        if options.time_zone and log.times.is_local:
            values = in_utc(log.times.values, log.terminals, options.time_zone)
            description = f"{log.times.description} in {options.time_zone}"
            times = log.times._replace(values=values, description=description, is_local=False)
            log = log._replace(times=times)
    return log


def _doubt_code_page(options: LogOptions, names: str) -> None:
    if re.search("Ã[\xa0-\xbf]", names):  # UTF-8's accents, misread
        raise InputError("It mixes UTF-8 with other bytes. Save it as UTF-8, or set encoding.")
    if not names.isascii():
        warnings.warn(
            f"{options.path} is not Unicode, so its terminals' names were read as "
            f"{LEGACY_ENCODING}. If they look wrong, set the trace's encoding.",
            stacklevel=2,
        )


def _read_rows(file: Opened, options: LogOptions, only_its_start: bool) -> Log:
    layout = find_layout(file, options)._replace(lines_added=file.lines_added)
    bad_rows, name_reader = BadRows(options.skip_bad_rows), NameReader(layout.form == "Wireshark")
    time_reader, total, packets_by_chunk = None, 0, list[np.ndarray]()
    for lines, times, senders, packets in chunks(file.lines, layout, bad_rows):
        require_few_rows(total := total + max(len(lines), len(senders)))
        cells = Cells(times, np.array(lines))
        time_reader = time_reader or reader_for(
            cells, options, bad_rows, layout.delimiter, layout.unit
        )
        time_reader.add(cells)
        name_reader.add(senders, lines if packets is None else np.repeat(lines, packets).tolist())
        # A broadcast 1 takes no memory.
        packets_by_chunk.append(np.broadcast_to(1 if packets is None else packets, len(lines)))
        if only_its_start:
            break
    if time_reader is None:
        raise InputError(f"There is no row below the header on line {layout.skipped_lines}.")
    read = time_reader.times()
    read = read._replace(has_unit=read.has_unit or layout.says_seconds)
    if options.times_are_gaps:
        read = _added_up(read)
    if not all(np.all(each == 1) for each in packets_by_chunk):
        rows = np.repeat(np.arange(len(read.values)), np.concatenate(packets_by_chunk))
        read = read._replace(values=read.values[rows], is_read=read.is_read[rows])
    terminals = name_reader.terminals(final_names if layout.form in ("candump", "GVRET") else list)
    log = Log(file.format, layout, read, *terminals, bad_rows.count).only(read.is_read)
    _report_bad_rows(log, bad_rows, options)
    return log


def _added_up(gaps: Times) -> Times:
    values = gaps.values * gaps.is_read
    if gaps.is_dated or values.min() < 0:
        what = "dates" if gaps.is_dated else "negative in places"
        raise InputError(f"Its times are {what}, and so no gaps. Leave out times_are_gaps.")
    if values.sum(dtype=np.float64) > 2**62:
        raise InputError("Its gaps add up to over 2^62. Check time_column and times_are_gaps.")
    if values.dtype.kind == "f":  # Rounding keeps ten gaps of 0.1 from falling short of 1.
        total = np.cumsum(values, dtype=np.longdouble).astype(np.float64).round(9)
    else:
        total = np.cumsum(values)
    return gaps._replace(values=total, description=f"gaps that are {gaps.description}")


def _report_bad_rows(log: Log, bad_rows: BadRows, options: LogOptions) -> None:
    count, packets = bad_rows.count, len(log.terminals)
    lines = ", ".join(map(str, bad_rows.first_lines))
    where = f"{count:,} of {count + packets:,} rows are no packets, such as on line {lines}"
    if count and (not packets or (count > packets and log.layout.form == "table")):
        raise InputError(f"{where}. That is too many to skip. Check the columns.")
    if not packets:
        raise InputError("No sensor's cell is filled, so it has no packet. Check the columns.")
    if count:
        warnings.warn(f"{options.path}: {where}. They are skipped.", stacklevel=2)
