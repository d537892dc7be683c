"""The leaderboard's curves."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from aoi_agents.learning.training.curves import Curve
from aoi_agents.mdp.terminal import ENERGY_FIELDS
from aoi_agents.results.entry import Entry, measure_of, relative_measure
from aoi_agents.results.variation import Family
from aoi_agents.support.drawing import label, legend, look, panels, plain_ticks

_MOST_PANELS = 60
_AXIS_LABELS = {
    "n_terminals": "Number of terminals",
    "arrival_rate": "Arrival rate (packets per slot and terminal)",
    "success_prob": "Probability that a transmission is delivered",
    "burst_length": "Burst length (slots)",
    "minislots": "Mini-slots in a slot",
    "channels": "Number of channels",
    "harvest_rate": "Harvest rate (units per slot)",
    "battery": "Battery (units)",
    **{key: f"{key.capitalize()} (slots)" for key in ("period", "jitter", "deadline")},
    "outage_length": "Outage length (slots)",
    "feedback_loss": "Probability of missing a slot's feedback",
    "age_power": "Power of the AoI in the cost",
    "energy_price": "Price of a unit of energy",
    "energy_budget": "Energy budget (units per slot and terminal)",
}


def against(families: list[Family], ranked: dict[str, list[Entry]]) -> Figure:
    """AoI against what varies, with a curve for each agent, and beside it the same less whittle."""
    shown = families[: _MOST_PANELS // 2]
    most = max(len(entries) for entries in ranked.values())
    figure, every = panels(2 * len(shown), 6, max(4, 0.24 * most), columns=2)
    for family, absolute, relative in zip(shown, every[::2], every[1::2], strict=True):
        is_trade_off = family.field in ENERGY_FIELDS
        if is_trade_off:
            _curves(absolute, family, ranked, "unpriced_cost", "mean_energy")
        else:
            _curves(absolute, family, ranked, "mean_cost")
        entries = [entry for _, name in family.points for entry in ranked[name]]
        key, relative_label = relative_measure(entries)
        lines = _curves(relative, family, ranked, key)
        first_rows = [(x, ranked[name][0].rows[0]) for x, name in family.points]
        if is_trade_off:  # An optimum that includes a price is no point of such a curve.
            is_unpriced = all(row.get("unpriced_cost") == row["mean_cost"] for _, row in first_rows)
            first_rows *= is_unpriced and family.field == "energy_budget"
        for kind, dashes in (("optimum", "-"), ("bound", ":")):
            if points := [(x, row["yardstick"]) for x, row in first_rows if row["gap_to"] == kind]:
                style: Any = {"color": "black", "ls": dashes, "lw": 0.9, "marker": "_", "zorder": 1}
                name = "exact optimum" if kind == "optimum" else "lower bound"
                (lines[name],) = absolute.plot(*zip(*points, strict=True), **style)
        if relative.dataLim.y1 > 50:  # or one poor agent would flatten all the others
            relative.set_yscale("symlog", linthresh=1)
            relative.set_ylim(min(-0.2, 1.3 * relative.dataLim.y0), 1.5 * relative.dataLim.y1)
            plain_ticks(relative.yaxis)
        measure = _unpriced_measure(entries) if is_trade_off else measure_of(entries)
        absolute.set(
            ylabel=f"Mean {measure}" + " (slots)" * (measure == "AoI"), title=label(family.title)
        )
        relative.set(ylabel=relative_label, title=label(family.title))
        legend(relative, lines)
    return figure


def _unpriced_measure(entries: list[Entry]) -> str:
    pairs = np.array([(e.mean("mean_aoi"), e.mean("unpriced_cost")) for e in entries], float)
    return "AoI" if np.allclose(pairs[:, 0], pairs[:, 1], rtol=1e-9) else "cost without energy"


def _curves(
    axes: Axes, family: Family, ranked: dict[str, list[Entry]], key: str, against: str | None = None
) -> dict[str, Any]:
    """Draw ``key`` against what varies, or ``against`` another measure.

    A point that drifts or is over budget leaves a gap in its curve.
    """
    values, lines = [x for x, _ in family.points], {}
    found = [{e.series: e for e in ranked[name]} for _, name in family.points]
    for series in dict.fromkeys(name for each in found for name in each):
        entries = [each.get(series) for each in found]
        points = [(e and e.is_sound and e.estimate(key)) or (np.nan, 0) for e in entries]
        means, widths = np.array(points).T
        name = series + " (drifts)" * any(e.drifting for e in entries if e)
        name += " (unfinished)" * any(e.is_unfinished for e in entries if e)
        name += " (over budget)" * any(e.over_budget for e in entries if e)
        places = np.array([e and e.mean(against) for e in entries], float) if against else values
        lines[name] = axes.errorbar(places, means, widths, capsize=2, **look(series))
    if against:
        axes.set_xlabel("Mean energy (units per slot and terminal)")
        return lines
    axes.set_xlabel(_AXIS_LABELS.get(family.field, family.field))
    if values[0] > 0 and values[-1] > 30 * values[0]:
        axes.set_xscale("log")
        plain_ticks(axes.xaxis)
    elif all(isinstance(x, int) for x in values):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    return lines


def distributions(scenario: str, entries: list[Entry]) -> Figure:
    figure, (axes,) = panels(1, 7.5, max(3.8, 0.24 * len(entries)))
    lines = {}
    for number, entry in enumerate(entries):
        ages, shares = entry.distribution()
        staggered = (number / len(entries) * 0.15, 0.15)
        (lines[entry.shown_name],) = axes.plot(
            ages, shares, markevery=staggered, **look(entry.series)
        )
    reach = 3 * np.median([entry.rows[0]["p99_aoi"] for entry in entries])
    axes.set(yscale="log", ylim=(1e-4, 1.3), xlim=(0, reach), title=label(scenario))
    axes.set(xlabel="AoI (slots)", ylabel="Share of the time at or above it")
    legend(axes, lines)
    return figure


def trainings(scenario: str, entries: list[Entry]) -> list[tuple[str, Curve]]:
    """The curves of the policies that were trained on this scenario."""
    return [
        (entry.shown_name, training["curve"])
        for entry in entries
        for rows in entry.policies
        if (training := rows[0]["training"]) and training["curve"]
        if training["scenario"] == scenario
    ]
