"""``aoi-gym evaluate`` and ``aoi-gym report``."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

import tyro

from aoi_agents.cli.output import output_folder
from aoi_agents.cli.scenario_flags import ScenarioFlags
from aoi_agents.leaderboard.contest import leaderboard
from aoi_agents.leaderboard.results import Results
from aoi_agents.registry import AGENT_NAMES
from aoi_agents.scoring.evaluation import DEFAULT_SLOTS, checked_run
from aoi_agents.support.progress import console
from aoi_gym import SCENARIO_NAMES, InputError

_SCENARIO_HELP = (
    f"TOML files, a run's run.json, 'all', or any of: {', '.join(SCENARIO_NAMES)}. "
    "The default is pair and cell-10, unless flags describe a scenario."
)
_AGENTS_HELP = (
    f"Run folders, module:Class, 'all', or any of: {', '.join(AGENT_NAMES)}. Set parameters as in "
    "ipra:p=0.06,threshold=44. {scenario} in a path becomes each scenario's name. The default is "
    "the main baselines and the trained policies."
)


def _expanded(names: tuple[str, ...], everything: tuple[str, ...]) -> list[str]:
    return [each for name in names for each in (everything if name == "all" else [name])]


def _publish(results: Results, folder: Path) -> None:
    from aoi_agents.report.folder import REPORT, publish

    publish(results, folder)
    console().print(f"Saved in {folder}. Open {folder / REPORT} for more.")


def _results_folder(out: Path | None, overwrite: bool) -> Path:
    from aoi_agents.report.folder import FILES

    return output_folder(out, "results/leaderboard", FILES, overwrite)


@dataclass(frozen=True)
class Evaluate:
    """Rank agents on common traffic, with their gaps to the optimum or a lower bound.

    Example: aoi-gym evaluate --scenario pair cell-10 --agents whittle rr-one runs/mine
    """

    scenario: Annotated[tuple[str, ...], tyro.conf.arg(help=_SCENARIO_HELP)] = ()
    agents: Annotated[tuple[str, ...], tyro.conf.arg(help=_AGENTS_HELP)] = ()
    slots: int = DEFAULT_SLOTS
    """Slots to score for each agent and scenario. Four times as many halve the intervals."""
    seed: int = 0
    """Decides the traffic, which is the same for every agent."""
    warmup: int | None = None
    """Unscored slots before each replication. By default it follows from the scenario."""
    out: Path | None = None
    """The folder for results.json, the report and the tables. By default a new one in results/."""
    overwrite: bool = False
    """Replace results that are already in that folder."""
    allow_pickle: bool = False
    """Accept Stable-Baselines3 zips as agents. Loading one runs any code that is in it."""
    network: ScenarioFlags = field(default_factory=ScenarioFlags)

    def run(self) -> None:
        default = [None] if self.network.given else ["pair", "cell-10"]
        sources = _expanded(self.scenario, SCENARIO_NAMES) or default
        scenarios = [self.network.applied_to(source) for source in sources]
        checked_run(self.slots, self.seed, self.warmup)
        folder = _results_folder(self.out, self.overwrite)
        agents = _expanded(self.agents, AGENT_NAMES) or None
        results = leaderboard(
            scenarios,
            agents,
            self.slots,
            self.seed,
            self.warmup,
            allow_pickle=self.allow_pickle,
            optional=AGENT_NAMES if "all" in self.agents else (),
        )
        _publish(results, folder)


@dataclass(frozen=True)
class Report:
    """Build the report and the tables again from one or more results files.

    Training seeds of one method become one row.
    Example: aoi-gym report results/a results/b --out results/both
    """

    files: tyro.conf.Positional[tuple[Path, ...]]
    """results.json files, or the folders that hold them."""
    out: Path | None = None
    """The folder to write. By default a new one in results/."""
    overwrite: bool = False
    """Replace results that are already in that folder."""

    def run(self) -> None:
        results = Results()
        for path in self.files:
            results.extend(Results.read(path))
        if not results.rows:
            raise InputError("There are no results. Give a results.json that evaluate wrote.")
        _publish(results, _results_folder(self.out, self.overwrite))
