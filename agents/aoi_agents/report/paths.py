"""Drawing a sample path, and a map of a policy."""

import numpy as np
from matplotlib.colors import ListedColormap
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


def sample_path(title: str, aoi: np.ndarray, packet_age: np.ndarray, events: np.ndarray) -> Figure:
    """A panel for each terminal. The arrays are ``[slot, terminal]``."""
    slots, terminals = aoi.shape
    figure, every = panels(terminals, 9, 1.3 + 0.8 / terminals, columns=1)
    lines, times = {}, np.arange(slots)
    for n, axes in enumerate(every):
        (lines["AoI at the receiver, a + d"],) = axes.plot(aoi[:, n], color="#0072b2")
        (lines["age of the newest packet, a"],) = axes.plot(packet_age[:, n], ":", color="#777777")
        for outcome, (name, marker, colour) in _EVENTS.items():
            if (when := events[:, n] == outcome).any():
                height = aoi[when, n] * (outcome != Outcome.COLLISION)
                (lines[name],) = axes.plot(
                    times[when], height, marker, color=colour, ms=4, clip_on=False
                )
        axes.set(
            ylabel=f"Terminal {n}\n(slots)", ylim=(0, 1.1 * aoi.max()), xlim=(-0.5, slots - 0.5)
        )
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
        axes.tick_params(labelbottom=n == terminals - 1)
    every[0].set_title(label(title))
    every[-1].set_xlabel("Time (slots)")
    figure.legend(
        lines.values(), lines, loc="outside lower center", ncols=len(lines), frameon=False
    )
    return figure


def policy_map(title: str, senders: np.ndarray) -> Figure:
    """``senders[d0, d1]`` is a terminal, -1 for nobody, or 2 for both."""
    figure, (axes,) = panels(1, 6, 4.4)
    edges, colours = np.arange(len(senders) + 1) - 0.5, ListedColormap(list(_SENDERS.values()))
    axes.pcolormesh(edges, edges, senders.T, cmap=colours, vmin=-1.5, vmax=2.5, ec="white", lw=0.5)
    axes.set(title=label(title), aspect="equal")
    axes.set(xlabel="Terminal 0's gain d (slots)", ylabel="Terminal 1's gain d (slots)")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(False)
    met = (each for code, each in enumerate(_SENDERS.items(), -1) if code in senders)
    legend(axes, {name: Patch(color=colour) for name, colour in met})
    return figure
