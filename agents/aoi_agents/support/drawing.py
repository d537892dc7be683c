"""One look for every figure. An agent keeps its colour, marker and dashes, so grey prints work."""

import io
import zlib
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from aoi_agents.support.text import printable

_DASHED, _DOTTED, _BOTH = (0, (5, 2)), (0, (1, 1.5)), (0, (5, 1.5, 1, 1.5))
_LOOKS: dict[str, tuple[str, str, Any]] = {
    "optimal": ("#000000", "*", "-"),
    "whittle": ("#0072b2", "o", "-"),
    "whittle-exact": ("#56a4d9", "h", _DOTTED),
    "lagrange": ("#332288", "D", _DASHED),
    "max-weight": ("#44aa99", "p", _BOTH),
    "myopic": ("#ddaa33", "*", _DOTTED),
    "max-age": ("#88ccaa", "8", _DASHED),
    "no-buffer": ("#e69f00", "s", _DASHED),
    "rr-one": ("#777777", "v", _DOTTED),
    "randomized": ("#999933", "<", _BOTH),
    "random": ("#8c6d31", ">", _DOTTED),
    "index-backoff": ("#117733", "d", "-"),
    "ipra": ("#d55e00", "^", _BOTH),
    "csma": ("#a6761d", "1", _DASHED),
    "threshold-aloha": ("#882255", "2", _BOTH),
    "aloha": ("#cc6677", "3", _DOTTED),
    "ppo": ("#cc3311", "P", "-"),
    "dqn": ("#aa4499", "X", _DASHED),
    "generalist": ("#6a51a3", "H", _BOTH),
    "ppo-backoff": ("#66a61e", "x", _DASHED),
    "recency-backoff": ("#009e73", "s", "-"),
    "ppo-contend": ("#cc79a7", "+", _BOTH),
    "ppo-mlp": ("#e69f00", "s", _DOTTED),
    "dqn-mlp": ("#44aa99", "v", _BOTH),
    "polling": ("#332288", "D", _DASHED),
    "slot-keeping": ("#4477aa", "^", "-"),
    "group-polling": ("#228833", "<", _DASHED),
    "ppo-random": ("#ee6677", "1", "-"),
    "age-thinning": ("#661100", "4", _DASHED),
}
_OWN_COLOURS = ("#ff006e", "#ff5400", "#b5009c", "#e00000", "#8f00ff")  # which no other agent has
_OWN_MARKERS = "*DoPs"


def is_users(agent: str) -> bool:
    return agent.partition(":")[0] not in _LOOKS


def look(agent: str, size: float = 5) -> dict[str, Any]:
    """Arguments for ``plot``. A user's agent is bright, bold and on top, by a hash of its name."""
    if not is_users(agent):
        colour, marker, dashes = _LOOKS[agent.partition(":")[0]]
        return {
            "color": colour,
            "marker": marker,
            "linestyle": dashes,
            "markersize": size,
            "lw": 1.3,
        }
    code = zlib.crc32(agent.encode())
    marker = _OWN_MARKERS[code // 5 % 5]
    own = {"color": _OWN_COLOURS[code % 5], "marker": marker, "linestyle": "-", "lw": 2.4}
    return own | {"markersize": size * (2.2 if marker == "*" else 1.4), "mec": "black", "zorder": 5}


def label(text: str) -> str:
    """A user's text, shortened. Matplotlib would read dollars as mathematics."""
    text = printable(text)
    return (text if len(text) <= 44 else f"{text[:16]}…{text[-27:]}").replace("$", r"\$")


def legend(axes: Axes, lines: dict[str, Any]) -> None:
    labels = [label(name) for name in lines]
    axes.legend(lines.values(), labels, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook then shows it, although pyplot does not know of it."""
        return rendered(self, "png")


def panels(count: int, width: float, height: float, columns: int = 3) -> tuple[Figure, list[Axes]]:
    """``count`` axes of that size in inches, in a grid."""
    columns = min(count, columns)
    rows = -(-count // columns)
    figure = _Figure(figsize=(width * columns, height * rows), layout="constrained")
    every = [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
    for axes in every:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#e6e6e6", linewidth=0.6)
        axes.set_axisbelow(True)
    return figure, every


def plain_ticks(axis: Any, steps: tuple[float, ...] | None = None) -> None:
    """Numbers rather than powers of ten, on a logarithmic axis."""
    if steps:
        axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def rendered(figure: Figure, kind: str) -> bytes:
    content = io.BytesIO()
    with mpl.rc_context({"pdf.fonttype": 42}):  # publishers refuse Type 3 fonts
        undated = {"CreationDate": None} if kind == "pdf" else None
        figure.savefig(content, format=kind, dpi=120, metadata=undated)
    return content.getvalue()
