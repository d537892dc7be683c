"""The figure of gaps: every agent on a linear scale, and beside that the leaders, close up."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from aoi_agents.results.entry import Entry, measure_of, relative_measure
from aoi_agents.support.drawing import is_users, label, look, panels

_MOST_SCENARIOS = 60
_LEADING, _LEADING_IF_USERS = 1.5, 5.0  # percentage points behind the best agent
_BUILT_IN = "#5f7f99"


def gaps(ranked: dict[str, list[Entry]]) -> Figure:
    """A pair of panels for each scenario."""
    shown = list(ranked.items())[:_MOST_SCENARIOS]
    height = 1.2 + 0.24 * max(len(each) for _, each in shown)
    figure, every = panels(2 * len(shown), 5, height, columns=2 if len(shown) < 5 else 4)
    for (scenario, entries), whole, close in zip(shown, every[::2], every[1::2], strict=True):
        _all_agents(whole, entries)
        _leaders(close, entries)
        whole.set_title(label(scenario))
    return figure


def _colour(entry: Entry) -> str:
    return look(entry.series)["color"] if is_users(entry.series) else _BUILT_IN


def _name_rows(axes: Axes, entries: list[Entry]) -> None:
    axes.set_yticks(range(len(entries)), [label(entry.shown_name) for entry in entries])
    axes.set_ylim(len(entries) - 0.4, -0.6)
    axes.grid(False, axis="y")
    axes.axvline(0, color="black", linewidth=0.8)
    for text, entry in zip(axes.get_yticklabels(), entries, strict=True):
        if is_users(entry.series):
            text.set(color=_colour(entry), fontweight="bold")


def _all_agents(axes: Axes, entries: list[Entry]) -> None:
    """A bar that would dwarf the others is cut short and hatched. Its number stands beside it."""
    rows = (row for entry in entries if not entry.over_budget for row in entry.rows)
    kinds = {None if row["gap"] is None else row["gap_to"] for row in rows}
    kind = kinds.pop() if len(kinds) == 1 else None
    key, reference = ("gap", f"the {kind} (%)") if kind else ("above_whittle", "whittle (%)")
    means = np.array([entry.mean(key) for entry in entries], float)
    if is_absolute := bool(np.isnan(means).all()):  # A cost of 0 or less has no percentages.
        means = np.array([entry.cost.mean - entries[0].cost.mean for entry in entries])
        reference = "the best agent's"
    known = means[np.isfinite(means)] if np.isfinite(means).any() else np.zeros(1)
    longest = max(min(known.max(), max(30, 2 * np.median(known))), 0.1)
    longest = known.max() if is_absolute and known.max() > 0 else longest
    for row, (entry, mean) in enumerate(zip(entries, means, strict=True)):
        if entry.over_budget:
            axes.text(0, row, " over budget", va="center", fontsize=8)
        elif np.isfinite(mean):
            hatch, end = "//" if mean > longest else None, min(mean, longest)
            axes.barh(row, end, 0.7, color=_colour(entry), hatch=hatch, edgecolor="white")
            digits = ".3g" if is_absolute else f".{2 if abs(mean) < 10 else 0}f"
            text = f" {mean:+z,{digits}}" + " (drifts)" * entry.drifting
            axes.text(max(end, 0), row, text, va="center", fontsize=8)
    _name_rows(axes, entries)
    axes.set_xlim(1.1 * min(known.min(), 0), 1.2 * longest - 0.2 * min(known.min(), 0))
    axes.set_xlabel(f"Mean {measure_of(entries)} above {reference}")


def _leaders(axes: Axes, entries: list[Entry]) -> None:
    """Paired with whittle if there is one, since such intervals leave out the traffic's noise."""
    key, what = relative_measure(entries)
    paired = [(e, found) for e in entries if e.is_sound and (found := e.estimate(key))]
    point = 1 if key != "mean_cost" else abs(entries[0].cost.mean) / 100
    leaders = paired[:2] + [
        (entry, found)
        for entry, found in paired[2:]
        if found.mean - paired[0][1].mean
        <= point * (_LEADING_IF_USERS if is_users(entry.series) else _LEADING)
    ]
    for row, (entry, (mean, width)) in enumerate(leaders):
        marker = look(entry.series, size=6) if is_users(entry.series) else {"marker": "o", "ms": 4}
        axes.errorbar(mean, row, xerr=width, capsize=3, **marker | {"color": _colour(entry)})
    axes.margins(x=0.12)
    axes.locator_params(axis="x", nbins=5)
    limits = axes.get_xlim()
    _name_rows(axes, [entry for entry, _ in leaders])
    axes.set(xlim=limits, title="The leaders, with 95% intervals")
    axes.set_xlabel(what)
