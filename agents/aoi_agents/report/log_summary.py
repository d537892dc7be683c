"""What is in a log, as text and as a picture."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from rich.cells import cell_len, set_cell_size

from aoi_agents.support.drawing import label, panels
from aoi_agents.support.text import counted, printable
from aoi_gym.traces.formats import TEXT
from aoi_gym.traces.log import Log
from aoi_gym.traces.options import LogOptions
from aoi_gym.traces.slots import chosen_terminals, tick_of
from aoi_gym.traces.zones import wall_clock

_FIRST_ROWS, _LISTED, _DRAWN, _BINS = 5, 200, 200, 600


class LogSummary:
    def __init__(self, log: Log, options: LogOptions) -> None:
        self._log = chosen_terminals(log, options)
        values = self._log.times.values
        self._seconds = (values - values.min()) * log.times.seconds

    @cached_property
    def _by_terminal(self) -> list[np.ndarray]:
        earliest, unit = self._log.times.values.min(), self._log.times.seconds
        return [(own - earliest) * unit for own in self._log.times_by_terminal()]

    def _shown(self, value: Any) -> str:
        times = self._log.times
        if not times.is_dated:
            return f"{value * times.seconds:,.12g} s"
        moment = wall_clock(
            int(value) if times.seconds == 1e-9 else round(value * times.seconds * 1e6) * 1000
        )
        return f"{moment:%Y-%m-%d %H:%M:%S.%f}".rstrip("0").rstrip(".") + " UTC" * (
            not times.is_local
        )

    def heading(self) -> list[str]:
        log, layout, times = self._log, self._log.layout, self._log.times

        def column(number: int) -> str:
            return (
                f"{layout.header[number]!r}" if number < len(layout.header) else f"column {number}"
            )

        names = {" ": "spaces", "\t": "tabs"}
        form = log.format if log.format != TEXT else layout.form
        if log.format == TEXT and form != "candump":
            form += f", split by {names.get(layout.delimiter, repr(layout.delimiter))}"
            form += ", a header" if layout.header else ", no header"
        time = column(layout.time)
        time += "" if layout.date is None else f" with the date in {column(layout.date)}"
        terminal = (
            "each column, where its cell is filled" if layout.sensors else column(layout.terminal)
        )
        if layout.form == "candump":
            time, terminal = "each frame's", "each frame's id"
        first, last = self._shown(times.values.min()), self._shown(times.values.max())
        skipped = f", and {log.skipped_rows:,} skipped" * bool(log.skipped_rows)
        lines = [
            f"Form       {form}",
            f"Time       {time}: {times.description}",
            f"Terminal   {terminal}: {counted(len(log.names), 'terminal')}",
            f"{'Packets' if layout.sensors else 'Rows':11}{len(log.terminals):,}{skipped}",
            f"Span       {self._seconds.max():,.10g} s, from {first} to {last}",
        ]
        if tick := tick_of(log):
            lines.append(
                f"Clock      ticks every {tick * times.seconds:g} s, so many rows share a time"
            )
        return [printable(line) for line in lines]

    def first_rows(self) -> list[str]:
        """As they were understood, in the file's order."""
        log = self._log
        times = ["First rows", *map(self._shown, log.times.values[:_FIRST_ROWS])]
        names = ["Terminal", *(printable(log.names[n]) for n in log.terminals[:_FIRST_ROWS])]
        width = max(map(len, times))
        return [f"{time:{width}}  {name}" for time, name in zip(times, names, strict=True)]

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
