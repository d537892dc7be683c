"""Drawing a terminal model's indices, against one or two fields of its state."""

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from aoi_agents.support.drawing import label, legend, panels

_MOST_CURVES = 8  # values of the second field, beyond which it is a map
_MARKERS = "osv^D<>p"


def index_figure(title: str, axes_values: dict[str, np.ndarray], indices: np.ndarray) -> Figure:
    """``indices`` has an axis for each field, and is NaN where there is no such state."""
    figure, (axes,) = panels(1, 6.5, 4.2)
    (name, values), *others = axes_values.items()
    indices = np.where(np.isfinite(indices), indices, np.nan)
    axes.set(title=label(title), xlabel=label(name), ylabel="Whittle index")
    if not others:
        axes.plot(values, indices, "o-", color="#0072b2", ms=4)
    elif len(levels := others[0][1]) <= _MOST_CURVES:
        colours, lines = colormaps["viridis"](np.linspace(0, 0.85, len(levels))), {}
        for level, own, colour, marker in zip(levels, indices.T, colours, _MARKERS, strict=False):
            key = f"{others[0][0]} = {level:g}"
            (lines[key],) = axes.plot(values, own, marker=marker, color=colour, ms=4)
        legend(axes, lines)
    else:
        mesh = axes.pcolormesh(values, levels, indices.T, shading="nearest")
        figure.colorbar(mesh, label="Whittle index")
        axes.set_ylabel(label(others[0][0]))
        axes.grid(False)
    for axis, own in zip((axes.xaxis, axes.yaxis), axes_values.values(), strict=False):
        if not (own % 1).any() and (axis is axes.xaxis or len(own) > _MOST_CURVES):
            axis.set_major_locator(MaxNLocator(integer=True))
    return figure
