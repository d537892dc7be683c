"""The figure of learning curves. Drawing it needs no torch."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from aoi_agents.support.drawing import label, legend, look, looks, panels, plain_ticks

Curve = Sequence[dict[str, float]]


def learning_curves(title: str, curves: Sequence[tuple[str, Curve]]) -> Figure:
    """A line for each training. Seeds of one method share a name, and so a look."""
    figure, (axes,) = panels(1, 7.5, 3.8)
    draw = _costs if "mean_cost" in curves[0][1][0] else _above_whittle
    legend(axes, draw(axes, curves))
    axes.set(title=label(title), xlabel="Training steps (millions)", xlim=(0, None))
    return figure


def _costs(axes: Axes, curves: Sequence[tuple[str, Curve]]) -> dict[str, Any]:
    """For terminal models. An early cost may be huge, so the later half sets the range."""
    lines, shown, own = {}, [], looks(name for name, _ in curves)
    for name, curve in curves:
        keys = ("steps", "mean_cost", "cost_ci95")
        steps, cost, width = np.array([[point[key] for key in keys] for point in curve]).T
        (lines[name],) = axes.plot(steps / 1e6, cost, **own[name])
        band = (steps / 1e6, cost - width, cost + width)
        axes.fill_between(*band, color=own[name]["color"], alpha=0.1, linewidth=0)
        shown += [*(cost - width)[len(cost) // 2 :], *(cost + width)[len(cost) // 2 :]]
    if (rival := curves[0][1][0].get("lagrange_cost")) is not None:
        lines["lagrange"] = axes.axhline(rival, color=look("lagrange")["color"], linewidth=1)
        shown.append(rival)
    axes.set_ylabel("Mean cost")
    if span := np.ptp(shown):
        axes.set_ylim(min(shown) - span / 2, min(max(shown) + 4 * span, axes.get_ylim()[1]))
    return lines


def _above_whittle(axes: Axes, curves: Sequence[tuple[str, Curve]]) -> dict[str, Any]:
    lines, own = {}, looks(name for name, _ in curves)
    for name, curve in curves:
        keys = ("steps", "above_whittle", "above_whittle_ci95")
        steps, above, width = np.array([[point[key] for key in keys] for point in curve]).T
        (lines[name],) = axes.plot(steps / 1e6, above, **own[name])
        band = (steps / 1e6, above - np.minimum(width, abs(above) + 1), above + width)
        axes.fill_between(*band, color=own[name]["color"], alpha=0.1, linewidth=0)
    lines["whittle"] = axes.axhline(0, color=look("whittle")["color"], linewidth=1)
    axes.set_ylabel("Mean AoI above whittle (%)")
    if axes.get_ylim()[1] > 5:
        axes.set_ylabel("Mean AoI above whittle (%, log past 1)")
        axes.set_yscale("symlog", linthresh=1)
        axes.set_ylim(bottom=min(-0.5, 1.2 * axes.dataLim.y0))
        plain_ticks(axes.yaxis)
    return lines
