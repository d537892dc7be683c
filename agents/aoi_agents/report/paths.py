"""Drawing a sample path, and a map of a policy."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from aoi_agents.support.drawing import label, legend, panels
from aoi_gym import Outcome

_EVENTS = {
    Outcome.DELIVERY: ("delivery", "o", "#009e73"),
    Outcome.LOSS: ("loss", "v", "#000000"),
    Outcome.COLLISION: ("collision on the channel", "x", "#d55e00"),
}
_SENDERS = {
    "nobody": "#eeeeee",
    "terminal 0": "#0072b2",
    "terminal 1": "#f0c060",
    "both": "#009e73",
    "collision": "#d55e00",
}


def _terminal_panels(title: str, slots: int, terminals: int) -> tuple[Figure, list[Axes]]:
    figure, every = panels(terminals, 9, 1.3 + 0.8 / terminals, columns=1)
    for n, axes in enumerate(every):
        axes.set_xlim(-0.5, slots - 0.5)
        axes.tick_params(labelbottom=n == terminals - 1)
    every[0].set_title(label(title))
    every[-1].set_xlabel("Time (slots)")
    return figure, every


def _legend_below(figure: Figure, lines: dict[str, Any]) -> None:
    place: Any = {"loc": "outside lower center", "ncols": len(lines), "frameon": False}
    figure.legend(lines.values(), lines, **place)


def sample_path(title: str, aoi: np.ndarray, packet_age: np.ndarray, events: np.ndarray) -> Figure:
    """A panel for each terminal. The arrays are ``[slot, terminal]``."""
    figure, every = _terminal_panels(title, *aoi.shape)
    lines, times = {}, np.arange(len(aoi))
    for n, axes in enumerate(every):
        (lines["AoI at the receiver, a + d"],) = axes.plot(aoi[:, n], color="#0072b2")
        (lines["age of the newest packet, a"],) = axes.plot(packet_age[:, n], ":", color="#777777")
        for outcome, (name, marker, colour) in _EVENTS.items():
            if (when := events[:, n] == outcome).any():
                height = aoi[when, n] * (outcome != Outcome.COLLISION)
                (lines[name],) = axes.plot(
                    times[when], height, marker, color=colour, ms=4, clip_on=False
                )
        axes.set(ylabel=f"Terminal {n}\n(slots)", ylim=(0, 1.1 * aoi.max()))
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    _legend_below(figure, lines)
    return figure


def model_path(title: str, field: str, values: np.ndarray, sends: np.ndarray) -> Figure:
    """A panel for each terminal, with a field after each slot. Arrays are ``[slot, terminal]``."""
    figure, every = _terminal_panels(title, *values.shape)
    for n, axes in enumerate(every):
        (line,) = axes.plot(values[:, n], color="#0072b2")
        when = np.flatnonzero(sends[:, n])
        (marks,) = axes.plot(when, values[when, n], "o", color="#009e73", ms=4, clip_on=False)
        axes.set(ylabel=f"Terminal {n}")
        if n:
            axes.sharey(every[0])
    _legend_below(figure, {label(field): line, "transmission": marks})
    return figure


def _colours(met: set[str]) -> dict[str, Any]:
    """A terminal's actions have its colour, and the lower ones are paler."""
    colours = {}
    for sender, colour in _SENDERS.items():
        own = sorted((x for x in met if x.startswith(sender)), key=lambda x: (len(x), x))
        for place, name in enumerate(own, 1):
            colours[name] = tuple(1 - (1 - np.array(to_rgb(colour))) * place / len(own))
    return colours


def policy_map(title: str, senders: np.ndarray, axes_values: Sequence[tuple[str, Any]]) -> Figure:
    """``senders[x, y]`` is a key of ``_SENDERS``, perhaps with an action, or "" for no state.

    Each axis has a label and its values, which are drawn evenly apart.
    """
    figure, (axes,) = panels(1, 6, 4.4)
    edges, colours = (np.arange(n + 1) - 0.5 for n in senders.shape), _colours(set(senders.flat))
    squares = np.array([[colours.get(each, (1, 1, 1)) for each in row] for row in senders.T], float)
    axes.pcolormesh(*edges, squares, lw=0.5, ec="white")
    axes.set(title=label(title), aspect="equal" if len(set(senders.shape)) == 1 else "auto")
    for axis, (name, values) in zip((axes.xaxis, axes.yaxis), axes_values, strict=True):
        places = range(0, len(values), math.ceil(len(values) / 10))
        axis.set_ticks(places, [f"{values[place]:g}" for place in places])
        axis.set_label_text(label(name))
    axes.grid(False)
    legend(axes, {name: Patch(color=colour) for name, colour in colours.items()})
    return figure
