"""The panels that have a row for each agent: all of them as bars, and the leaders close up."""

import numpy as np
from matplotlib.axes import Axes

from aoi_agents.report.metrics import PERCENTAGES, metric_label
from aoi_agents.results.entry import Entry, measure_of
from aoi_agents.support.drawing import Look, is_users, label

_LEADING, _LEADING_IF_USERS = 1.5, 5.0  # percentage points behind the best agent
_BUILT_IN = "#5f7f99"


def _colour(entry: Entry, looks: dict[str, Look]) -> str:
    return looks[entry.series]["color"] if is_users(entry.series) else _BUILT_IN


def _name_rows(axes: Axes, entries: list[Entry], looks: dict[str, Look]) -> None:
    axes.set_yticks(range(len(entries)), [label(entry.shown_name) for entry in entries])
    axes.set_ylim(len(entries) - 0.4, -0.6)
    axes.grid(False, axis="y")
    axes.axvline(0, color="black", linewidth=0.8)
    for text, entry in zip(axes.get_yticklabels(), entries, strict=True):
        if is_users(entry.series):
            text.set(color=_colour(entry, looks), fontweight="bold")


def _bars_of(metric: str, entries: list[Entry]) -> tuple[np.ndarray, str, bool]:
    """Return the lengths, their label, and whether they are percentages."""
    means = np.array([entry.mean(metric) for entry in entries], float)
    return means, metric_label(metric, entries), metric in PERCENTAGES


def _usual_bars(entries: list[Entry]) -> tuple[np.ndarray, str, bool]:
    rows = (row for entry in entries if not entry.over_budget for row in entry.rows)
    kinds = {None if row["gap"] is None else row["gap_to"] for row in rows}
    metric = "gap" if len(kinds) == 1 and None not in kinds else "above_whittle"
    if any(entry.mean(metric) is not None for entry in entries):
        return _bars_of(metric, entries)
    # A cost of 0 or less has no percentages.
    means = np.array([entry.cost.mean - entries[0].cost.mean for entry in entries])
    return means, f"Mean {measure_of(entries)} above the best agent's", False


def bars(axes: Axes, entries: list[Entry], looks: dict[str, Look], metric: str | None) -> None:
    """A gap that would dwarf the others is cut short and hatched. Its number stands beside it."""
    means, what, are_percentages = _bars_of(metric, entries) if metric else _usual_bars(entries)
    known = means[np.isfinite(means)] if np.isfinite(means).any() else np.zeros(1)
    longest = max(min(known.max(), max(30, 2 * np.median(known))), 0.1)
    longest = known.max() if not are_percentages and known.max() > 0 else longest
    for row, (entry, mean) in enumerate(zip(entries, means, strict=True)):
        if entry.over_budget:
            axes.text(0, row, " over budget", va="center", fontsize="small")
        elif np.isfinite(mean):
            hatch, end = "//" if mean > longest else None, min(mean, longest)
            axes.barh(row, end, 0.7, color=_colour(entry, looks), hatch=hatch, edgecolor="white")
            digits = f"+z,.{2 if abs(mean) < 10 else 0}f" if are_percentages else "z,.4g"
            text = f" {mean:{digits}}" + " (drifts)" * entry.drifting
            axes.text(max(end, 0), row, text, va="center", fontsize="small")
    _name_rows(axes, entries, looks)
    axes.set_xlim(1.1 * min(known.min(), 0), 1.2 * longest - 0.2 * min(known.min(), 0))
    axes.set_xlabel(what + "\nHatched bars are cut short." * bool(known.max() > longest))


def leaders(axes: Axes, entries: list[Entry], looks: dict[str, Look], metric: str) -> None:
    """Draw the agents whose cost is near the best one's, with their intervals."""
    sound = [entry for entry in entries if entry.is_sound and entry.measured(metric)]
    shown = sound[:2] + [
        entry
        for entry in sound[2:]
        if entry.cost.mean - sound[0].cost.mean
        <= abs(sound[0].cost.mean)
        / 100
        * (_LEADING_IF_USERS if is_users(entry.series) else _LEADING)
    ]
    for row, entry in enumerate(shown):
        mean, width = entry.measured(metric)  # type: ignore[misc]
        marker = looks[entry.series] if is_users(entry.series) else {"marker": "o", "ms": 4}
        axes.errorbar(mean, row, xerr=width, capsize=3, **marker | {"color": _colour(entry, looks)})
    axes.margins(x=0.12)
    axes.locator_params(axis="x", nbins=5)
    limits = axes.get_xlim()
    _name_rows(axes, shown, looks)
    axes.set(
        xlim=limits, xlabel=f"{metric_label(metric, entries)}\nThe leaders, with 95% intervals"
    )
