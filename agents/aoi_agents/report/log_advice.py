"""The options with which a log is best scored."""

import dataclasses
import math
from typing import Any

import numpy as np

from aoi_agents.support.text import counted
from aoi_gym.traces import oddities
from aoi_gym.traces.log import Log
from aoi_gym.traces.options import LogOptions
from aoi_gym.traces.slots import chosen_terminals, packets_of, slot_for_load, spread_out, tick_of

_USUAL_LOAD = 2.0
_FEWEST_SLOTS = 2000
_MOST_TERMINALS = 40  # in the suggested command, so that it is quick


class Advice:
    """For a log of ``duration`` seconds: the options to be ``added``, and the ``reasons``."""

    def __init__(self, log: Log, options: LogOptions, duration: float) -> None:
        self._log, self._options, self._duration = log, options, duration
        self.added: dict[str, Any] = {}
        self.reasons: list[str] = []
        if not (options.min_packets or options.keep):
            self._choose_terminals()
        slot = options.slot_length or (np.ptp(self._log.times.values) and self._choose_slot())
        if slot and options.part == (0, 1) and not options.fit_part:
            self._choose_parts(slot)

    def _add(self, reason: str, **options: Any) -> None:
        self.added |= options
        self.reasons.append(reason)

    def _choose_terminals(self) -> None:
        counts = np.sort(np.bincount(self._log.terminals))[::-1]
        too_many = counts[_MOST_TERMINALS] + 1 if len(counts) > _MOST_TERMINALS else 0
        least = int(max(min(30, counts[0] // 20), too_many))
        if counts[-1] < least <= counts[min(1, len(counts) - 1)]:
            self._add(
                f"--min-packets leaves out the {counted(int(np.sum(counts < least)), 'terminal')} "
                f"with the fewest. Rare ones rule the score, and over {_MOST_TERMINALS} are slow.",
                min_packets=least,
            )
            fewer = dataclasses.replace(self._options, min_packets=least)
            self._log = chosen_terminals(self._log, fewer)

    def _choose_slot(self) -> float:
        """Returns its length in seconds."""
        options, tick = self._options, tick_of(self._log) * self._log.times.seconds
        load = options.load or min(_USUAL_LOAD, 0.6 * len(self._log.names))
        seconds = slot_for_load(self._log, load)
        is_coarse = tick > 1.5 * seconds and not (options.spread or options.load)
        if is_coarse and self._duration / tick >= _FEWEST_SLOTS:
            self._add("--slot-length is the clock's own tick.", slot_length=float(f"{tick:.6g}"))
            return self.added["slot_length"]
        if not options.load:
            reason = "--load sets the slot so that terminals compete for the channel."
            self._add(reason, load=float(f"{load:.2g}"))
        if is_coarse:
            reason = "--spread guesses the times within each tick, from the rows' order."
            self._add(reason, spread=True)
        if options.spread or is_coarse:
            self._log = spread_out(self._log)
            return slot_for_load(self._log, load)
        return seconds

    def _choose_parts(self, slot: float) -> None:
        start, stop = _common_part(self._log, slot, self._options)
        if (start, stop) != (0, 1):
            self._add(
                "--part keeps to the time in which all terminals are sending.", part=(start, stop)
            )
        if (stop - start) * self._duration / slot >= 2 * _FEWEST_SLOTS:
            middle = round((start + stop) / 2, 3)
            reason = "--fit-part fits the agents on other slots than those that are scored."
            self._add(reason, fit_part=(start, middle), part=(middle, stop))


def _common_part(log: Log, seconds: float, options: LogOptions) -> tuple[float, float]:
    """From the last late start to the first early stop, if that leaves much of the log."""
    packets = packets_of(log, seconds, options)
    span, own = int(packets[0, -1]) + 1, oddities.slots_by_terminal(packets, len(log.names))
    found = oddities.find_oddities(own, span, np.zeros(len(own), bool))
    start = max((own[n][0] for n, kind, _ in found if kind == "starts late"), default=0) / span
    stop = (
        min((own[n][-1] + 1 for n, kind, _ in found if kind == "stops early"), default=span) / span
    )
    return (
        (math.ceil(start * 1000) / 1000, math.floor(stop * 1000) / 1000)
        if stop - start > 0.3
        else (0, 1)
    )
