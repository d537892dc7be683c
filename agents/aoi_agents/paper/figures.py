"""A figure for each of the paper's experiments."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from aoi_agents.support.drawing import look, panels, plain_ticks

_AOI = ("mean_aoi", "ci95", "Mean AoI (slots)")
_ABOVE = ("above_whittle_percent", "above_whittle_ci95", "Mean AoI above whittle (%)")
_GREYS = ("o-", "s--", "^-.", "v:", "D-")


def _agents(axes: Axes, table: pd.DataFrame, x: str, measure: tuple[str, str, str]) -> None:
    y, width, label = measure
    for agent, rows in table.groupby("agent", sort=False):
        style = look(str(agent), size=11 if agent == "optimal" else 5)
        axes.errorbar(rows[x], rows[y], rows[width], label=agent, **style)
    axes.set_ylabel(label)


def _by_case(table: pd.DataFrame, case: str, x: str, x_label: str, title: str) -> Figure:
    cases = list(table.groupby(case))
    figure, every = panels(2 * len(cases), 4, 3, columns=len(cases))
    for top, bottom, (value, rows) in zip(every, every[len(cases) :], cases, strict=False):
        _agents(top, rows, x, _AOI)
        _agents(bottom, rows, x, _ABOVE)
        top.set(title=title.format(value), xlabel=x_label)
        bottom.set_xlabel(x_label)
    every[0].legend(frameon=False)
    return figure


def two_terminals(table: pd.DataFrame) -> Figure:
    return _by_case(table, "case", "rate", "First terminal's rate (packets/slot)", "Rates: {}")


def many_terminals(table: pd.DataFrame) -> Figure:
    return _by_case(table, "rate", "terminals", "Number of terminals", "{} packets/slot each")


def against_load(table: pd.DataFrame) -> Figure:
    figure = _by_case(table, "terminals", "load", "Load (packets/slot in all)", "{} terminals")
    for axes in figure.axes:
        axes.set_xscale("log")
        plain_ticks(axes.xaxis, steps=(1, 2, 3, 5))
    for axes in figure.axes[:2]:
        axes.set_yscale("log")
        plain_ticks(axes.yaxis, steps=(1, 1.5, 2, 3, 5, 7))
    return figure


def feedback_loss(table: pd.DataFrame) -> Figure:
    """A point that drifts has no mean, and is left out. The axis stops short of the jams."""
    figure, every = panels(2, 4.5, 3.6)
    for axes, (name, rows) in zip(every, table.groupby("scenario"), strict=True):
        _agents(
            axes,
            rows.assign(**{_ABOVE[0]: rows[_ABOVE[0]].mask(rows["drifting"])}),
            "feedback_loss",
            _ABOVE,
        )
        axes.set(title=name, xlabel="Probability of missing a slot's feedback", ylim=(0, 40))
    every[0].legend(frameon=False)
    return figure


def indices(table: pd.DataFrame) -> Figure:
    figure, every = panels(3, 4, 3.2)
    for axes, (rate, rows) in zip(every, table.groupby("rate"), strict=True):
        for style, (a, line) in zip(_GREYS, rows.groupby("a"), strict=True):
            shape = {"color": look("whittle")["color"], "markevery": 4, "markersize": 4, "lw": 1}
            axes.plot(line["h"], line["normalized"], style, label=f"a = {a}", **shape)
        axes.set(title=f"{rate} packets/slot", xlabel="AoI h (slots)")
        axes.set_ylabel("Index / index at a = 1, h = 10")
    every[0].legend(frameon=False, title="Packet age (slots)")
    return figure


def minislots(table: pd.DataFrame) -> Figure:
    figure, (lost, aoi) = panels(2, 4.5, 3.4)
    colour = look("ipra")["color"]
    for style, (name, rows) in zip(_GREYS, table.groupby("scenario"), strict=False):
        x, collisions = rows["minislots"], 100 * rows["collision_rate"]
        both = collisions + 100 * rows["waiting_rate"]
        lost.plot(x, both, style, color=colour, label=f"{name}, waiting and collisions")
        lost.plot(x, collisions, style, color=colour, mfc="white", label=f"{name}, collisions")
        aoi.errorbar(x, rows[_ABOVE[0]], rows[_ABOVE[1]], fmt=style, color=colour, label=name)
    for axes, label in ((lost, "Slots lost (%)"), (aoi, _ABOVE[2])):
        axes.set(xscale="log", xlabel="Mini-slots in a slot", ylabel=label, ylim=(0, None))
        axes.set_title("Tuned ipra")
        axes.legend(frameon=False, fontsize=8)
        plain_ticks(axes.xaxis)
    return figure


def ipra_landscape(table: pd.DataFrame) -> Figure:
    grid = table.pivot(index="threshold", columns="p", values="mean_aoi")
    figure, (axes,) = panels(1, 8, 4.5)
    best = float(grid.min(axis=None))
    scale = LogNorm(best, 2 * best)
    image = axes.imshow(grid, origin="lower", aspect="auto", cmap="cividis_r", norm=scale)
    for (row, column), value in np.ndenumerate(grid.to_numpy()):
        colour = "black" if value < 1.35 * best else "white"
        axes.text(column, row, f"{value:.3g}", ha="center", va="center", color=colour, fontsize=8)
    axes.grid(False)
    axes.set_xticks(range(len(grid.columns)), [f"{p:g}" for p in grid.columns])
    axes.set_yticks(range(len(grid.index)), [f"{threshold:g}" for threshold in grid.index])
    axes.set(
        xlabel="p (probability per mini-slot)", ylabel="Index threshold", title="ipra on cell-10"
    )
    bar = figure.colorbar(image, label=_AOI[2], extend="max")
    plain_ticks(bar.ax.yaxis, steps=(1, 1.2, 1.4, 8, 9))
    return figure
