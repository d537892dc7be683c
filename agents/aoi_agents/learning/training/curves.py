"""The figure of learning curves. Drawing it needs no torch."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from aoi_agents.support.drawing import label, legend, look, panels, plain_ticks

Curve = Sequence[dict[str, float]]


def learning_curves(title: str, curves: Sequence[tuple[str, Curve]]) -> Figure:
    """A line for each training. Seeds of one method share a name, and so a look."""
    figure, (axes,) = panels(1, 7.5, 3.8)
    lines = {}
    for name, curve in curves:
        keys = ("steps", "above_whittle", "above_whittle_ci95")
        steps, above, width = np.array([[point[key] for key in keys] for point in curve]).T
        (lines[name],) = axes.plot(steps / 1e6, above, **look(name))
        band = (steps / 1e6, above - np.minimum(width, abs(above) + 1), above + width)
        axes.fill_between(*band, color=look(name)["color"], alpha=0.1, linewidth=0)
    lines["whittle"] = axes.axhline(0, color=look("whittle")["color"], linewidth=1)
    axes.set(xlabel="Training steps (millions)", ylabel="Mean AoI above whittle (%)")
    if axes.get_ylim()[1] > 5:
        axes.set_ylabel("Mean AoI above whittle (%, log past 1)")
        axes.set_yscale("symlog", linthresh=1)
        axes.set_ylim(bottom=min(-0.5, 1.2 * axes.dataLim.y0))
        plain_ticks(axes.yaxis)
    axes.set(title=label(title), xlim=(0, None))
    legend(axes, lines)
    return figure
