"""One look for every figure. An agent keeps its colour, marker and dashes, so grey prints work."""

import contextlib
import io
import itertools
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from matplotlib.transforms import offset_copy

from aoi_agents.support.text import printable
from aoi_gym import InputError
from aoi_gym.support.files import write_atomically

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
    "ppo-untold": ("#e69f00", "o", "-"),
    "lagrange-estimated": ("#332288", "d", _DOTTED),
    "whittle-q": ("#56a4d9", "h", _BOTH),
    "sb3-ppo": ("#117733", "^", "-"),
    "sb3-maskable-ppo": ("#44aa99", "v", _DOTTED),
    "sb3-a2c": ("#999933", "s", _DASHED),
    "sb3-dqn": ("#555555", "x", _BOTH),
}
# For users' agents: bright colours that no built-in one has. The three lengths have no common
# factor, so no two looks are alike, and the first seven also differ in grey.
_OWN_COLOURS = (
    *("#ff006e", "#0050ff", "#ff7b00", "#00a321", "#8f00ff"),
    *("#00b4c8", "#7a4100", "#e00000", "#8c9600", "#ff5fd2"),
)
_OWN_MARKERS = "*DoPs^X"
_OWN_DASHES = ("-", _DASHED, _BOTH)
Look = dict[str, Any]  # arguments for ``plot``
FILE_KINDS = ("png", "pdf", "svg")
_FOR_PUBLISHERS: Any = {  # They refuse Type 3 fonts. The salt makes equal figures equal files.
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
    "svg.fonttype": "path",
    "svg.hashsalt": "aoi-gym",
}
_UNDATED: Any = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
_PRINTED_DPI, _SCREEN_DPI = 300, 120
_PRINTED_POINTS = 8  # the size of a caption
_WIDTHS = {"column": 3.4, "page": 7.0}  # inches, in a paper of two columns


def is_users(agent: str) -> bool:
    return agent.partition(":")[0] not in _LOOKS


def _own_look(number: int, size: float) -> Look:
    marker = _OWN_MARKERS[number % len(_OWN_MARKERS)]
    return {
        "color": _OWN_COLOURS[number % len(_OWN_COLOURS)],
        "marker": marker,
        "linestyle": _OWN_DASHES[number % len(_OWN_DASHES)],
        "markersize": size * (2 if marker == "*" else 1.2),
        "lw": 2,
        "mec": "black",
        "mew": 0.5,
        "zorder": 5,
    }


def look(agent: str, size: float = 5) -> Look:
    """Return a built-in agent's look. A user's is bright, bold and on top."""
    if is_users(agent):
        return _own_look(0, size)
    colour, marker, dashes = _LOOKS[agent.partition(":")[0]]
    return {"color": colour, "marker": marker, "linestyle": dashes, "markersize": size, "lw": 1.3}


def looks(agents: Iterable[str], size: float = 5) -> dict[str, Look]:
    """Give each agent a look of its own, also where several are settings of one built-in."""
    found: dict[str, Look] = {}
    numbers = itertools.count()
    for agent in sorted(set(agents)):
        is_free = not is_users(agent) and look(agent, size) not in found.values()
        found[agent] = look(agent, size) if is_free else _own_look(next(numbers), size)
    return found


def label(text: str) -> str:
    """A user's text, shortened. Matplotlib would read dollars as mathematics."""
    text = printable(text)
    return (text if len(text) <= 44 else f"{text[:16]}…{text[-27:]}").replace("$", r"\$")


def set_title(axes: Axes, text: str) -> None:
    """Set a user's text as the title, in up to three lines that fit the axes."""
    letters = 1.75 * 72 * _room(axes) / axes.title.get_size()  # type: ignore[attr-defined]
    lines = textwrap.wrap(printable(text), max(int(letters), 20), max_lines=3, placeholder=" …")
    axes.set_title("\n".join(lines).replace("$", r"\$"))


def _room(axes: Axes) -> float:
    """Return the axes' width in inches, as it is before any layout."""
    return axes.bbox.width / axes.figure.dpi


def legend(axes: Axes, lines: dict[str, Any]) -> None:
    """Put it beside the axes or, where those are narrow, below them. So it never hides a curve."""
    labels = [label(name) for name in lines]
    place: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
    if _room(axes) < _WIDTHS["column"]:
        points = axes.xaxis.label.get_size()  # type: ignore[attr-defined]
        below = offset_copy(axes.transAxes, axes.figure, y=-3.2 * points, units="points")  # type: ignore[arg-type]
        entry = points * (0.55 * max(map(len, labels), default=0) + 3.5)
        place = {"loc": "upper center", "bbox_to_anchor": (0.45, 0), "bbox_transform": below}
        place |= {"ncols": max(int(85 * _room(axes) / entry), 1), "columnspacing": 1}
    axes.legend(lines.values(), labels, frameon=False, **place)


class _Figure(Figure):
    def savefig(self, *arguments: Any, **options: Any) -> None:
        with mpl.rc_context(_FOR_PUBLISHERS):
            super().savefig(*arguments, **options)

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
        axes.tick_params(which="both", labelsize=mpl.rcParams["font.size"])  # for later ticks too
    return figure, every


def inches(width: Any) -> float | None:
    """Return the width that a user asks of a figure for print, or ``None`` for the screen."""
    if width is None or (isinstance(width, str) and width in _WIDTHS):
        return _WIDTHS.get(width)  # type: ignore[arg-type]
    with contextlib.suppress(TypeError, ValueError):
        if 2 <= float(width) <= 40:
            return float(width)
    raise InputError(f"width is {width!r:.80}. Give column, page, or from 2 to 40 inches.")


def lettering(width: float | None) -> contextlib.AbstractContextManager:
    """A figure that is drawn meanwhile for print, which has a ``width``, gets small letters."""
    small: Any = {"font.size": _PRINTED_POINTS, "axes.titlesize": "medium"}
    return mpl.rc_context(small if width else {})


def plain_ticks(axis: Any, steps: tuple[float, ...] | None = None) -> None:
    """Numbers rather than powers of ten, on a logarithmic axis."""
    if steps:
        axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def rendered(figure: Figure, kind: str) -> bytes:
    content = io.BytesIO()
    dpi = _PRINTED_DPI if figure.get_figwidth() <= _WIDTHS["column"] else _SCREEN_DPI
    figure.savefig(content, format=kind, dpi=dpi, metadata=_UNDATED.get(kind))
    return content.getvalue()


def figure_files(name: str) -> list[str]:
    return [f"{name}.{kind}" for kind in FILE_KINDS]


def save_figure(figure: Figure, folder: Path, name: str) -> None:
    """Write it as PNG, PDF and SVG."""
    for file, kind in zip(figure_files(name), FILE_KINDS, strict=True):
        write_atomically(folder / file, rendered(figure, kind))
        figure.set_layout_engine("none")  # Laying it out is half of the work, and once is enough.
