"""From a log's rows to packets: which terminals take part, and how long a slot is."""

import fnmatch
import warnings
from collections.abc import Sequence

import numpy as np

from aoi_gym.support.errors import InputError, unknown
from aoi_gym.traces.log import Log
from aoi_gym.traces.options import LogOptions

ENOUGH_SLOTS = 2000  # for a ranking
_SAMPLE = 200_000  # rows in which the clock's tick is looked for


def chosen_terminals(log: Log, options: LogOptions) -> Log:
    """They are chosen on the whole log, so that all its parts have the same ones."""
    stays = np.bincount(log.terminals) >= (options.min_packets or 1)
    if options.keep is not None:
        stays &= _named(log.names, options.keep, "keep")
    stays &= ~_named(log.names, options.exclude or (), "exclude")
    if not stays.any():
        most = np.bincount(log.terminals).max()
        raise InputError(
            f"No terminal is left. The busiest has {most:,} packets. Check keep, exclude and "
            "min_packets."
        )
    return log.only(stays[log.terminals])


def _named(names: tuple[str, ...], patterns: Sequence[str], option: str) -> np.ndarray:
    found = np.zeros(len(names), bool)
    for pattern in patterns:
        matches = [name == pattern for name in names]
        if not any(matches):
            matches = [fnmatch.fnmatchcase(name.casefold(), pattern.casefold()) for name in names]
        if not any(matches):
            raise unknown(f"terminal to {option}", pattern, names[:30])
        found |= matches
    return found


def tick_of(log: Log) -> float:
    """The step of a clock so coarse that most rows share their time, in its units; else 0."""
    distinct = np.unique(log.times.values[:_SAMPLE])
    is_coarse = 1 < len(distinct) <= len(log.terminals[:_SAMPLE]) / 2
    return float(np.diff(distinct).min()) if is_coarse else 0.0


def spread_out(log: Log) -> Log:
    """Rows that share a time are put evenly over the clock's tick, in the order of the file."""
    values, order = log.times.values, np.argsort(log.times.values, kind="stable")
    _, firsts, counts = np.unique(values[order], return_index=True, return_counts=True)
    places = counts.copy()
    if len(counts) > 3:  # The log begins and ends within a tick, so those two keep the usual pace.
        places[[0, -1]] = np.maximum(places[[0, -1]], np.median(counts[1:-1]))
        firsts[0] -= places[0] - counts[0]
    shares = np.empty(len(values))
    shares[order] = (np.arange(len(values)) - np.repeat(firsts, counts)) / np.repeat(places, counts)
    spread = (values - values.min()) + shares * tick_of(log)
    return log._replace(times=log.times._replace(values=spread, is_dated=False, is_local=False))


def _in_slots(values: np.ndarray, length: float) -> np.ndarray:
    """``length`` is in the times' own unit."""
    if values.dtype.kind == "i" and 1 <= length < 2**62 and abs(round(length) / length - 1) < 1e-9:
        return values // round(length)
    quotient = values / length
    slots = np.floor(quotient + 2 * np.spacing(np.abs(quotient)))  # 0.3 / 0.1 is just under 3
    if np.abs(slots).max() >= 2**53:
        raise InputError("Its times are past slot 2^53. Raise slot_length, or set time_unit.")
    return slots.astype(np.int64)


