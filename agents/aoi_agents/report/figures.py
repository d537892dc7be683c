"""The leaderboard's figures."""

import numpy as np
from matplotlib.figure import Figure

from aoi_agents.leaderboard.standings import Entry
from aoi_agents.learning.curves import Curve
from aoi_agents.support.drawing import label, legend, look, panels, plain_ticks

_MOST_PANELS = 60


def gaps(ranked: dict[str, list[Entry]]) -> Figure:
    """Each agent's gap with its interval, in a panel for each scenario."""
    shown = list(ranked.items())[:_MOST_PANELS]
    figure, every = panels(len(shown), 5, 1.2 + 0.24 * max(len(each) for _, each in shown))
    for axes, (scenario, entries) in zip(every, shown, strict=True):
        kinds = {row["gap_to"] for entry in entries for row in entry.rows}
        kind = kinds.pop() if len(kinds) == 1 else None
        for height, entry in enumerate(entries):
            mean, width = entry.estimate("gap" if kind else "above_whittle") or (0, 0)
            axes.errorbar(mean, height, xerr=width, **look(entry.name, size=7))
        axes.axvline(0, color="black", linewidth=0.8)
        axes.set_xscale("symlog", linthresh=1)
        plain_ticks(axes.xaxis)
        axes.set_xlim(min(-0.15, 1.3 * axes.dataLim.x0), max(1.1, 1.5 * axes.dataLim.x1))
        axes.set_yticks(range(len(entries)), [label(entry.name) for entry in entries])
        axes.set(ylim=(len(entries) - 0.4, -0.6), title=label(scenario))
        axes.set_xlabel(f"Mean AoI above {f'the {kind}' if kind else 'whittle'} (%, log past 1)")
    return figure


def distributions(scenario: str, entries: list[Entry]) -> Figure:
    figure, (axes,) = panels(1, 7.5, max(3.8, 0.24 * len(entries)))
    lines = {}
    for number, entry in enumerate(entries):
        ages, shares = np.array(entry.rows[0]["distribution"]).T
        staggered = (number / len(entries) * 0.15, 0.15)
        (lines[entry.name],) = axes.plot(ages, shares, markevery=staggered, **look(entry.name))
    reach = 3 * np.median([entry.rows[0]["p99_aoi"] for entry in entries])
    axes.set(yscale="log", ylim=(1e-4, 1.3), xlim=(0, reach), title=label(scenario))
    axes.set(xlabel="AoI (slots)", ylabel="Share of the time at or above it")
    legend(axes, lines)
    return figure


def trainings(scenario: str, entries: list[Entry]) -> list[tuple[str, Curve]]:
    """The curves of the policies that were trained on this scenario."""
    return [
        (entry.name, training["curve"])
        for entry in entries
        for rows in entry.policies
        if (training := rows[0]["training"]) and training["curve"]
        if training["scenario"] == scenario
    ]
