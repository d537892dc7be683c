"""A benchmark's figure."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from aoi_agents.results.entry import grouped
from aoi_agents.support.drawing import label, panels, plain_ticks

_MOST_PANELS, _POINTS = 60, 20
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_MARKERS = "os^Dv<>P"


def benchmark_figure(
    runs: list[dict[str, Any]], summary: list[dict[str, Any]], steps: int
) -> Figure:
    by_scenario = grouped(runs, lambda run: run["scenario"])[:_MOST_PANELS]
    looks: dict[str, Any] = {
        each["learner"]: {
            "color": _COLOURS[k % len(_COLOURS)],
            "marker": _MARKERS[k % len(_MARKERS)],
        }
        for k, each in enumerate(summary)
    }
    figure, (first, *others) = panels(1 + len(by_scenario), 4.4, 3.2)
    for row, each in enumerate(summary):
        first.plot(
            [each["iqm_low"], each["iqm_high"]], [row] * 2, color=looks[each["learner"]]["color"]
        )
        first.plot(each["iqm"], row, clip_on=False, **looks[each["learner"]])
    names = [label(x["learner"]) + " (overspent)" * x["overspent"] for x in summary]
    first.set_yticks(range(len(summary)), names)
    first.set(xlim=(0, 1.02), ylim=(len(summary) - 0.5, -0.5), title="All scenarios")
    first.set_xlabel("Interquartile mean of the scores")
    for axes, own in zip(others, by_scenario, strict=True):
        for of_learner in grouped(own, lambda run: run["learner"]):
            _curve(axes, of_learner, looks[of_learner[0]["learner"]])
        reference = next((run["gap_to"] for run in own if "gap_to" in run), "optimum")
        axes.set_yscale("symlog", linthresh=1, linscale=0.4)
        plain_ticks(axes.yaxis)
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.set(
            title=label(own[0]["scenario"]), xlabel="Steps", ylabel=f"Above the {reference} (%)"
        )
        axes.set_xlim(0, max(steps, *(run.get("steps", 0) for run in own)))
        axes.set_ylim(0, max(10, 2 * axes.dataLim.y1))
    return figure


def _curve(axes: Axes, runs: list[dict[str, Any]], look: dict[str, Any]) -> None:
    """Draw the median of the seeds' latest gaps, and their range. One that drifts is the worst."""
    curves = [run.get("curve", []) for run in runs]
    reported = np.unique([point["steps"] for curve in curves for point in curve])
    if not len(reported):
        return
    steps = reported[np.unique(np.linspace(len(reported) - 1, 0, _POINTS).round().astype(int))]
    gaps = []
    for curve in curves:
        own = np.array([np.inf, *(np.inf if x["gap"] is None else x["gap"] for x in curve)])
        gaps.append(own[np.searchsorted([x["steps"] for x in curve], steps, side="right")])
    ordered = np.sort(gaps, axis=0)
    ordered[np.isinf(ordered)] = np.nan
    axes.plot(steps, np.maximum(ordered[len(ordered) // 2], 0), ms=4, clip_on=False, **look)
    axes.fill_between(steps, ordered[0], ordered[-1], color=look["color"], alpha=0.15, lw=0)
