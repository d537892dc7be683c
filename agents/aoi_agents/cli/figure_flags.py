"""The flags that say how results are drawn."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FigureFlags:
    """How the figures are drawn. Each is saved as PNG, PDF and SVG."""

    width: str | None = None
    """For print: column or page of a paper with two columns, or inches. By default for a screen."""
    panel: str | None = None
    """Only this one: curves or relative with --vary, or gaps, leaders or distribution."""
    metric: str | None = None
    """What is drawn: mean_cost, mean_aoi, gap, above_whittle, peak_aoi, p99_aoi, delivery_rate,
    collision_rate, waiting_rate or mean_energy."""

    def check(self) -> None:
        """Refuse a slip before any long work."""
        if self != FigureFlags():
            from aoi_agents.report.plotting import FigureChoice

            FigureChoice(**vars(self))