def slot_for_load(log: Log, load: float) -> float:
    """The seconds, to three digits, in which all terminals together get ``load`` packets.

    Several packets of one terminal in a slot count as one, so that takes a search.
    """
    if load > len(log.names):
        raise InputError(
            f"load is {load:g}, but {len(log.names)} terminals get at most one packet a slot each. "
            "Give at most that."
        )
    order = np.lexsort((log.times.values, log.terminals))
    times = (log.times.values[order] - log.times.values.min()).astype(np.float64)
    is_first = np.diff(log.terminals[order], prepend=-1) != 0
    if not (span := times.max()):
        raise InputError(
            "All its rows have one time, so no load can be set. Check the time column."
        )

    def load_at(length: float) -> float:
        is_new = np.diff(np.floor(times / length), prepend=-1) != 0
        return np.count_nonzero(is_new | is_first) / (span // length + 1)

    low = high = min(load * span / len(times), span)
    while load_at(high) < 0.998 * load and high <= span:
        low, high = high, 2 * high
    while high > 1.002 * low:
        middle = (low * high) ** 0.5
        low, high = (middle, high) if load_at(middle) < load else (low, middle)
    return max(float(f"{high * log.times.seconds:.3g}"), 1e-9)


def slots_of(log: Log, slot_seconds: float | None) -> np.ndarray:
    """Each row's slot, from 0. Without a length, times are slot numbers."""
    if slot_seconds is None and log.times.needs_slots:
        raise InputError(f"{log.times.needs_slots} Set slot_length, in seconds, or load.")
    length = 1.0 if slot_seconds is None else slot_seconds / log.times.seconds
    slots = _in_slots(log.times.values, round(length) if log.times.seconds == 1e-9 else length)
    slots -= slots.min()
    return slots


def packets_of(log: Log, slot_seconds: float | None, options: LogOptions) -> np.ndarray:
    """``[2, packet]`` of slots and terminals."""
    slots, count = slots_of(log, slot_seconds), len(log.names)
    length = 1.0 if slot_seconds is None else slot_seconds / log.times.seconds
    if (int(slots.max()) + 1) * count >= 2**62:
        raise InputError(f"The log spans {slots.max():,} slots, too many. Raise slot_length.")
    _name_doubts(log, length, int(slots.max()) + 1, options)
    keys = slots * count + log.terminals
    keys.sort()
    # Of several packets in one slot a terminal keeps one.
    keys = keys[np.append(True, keys[1:] != keys[:-1])]
    packets = np.empty((2, len(keys)), np.int64)
    np.divmod(keys, count, packets[0], packets[1])
    return packets


def _name_doubts(log: Log, length: float, span: int, options: LogOptions) -> None:
    tick = tick_of(log) if options.slot_length or options.load else 0
    if tick > 1.5 * length and (options.load or tick > 20 * length):
        warnings.warn(
            f"{options.path}'s times go in steps of {tick * log.times.seconds:g}, which is "
            f"{tick / length:,.1f} slots, so its packets come in heaps. If that is only a coarse "
            "clock, use a longer slot, or set spread to put each step's rows evenly over it.",
            stacklevel=2,
        )
    is_inferred = (
        "seconds" in log.times.description
        and 1e-9 <= log.times.seconds < 1
        and not options.time_unit
    )
    if (
        is_inferred
        and (options.slot_length or 0) >= 1
        and span < 1000
        and "minutes" not in log.times.description
    ):
        warnings.warn(
            f"{options.path}'s times are read as {log.times.description}, and slot_length is in "
            f"seconds, which leaves {span} slots. If that is not meant, set time_unit.",
            stacklevel=2,
        )


def part_of(
    whole: np.ndarray, part: tuple[float, float], count: int
) -> tuple[np.ndarray, int, np.ndarray]:
    """Its packets, its span, and which terminals are silent in it.

    Those get a packet in the first slot, so that their AoI has a mean and every part has them all.
    """
    start, stop = (round(share * (int(whole[0, -1]) + 1)) for share in part)
    first, last = np.searchsorted(whole[0], [start, stop])
    if first == last:
        raise InputError(f"There is no packet at all in part {part}. Widen it.")
    packets = (
        whole
        if last - first == whole.shape[1] and not start
        else whole[:, first:last] - [[start], [0]]
    )
    silent = np.bincount(packets[1], minlength=count) == 0
    if silent.any():
        stand_ins = np.flatnonzero(silent)
        packets = np.hstack([[0 * stand_ins, stand_ins], packets])
    return np.ascontiguousarray(packets), stop - start, silent
