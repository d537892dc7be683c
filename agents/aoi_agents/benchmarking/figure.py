"""A benchmark's figure."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from aoi_agents.results.entry import grouped
from aoi_agents.support import drawing
from aoi_gym import InputError
from aoi_gym.support.errors import require_known

_MOST_PANELS, _POINTS = 60, 20
_SUMMARY = "summary"
_NARROWEST_PANEL = 2.3  # inches
Runs = list[dict[str, Any]]


def benchmark_figure(
    runs: Runs, summary: Runs, steps: int, ax: Axes | None, panel: str | None, width: Any
) -> Figure:
    """Without the summary, which names the learners, a panel has a legend."""
    by_scenario = {own[0]["scenario"]: own for own in grouped(runs, lambda run: run["scenario"])}
    require_known("panel", filter(None, [panel]), [_SUMMARY, *by_scenario])
    inches = drawing.inches(width)
    if ax is not None and inches:
        raise InputError("ax is one panel of a given size. Leave width out.")
    shown = [panel or _SUMMARY] if panel or ax else [_SUMMARY, *by_scenario][:_MOST_PANELS]
    looks = drawing.looks((each["learner"] for each in summary), size=3 if inches else 4)
    columns = min(len(shown), 3, max(int(inches / _NARROWEST_PANEL), 1) if inches else 3)
    size = (inches / columns, 2.2 if len(shown) > 1 else 2.8) if inches else (4.4, 3.2)
    size = (6.4, 3.6) if panel and not inches else size
    with drawing.lettering(inches):
        figure, every = (ax.figure, [ax]) if ax else drawing.panels(len(shown), *size, columns)
        for axes, name in zip(every, shown, strict=True):
            if name == _SUMMARY:
                _summary(axes, summary, looks)
            elif (lines := _curves(axes, by_scenario[name], looks, steps)) and panel:
                drawing.legend(axes, lines)
    return figure  # type: ignore[return-value]


def _summary(axes: Axes, summary: Runs, looks: dict[str, drawing.Look]) -> None:
    for row, each in enumerate(summary):
        look = looks[each["learner"]]
        axes.plot([each["iqm_low"], each["iqm_high"]], [row] * 2, color=look["color"])
        axes.plot(
            each["iqm"], row, clip_on=False, **look | {"markersize": 1.5 * look["markersize"]}
        )
    names = [drawing.label(x["learner"]) + " (overspent)" * x["overspent"] for x in summary]
    axes.set_yticks(range(len(summary)), names)
    lowest = np.nanmin([x[key] for x in summary for key in ("iqm", "iqm_low")])
    axes.set(xlim=(max(lowest - 0.05, 0), 1.01), ylim=(len(summary) - 0.5, -0.5))
    axes.set(title="All scenarios", xlabel="Interquartile mean of the scores")


def _curves(axes: Axes, runs: Runs, looks: dict[str, drawing.Look], steps: int) -> dict[str, Any]:
    lines = {}
    for own in grouped(runs, lambda run: run["learner"]):
        if line := _curve(axes, own, looks[own[0]["learner"]] | {"lw": 1.2}):
            lines[own[0]["learner"]] = line
    reference = next((run["gap_to"] for run in runs if "gap_to" in run), "optimum")
    axes.set_yscale("symlog", linthresh=1, linscale=0.4)
    drawing.plain_ticks(axes.yaxis)
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    drawing.set_title(axes, runs[0]["scenario"])
    axes.set(xlabel="Steps", ylabel=f"Above the {reference} (%)")
    axes.set_xlim(0, max(steps, *(run.get("steps", 0) for run in runs)))
    axes.set_ylim(0, max(10, 2 * axes.dataLim.y1))
    return lines


def _curve(axes: Axes, runs: Runs, look: drawing.Look) -> Any:
    """Draw the median of the seeds' latest gaps, and their range. One that drifts is the worst."""
    curves = [run.get("curve", []) for run in runs]
    reported = np.unique([point["steps"] for curve in curves for point in curve])
    if not len(reported):
        return None
    steps = reported[np.unique(np.linspace(len(reported) - 1, 0, _POINTS).round().astype(int))]
    gaps = []
    for curve in curves:
        own = np.array([np.inf, *(np.inf if x["gap"] is None else x["gap"] for x in curve)])
        gaps.append(own[np.searchsorted([x["steps"] for x in curve], steps, side="right")])
    ordered = np.sort(gaps, axis=0)
    ordered[np.isinf(ordered)] = np.nan
    axes.fill_between(steps, ordered[0], ordered[-1], color=look["color"], alpha=0.12, lw=0)
    return axes.plot(steps, np.maximum(ordered[len(ordered) // 2], 0), clip_on=False, **look)[0]
