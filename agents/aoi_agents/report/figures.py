"""The panels that have a curve for each agent."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from aoi_agents.learning.training.curves import Curve
from aoi_agents.mdp.terminal import ENERGY_FIELDS
from aoi_agents.report.metrics import METRICS, PERCENTAGES, field_label, metric_label
from aoi_agents.results.entry import Entry
from aoi_agents.results.variation import Family
from aoi_agents.support.drawing import Look, plain_ticks

Lines = dict[str, Any]  # what a legend lists, by name


def against(
    axes: Axes,
    family: Family,
    ranked: dict[str, list[Entry]],
    looks: dict[str, Look],
    metric: str,
) -> Lines:
    """Draw ``metric`` against what varies. Where that is about energy, cost is against energy."""
    entries = [entry for name in family.scenarios for entry in ranked[name]]
    is_trade_off = family.field in ENERGY_FIELDS and metric == "mean_cost"
    if is_trade_off:
        lines = _curves(axes, family, ranked, looks, "unpriced_cost", "mean_energy")
        axes.set(xlabel=METRICS["mean_energy"], ylabel=_unpriced_label(entries))
    else:
        lines = _curves(axes, family, ranked, looks, metric)
        _name_the_values(axes, family)
        axes.set_ylabel(metric_label(metric, entries))
    if metric in PERCENTAGES and axes.dataLim.y1 > 50:
        axes.set_yscale("symlog", linthresh=1)  # or one poor agent would flatten all the others
        axes.set_ylim(min(-0.2, 1.3 * axes.dataLim.y0), 1.5 * axes.dataLim.y1)
        plain_ticks(axes.yaxis)
    return lines | (_references(axes, family, ranked) if metric == "mean_cost" else {})


def _references(axes: Axes, family: Family, ranked: dict[str, list[Entry]]) -> Lines:
    rows, lines = [(x, ranked[name][0].rows[0]) for x, name in family.points], {}
    if family.field in ENERGY_FIELDS:  # An optimum that includes a price is no point of the curve.
        is_unpriced = all(row.get("unpriced_cost") == row["mean_cost"] for _, row in rows)
        rows *= is_unpriced and family.field == "energy_budget"
    for kind, name, dashes in (("optimum", "exact optimum", "-"), ("bound", "lower bound", ":")):
        if points := [(x, row["yardstick"]) for x, row in rows if row["gap_to"] == kind]:
            style: Any = {"color": "black", "ls": dashes, "lw": 0.9, "marker": "_", "zorder": 1}
            (lines[name],) = axes.plot(*zip(*points, strict=True), **style)
    return lines


def _unpriced_label(entries: list[Entry]) -> str:
    pairs = np.array([(e.mean("mean_aoi"), e.mean("unpriced_cost")) for e in entries], float)
    is_aoi = np.allclose(pairs[:, 0], pairs[:, 1], rtol=1e-9)
    return METRICS["mean_aoi"] if is_aoi else "Mean cost without energy"


def _curves(
    axes: Axes,
    family: Family,
    ranked: dict[str, list[Entry]],
    looks: dict[str, Look],
    key: str,
    against: str | None = None,
) -> Lines:
    """Draw ``key`` against what varies, or ``against`` another measure.

    A point that drifts or is over budget leaves a gap in its curve.
    """
    values, lines = [x for x, _ in family.points], {}
    found = [{e.series: e for e in ranked[name]} for name in family.scenarios]
    for series in dict.fromkeys(name for each in found for name in each):
        entries = [each.get(series) for each in found]
        points = [(e and e.is_sound and e.measured(key)) or (np.nan, 0) for e in entries]
        means, widths = np.array(points).T
        name = series + " (drifts)" * any(e.drifting for e in entries if e)
        name += " (unfinished)" * any(e.is_unfinished for e in entries if e)
        name += " (over budget)" * any(e.over_budget for e in entries if e)
        places = np.array([e and e.mean(against) for e in entries], float) if against else values
        lines[name] = axes.errorbar(places, means, widths, **looks[series]).lines[0]
    return lines


def _name_the_values(axes: Axes, family: Family) -> None:
    values = [x for x, _ in family.points]
    axes.set_xlabel(field_label(family.field))
    if values[0] > 0 and values[-1] >= 20 * values[0]:
        axes.set_xscale("log")
        plain_ticks(axes.xaxis, steps=(1, 2, 5) if values[-1] < 300 * values[0] else None)
    elif all(isinstance(x, int) for x in values):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))


def distributions(axes: Axes, entries: list[Entry], looks: dict[str, Look]) -> Lines:
    lines = {}
    for number, entry in enumerate(entries):
        ages, shares = entry.distribution()
        staggered = (number / len(entries) * 0.15, 0.15)
        (lines[entry.shown_name],) = axes.plot(
            ages, shares, markevery=staggered, **looks[entry.series]
        )
    reach = 3 * np.median([entry.rows[0]["p99_aoi"] for entry in entries])
    axes.set(yscale="log", ylim=(1e-4, 1.3), xlim=(0, reach))
    axes.set(xlabel="AoI (slots)", ylabel="Share of the time at or above it")
    return lines


def trainings(scenario: str, entries: list[Entry]) -> list[tuple[str, Curve]]:
    """The curves of the policies that were trained on this scenario."""
    return [
        (entry.shown_name, training["curve"])
        for entry in entries
        for rows in entry.policies
        if (training := rows[0]["training"]) and training["curve"]
        if training["scenario"] == scenario
    ]
