"""Logs of a CAN bus, whose terminals are the frames' ids.

candump's lines are read here, which needs no library. python-can reads the other formats, and its
frames are put into such lines, so that one rule decides what is a packet and what it is called.
"""

import contextlib
import io
import logging.handlers
import re
from collections.abc import Generator, Iterable, Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

from aoi_gym.support.errors import InputError
from aoi_gym.support.files import open_unpacked
from aoi_gym.traces.formats import ASC, BLF, from_logs_extra

# The time, the bus, the id, and the mark of a remote request.
CANDUMP = re.compile(
    r"\s*\(([^)]+)\)\s+(\S+)\s+(?:[RT]X [-B] [-E]\s+)?([0-9A-Fa-f]{3,8})"
    r"(?:#|\s+\[\d*\]?\s*)([Rr])?"
)
_ERROR_FLAG = 0x20000000  # in an id, as SocketCAN sets it
_BUS_MARK, _EXTENDED_MARK = "\N{SYMBOL FOR UNIT SEPARATOR}", "~"


def marked_name(bus: str, identifier: str, is_extended: bool) -> str:
    """A frame's terminal, until the whole log shows which of these three its name needs."""
    digits = identifier.upper().removeprefix("0X").lstrip("0").zfill(3)
    return f"{bus}{_BUS_MARK}{digits}{_EXTENDED_MARK * is_extended}"


def sender_in(frame: re.Match[str]) -> str:
    """Empty for an error frame or a remote request, which carry nobody's status."""
    _, bus, identifier, is_remote = frame.groups()
    if is_remote or int(identifier, 16) & _ERROR_FLAG:
        return ""
    return marked_name(bus, identifier, len(identifier) > 3)


def final_names(names: list[str]) -> list[str]:
    """An extended id gets all 8 digits if a standard one has its number. A lone bus is left out."""
    known, frames = set(names), []
    for name in names:
        bus, _, digits = name.removesuffix(_EXTENDED_MARK).rpartition(_BUS_MARK)
        has_twin = name.endswith(_EXTENDED_MARK) and name[:-1] in known
        frames.append((bus, digits.zfill(8) if has_twin else digits))
    has_one_bus = len({bus for bus, _ in frames}) == 1
    return [digits if has_one_bus else f"{bus}:{digits}" for bus, digits in frames]


def as_candump(path: Path, name: str, lines: Iterable[str]) -> Generator[str, None, None]:
    """The frames of a log in the format ``name``. ``lines`` are its own, if it is text."""
    can = from_logs_extra("can", name)
    with contextlib.ExitStack() as stack:
        # python-can only logs what it cannot read, and goes on.
        complaints = logging.handlers.BufferingHandler(2**62)
        logging.getLogger("can.io").addHandler(complaints)
        stack.callback(logging.getLogger("can.io").removeHandler, complaints)
        count = 0
        try:
            for frame in _reader(can, path, name, lines, stack):
                yield from _lost_lines(complaints)
                count += 1
                yield _line_of(frame)
        except (InputError, UnicodeError):
            raise
        except Exception as error:  # A damaged file makes it raise anything.
            raise InputError(
                f"python-can cannot read it as {name} after {count:,} frames: {error!r}. Export it "
                "again, with its header and with numeric ids."
            ) from None
        yield from _lost_lines(complaints)


def _reader(
    can: Any, path: Path, name: str, lines: Iterable[str], stack: contextlib.ExitStack
) -> Iterable[Any]:
    if name != BLF:
        is_asc = name == ASC
        text = _AsFile(_plain_asc(lines) if is_asc else (line for line in lines if line.strip()))
        return (can.ASCReader if is_asc else can.TRCReader)(text)
    file = stack.enter_context(open_unpacked(path, "rb"))
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    reader = can.BLFReader(file)
    if size < reader.file_size:
        raise InputError(
            f"It ends after {size:,} of its {reader.file_size:,} bytes. Copy it again."
        )
    return reader


def _plain_asc(lines: Iterable[str]) -> Iterator[str]:
    """With the header that python-can expects, and with times in place of any gaps.

    It would take a first frame for a header, and it ignores ``timestamps relative``.
    """
    has_header, are_gaps, clock = False, False, Decimal(0)
    for line in lines:
        if base := re.match(r"\s*base\s+(hex|dec)", line, re.IGNORECASE):
            are_gaps = "relative" in line.lower()
            yield f"base {base[1].lower()}\n"
        elif event := re.match(r"\s*(\d+\.\d+)(\s.*)", line):
            if not has_header:
                has_header = True
                yield "no internal events logged\n"
            clock = Decimal(event[1]) + clock * are_gaps
            yield f"{clock:f}{event[2]}\n"


class _AsFile(io.TextIOBase):
    def __init__(self, lines: Iterator[str]) -> None:
        self._lines = lines

    def readline(self, size: int = -1, /) -> str:  # type: ignore[override]
        return next(self._lines, "")


def _lost_lines(complaints: logging.handlers.BufferingHandler) -> Iterator[str]:
    """Each is no frame of candump's either, and so is refused or counted like any bad row."""
    for record in complaints.buffer:
        if record.levelno >= logging.WARNING and "mismatch" not in record.getMessage():
            yield record.getMessage()
    complaints.buffer.clear()


def _line_of(frame: Any) -> str:
    number = _ERROR_FLAG if frame.is_error_frame else frame.arbitration_id
    digits = f"{number:08X}" if frame.is_extended_id else f"{number:03X}"
    return f"({frame.timestamp:.6f}) {frame.channel or 0} {digits}#{'R' * frame.is_remote_frame}\n"
