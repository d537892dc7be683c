"""What is in a log, as text and as a picture, and the options with which it is best scored."""

import dataclasses
import math
from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from rich.cells import cell_len, set_cell_size

from aoi_agents.support.drawing import label, panels
from aoi_agents.support.text import counted, printable
from aoi_gym.traces import oddities
from aoi_gym.traces.log import Log
from aoi_gym.traces.options import LogOptions
from aoi_gym.traces.slots import chosen_terminals, packets_of, slot_for_load, spread_out, tick_of

_LISTED, _DRAWN, _BINS = 200, 200, 600
_USUAL_LOAD = 2.0
_FEWEST_SLOTS = 2000
_MOST_TERMINALS = 40  # in the suggested command, so that it is quick


class LogSummary:
    def __init__(self, log: Log, options: LogOptions) -> None:
        self._log, self._options = chosen_terminals(log, options), options
        values = self._log.times.values
        self._seconds = (values - values.min()) * log.times.seconds

    @cached_property
    def _by_terminal(self) -> list[np.ndarray]:
        order = np.lexsort((self._seconds, self._log.terminals))
        return np.split(self._seconds[order], np.cumsum(np.bincount(self._log.terminals))[:-1])

    def heading(self) -> list[str]:
        log, layout, times = self._log, self._log.layout, self._log.times

        def column(number: int) -> str:
            return (
                f"{layout.header[number]!r}" if number < len(layout.header) else f"column {number}"
            )

        delimiter = {" ": "spaces", "\t": "tabs"}.get(layout.delimiter, repr(layout.delimiter))
        dated = "" if layout.date is None else f" with the date in {column(layout.date)}"
        ends = [times.values.min(), times.values.max()]
        if times.is_dated:
            zero = datetime(1970, 1, 1, tzinfo=UTC)
            ends = [
                f"{zero + timedelta(seconds=x * times.seconds):%Y-%m-%d %H:%M:%S.%f}"[:-3]
                for x in map(float, ends)
            ]
        else:
            ends = [f"{x * times.seconds:,.10g}" for x in ends]
        skipped = f", and {log.skipped_rows:,} skipped" * bool(log.skipped_rows)
        header = "a header" if layout.header else "no header"
        lines = [
            f"Form       {layout.form}, split by {delimiter}, {header}",
            f"Time       {column(layout.time)}{dated}: {times.description}",
            f"Terminal   {column(layout.terminal)}: {counted(len(log.names), 'terminal')}",
            f"Rows       {len(log.terminals):,}{skipped}",
            f"Span       {self._seconds.max():,.10g} s, from {ends[0]} to {ends[1]}",
        ]
        if tick := tick_of(log):
            lines.append(
                f"Clock      ticks every {tick * times.seconds:g} s, so many rows share a time"
            )
        return [printable(line) for line in lines]

    def terminals(self) -> list[str]:
        """The busiest first. Times are seconds from the first row. Silences include the ends."""
        span = self._seconds.max()
        rows = [["Terminal", "Packets", "First", "Last", "Usual gap", "Longest silence"]]
        pairs = sorted(
            zip(self._log.names, self._by_terminal, strict=True), key=lambda x: -len(x[1])
        )
        for name, own in pairs[:_LISTED]:
            usual = f"{np.median(np.diff(own)):.4g}" if len(own) > 1 else "-"
            silence = np.diff(own, prepend=0, append=span).max()
            rows.append(
                [
                    printable(name),
                    f"{len(own):,}",
                    f"{own[0]:.6g}",
                    f"{own[-1]:.6g}",
                    usual,
                    f"{silence:.4g}",
                ]
            )
        widths = [max(map(cell_len, cells)) for cells in zip(*rows, strict=True)]
        lines = [
            "  ".join([set_cell_size(name, widths[0]), *map(str.rjust, numbers, widths[1:])])
            for name, *numbers in rows
        ]
        return lines + [f"and {len(pairs) - _LISTED:,} with fewer"] * (len(pairs) > _LISTED)

    def picture(self, title: str) -> Figure:
        shown = np.sort(
            np.argsort([-len(own) for own in self._by_terminal], kind="stable")[:_DRAWN]
        )
        if self._log.layout.form in ("GVRET", "candump"):  # Their ids are hexadecimal.
            shown = shown[np.argsort([self._log.names[n].rjust(20) for n in shown])]
        figure, (axes,) = panels(1, 9, min(1.6 + 0.22 * len(shown), 10))
        span = self._seconds.max() or 1.0
        for height, n in enumerate(shown):
            marks = (
                np.unique((self._by_terminal[n] / span * 3 * _BINS).round()) * span / (3 * _BINS)
            )
            axes.vlines(marks, height - 0.4, height + 0.4, color="#0072b2", linewidth=0.5)
        named = np.arange(0, len(shown), math.ceil(len(shown) / 45))
        axes.set_yticks(named, [label(self._log.names[shown[k]]) for k in named], fontsize=8)
        axes.set(
            xlabel="Seconds from the first row", ylabel="Terminal", ylim=(len(shown) - 0.4, -0.6)
        )
        axes.set_title(f"Arrivals in {label(title)}")
        axes.grid(False)
        return figure

    def suggestion(self) -> tuple[dict[str, Any], list[str]]:
        """Options to add, and the reason for each."""
        log, options, added, reasons = self._log, self._options, dict[str, Any](), []
        counts = np.sort(np.bincount(log.terminals))[::-1]
        is_unchosen = not (options.min_packets or options.keep)
        least = max(
            min(30, counts[0] // 20),
            counts[_MOST_TERMINALS] + 1 if len(counts) > _MOST_TERMINALS else 0,
        )
        if is_unchosen and counts[-1] < least <= counts[min(1, len(counts) - 1)]:
            added["min_packets"] = int(least)
            reasons.append(
                f"--min-packets leaves out the {counted(int(np.sum(counts < least)), 'terminal')} "
                f"with the fewest. Rare ones rule the score, and over {_MOST_TERMINALS} are slow."
            )
            log = chosen_terminals(log, dataclasses.replace(options, min_packets=least))
        seconds, tick = options.slot_length, tick_of(log) * log.times.seconds
        if not seconds and np.ptp(log.times.values):
            load = options.load or min(_USUAL_LOAD, 0.6 * len(log.names))
            seconds = slot_for_load(log, load)
            is_coarse = tick > 1.5 * seconds and not (options.spread or options.load)
            if is_coarse and self._seconds.max() / tick >= _FEWEST_SLOTS:
                seconds = added["slot_length"] = float(f"{tick:.6g}")
                reasons.append("--slot-length is the clock's own tick.")
            elif not options.load:
                added["load"] = float(f"{load:.2g}")
                reasons.append("--load sets the slot so that terminals compete for the channel.")
                if is_coarse:
                    added["spread"] = True
                    reasons.append(
                        "--spread guesses the times within each tick, from the rows' order."
                    )
            if options.spread or "spread" in added:
                log = spread_out(log)
                seconds = slot_for_load(log, load)
        if seconds and options.part == (0, 1) and not options.fit_part:
            start, stop = _common_part(log, seconds, options)
            if (start, stop) != (0, 1):
                reasons.append("--part keeps to the time in which all terminals are sending.")
            middle = round((start + stop) / 2, 3)
            if (stop - start) * self._seconds.max() / seconds >= 2 * _FEWEST_SLOTS:
                added |= {"fit_part": (start, middle), "part": (middle, stop)}
                reasons.append(
                    "--fit-part fits the agents on other slots than those that are scored."
                )
            elif (start, stop) != (0, 1):
                added["part"] = (start, stop)
        return added, reasons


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
