"""Drawing a sample path, and a map of a policy."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, to_rgb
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


def sender_code(terminal: int, action: int) -> int:
    return terminal + len(_SENDERS) * (action - 1)


def _keys(n_actions: int) -> dict[int, tuple[str, Any]]:
    """Return each code's name and colour. A terminal's lower actions are paler."""
    keys: dict[int, tuple[str, Any]] = dict(enumerate(_SENDERS.items(), -1))
    for terminal, (name, colour) in [(n, keys[n]) for n in (0, 1) if n_actions > 2]:
        for action in range(1, n_actions):
            paler = 1 - (1 - np.array(to_rgb(colour))) * action / (n_actions - 1)
            keys[sender_code(terminal, action)] = f"{name}, action {action}", tuple(paler)
    return keys


def policy_map(
    title: str, senders: np.ndarray, axes_values: Sequence[tuple[str, Any]], n_actions: int = 2
) -> Figure:
    """``senders[x, y]`` is a ``sender_code``, -1 for nobody, 2 for both, or NaN for no state.

    Each axis has a label and its values, which are drawn evenly apart.
    """
    figure, (axes,) = panels(1, 6, 4.4)
    edges, keys = (np.arange(n + 1) - 0.5 for n in senders.shape), _keys(n_actions)
    colours = [keys.get(code, keys[-1])[1] for code in range(-1, max(keys) + 1)]
    style: Any = {"cmap": ListedColormap(colours), "vmin": -1.5, "vmax": max(keys) + 0.5}
    axes.pcolormesh(*edges, senders.T, lw=0.5, ec="white", **style)
    axes.set(title=label(title), aspect="equal" if len(set(senders.shape)) == 1 else "auto")
    for axis, (name, values) in zip((axes.xaxis, axes.yaxis), axes_values, strict=True):
        places = range(0, len(values), math.ceil(len(values) / 10))
        axis.set_ticks(places, [f"{values[place]:g}" for place in places])
        axis.set_label_text(label(name))
    axes.grid(False)
    met = (each for code, each in keys.items() if code in senders)
    legend(axes, {name: Patch(color=colour) for name, colour in met})
    return figure
