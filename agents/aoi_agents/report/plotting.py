"""From results, and a user's choice of panel, metric and width, to a figure."""

from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from aoi_agents.report import figures, gaps
from aoi_agents.report.metrics import METRICS, relative_metric, require_measured
from aoi_agents.results.entry import Entry
from aoi_agents.results.file import Results
from aoi_agents.results.variation import Family, families
from aoi_agents.support import drawing
from aoi_gym import InputError
from aoi_gym.support.errors import require_known

OF_FAMILIES, OF_SCENARIOS = ("curves", "relative"), ("gaps", "leaders", "distribution")
_MOST_SUBJECTS = 60  # scenarios or families in one figure
_NARROWEST_PANEL = 3.3  # inches


@dataclass(frozen=True)
class FigureChoice:
    """The arguments of ``Leaderboard.plot``, checked."""

    panel: str | None = None
    metric: str | None = None
    width: str | float | None = None

    def __post_init__(self) -> None:
        require_known("panel", filter(None, [self.panel]), OF_FAMILIES + OF_SCENARIOS)
        require_known("metric", filter(None, [self.metric]), METRICS)
        drawing.inches(self.width)
        if self.metric and self.panel in ("relative", "distribution"):
            raise InputError(f"The panel {self.panel} has a metric of its own. Leave metric out.")


class Plotter:
    """Draws the figures of some results, in all of which an agent has the same look."""

    def __init__(self, results: Results, ranked: dict[str, list[Entry]]) -> None:
        self._results, self._ranked, self.families = results, ranked, _by_name(families(results))
        self._agents = [entry.series for entries in ranked.values() for entry in entries]

    def figure(
        self, choice: FigureChoice, scenario: str | None = None, ax: Axes | None = None
    ) -> Figure:
        """Draw the curves if something varies, and else the gaps, unless ``choice`` says which."""
        is_usual = not choice.panel and self.families and scenario not in self._ranked
        if is_usual or choice.panel in OF_FAMILIES:
            return self.curves(choice, scenario, ax)
        return self.gaps(choice, scenario, ax)

    def curves(self, choice: FigureChoice, name: str | None = None, ax: Any = None) -> Figure:
        if not self.families:
            raise InputError(f"The panel {choice.panel} is for what varies. Give vary some values.")
        return self._drawn(self.families, OF_FAMILIES, choice, name, ax)

    def gaps(self, choice: FigureChoice, name: str | None = None, ax: Any = None) -> Figure:
        return self._drawn({each: each for each in self._ranked}, OF_SCENARIOS, choice, name, ax)

    def _drawn(
        self,
        subjects: dict[str, Any],
        kinds: tuple[str, ...],
        choice: FigureChoice,
        name: str | None,
        ax: Axes | None,
    ) -> Figure:
        """Each subject gets the panel that was chosen, or else the first two ``kinds``."""
        require_known("scenario", filter(None, [name]), subjects)
        chosen = [subjects[name]] if name else list(subjects.values())[:_MOST_SUBJECTS]
        width = drawing.inches(choice.width)
        has_one = ax is not None or choice.metric or (width and width < 2 * _NARROWEST_PANEL)
        shown = (choice.panel,) if choice.panel in kinds else kinds[: 1 if has_one else 2]
        if ax is not None and (len(chosen) > 1 or width):
            cause = f"Choose with scenario= one of {', '.join(subjects):.200}."
            raise InputError(
                f"ax is one panel of a given size. {'Leave width out.' if width else cause}"
            )
        wanted = [(subject, kind) for subject in chosen for kind in shown]
        looks = drawing.looks(self._agents, size=3.5 if width else 5)
        with drawing.lettering(width):
            figure, every = (ax.figure, [ax]) if ax else self._blank(wanted, len(shown), width)
            lines: dict[str, Any] = {}
            for axes, (subject, kind) in zip(every, wanted, strict=True):
                lines |= self._draw(axes, subject, kind, looks, choice.metric)
                if lines and kind == shown[-1]:
                    drawing.legend(axes, lines)
                    lines = {}
        return figure  # type: ignore[return-value]

    def _blank(
        self, wanted: list[tuple[Any, str]], each: int, width: float | None
    ) -> tuple[Figure, list[Axes]]:
        agents = max(len(self._entries(subject)) // len(_names(subject)) for subject, _ in wanted)
        has_rows = wanted[0][1] in ("gaps", "leaders")
        columns = min(len(wanted), 4 if has_rows and len(wanted) > 4 * each else 2)
        if width is None:
            height = 1.5 + 0.24 * agents if has_rows else max(4, 0.24 * agents)
            return drawing.panels(len(wanted), 5 if has_rows else 6.4, height, columns)
        columns = min(columns, max(int(width / _NARROWEST_PANEL), 1))
        height = 0.9 + 0.17 * agents if has_rows else 2.5 + 0.06 * agents
        return drawing.panels(len(wanted), width / columns, height, columns)

    def _entries(self, subject: Family | str) -> list[Entry]:
        return [entry for name in _names(subject) for entry in self._ranked[name]]

    def _draw(
        self, axes: Axes, subject: Any, kind: str, looks: dict[str, Any], metric: str | None
    ) -> figures.Lines:
        entries, lines = self._entries(subject), {}
        require_measured("mean_aoi" if kind == "distribution" else metric or "mean_cost", entries)
        match kind:
            case "curves" | "relative":
                usual = "mean_cost" if kind == "curves" else relative_metric(entries)
                lines = figures.against(axes, subject, self._ranked, looks, metric or usual)
            case "gaps":
                gaps.bars(axes, entries, looks, metric)
            case "leaders":
                gaps.leaders(axes, entries, looks, metric or relative_metric(entries))
            case _:
                lines = figures.distributions(axes, entries, looks)
        name = subject.title if isinstance(subject, Family) else subject
        drawing.set_title(axes, self._results.title(name, *_names(subject)))
        return lines


def _by_name(found: list[Family]) -> dict[str, Family]:
    """One scenario that was varied in several ways has the field in each family's name."""
    titles = [family.title for family in found]
    return {
        (x.title or x.field) + f" against {x.field}" * (titles.count(x.title) > 1): x for x in found
    }


def _names(subject: Family | str) -> list[str]:
    return subject.scenarios if isinstance(subject, Family) else [subject]
