"""``aoi-gym evaluate`` and ``aoi-gym report``."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any

import tyro

from aoi_agents.api import compare
from aoi_agents.cli.figure_flags import FigureFlags
from aoi_agents.cli.scenario_flags import ScenarioFlags
from aoi_agents.cli.words import flags_of
from aoi_agents.evaluation.plan import DEFAULT_SLOTS
from aoi_agents.leaderboard.board import Leaderboard, results_folder
from aoi_agents.report.terminal import print_tables
from aoi_agents.results.file import FILE_NAME
from aoi_agents.solvers.information_relaxation.shipped import QUICK_SECONDS
from aoi_agents.support.progress import say
from aoi_agents.support.records import first_unused
from aoi_agents.support.text import command_line, printable
from aoi_gym import SCENARIO_NAMES, InputError, Scenario
from aoi_gym.description import in_words

_USUAL_FIGURE = FigureFlags()
_SCENARIO_HELP = (
    "Names from `aoi-gym list`, 'all', TOML files, or a run's run.json. The default is pair and "
    "cell-10, unless flags describe a scenario."
)
_AGENTS_HELP = (
    "Names from `aoi-gym list`, 'all', run folders, zips, or module:name of a function or class. "
    "Set parameters as in ipra:p=0.06,threshold=44. {scenario} in a path becomes each scenario's "
    "name. The default is the main baselines and the trained policies."
)
_WRAPPERS_HELP = (
    "What your agent was trained behind, innermost first: the file from VecNormalize.save, "
    "frame-stack:4, no-buffer, a module:function that wraps an env, or none. With several agents "
    "of your own, begin each one's with AGENT=."
)


def show_and_save(board: Leaderboard, folder: Path, figure: FigureFlags = _USUAL_FIGURE) -> None:
    from aoi_agents.report.folder import REPORT

    try:
        board.save(folder, overwrite=True, **vars(figure))
    except InputError as error:
        if figure == _USUAL_FIGURE:
            raise
        again = command_line("aoi-gym", "report", folder)
        raise InputError(f"{error} The scores are saved, and `{again}` draws them.") from None
    say(f"Saved in {folder}. Open {folder / REPORT} for more.")
    print_tables(board._tables_to_read(figure.metric))


def _varied(words: tuple[str, ...]) -> dict[str, list[float]]:
    """``a=1,2 b=3`` and ``a=1 2 b=3`` alike."""
    vary: dict[str, list[float]] = {}
    field = ""
    for word in words:
        name, _, values = word.rpartition("=")
        field = name.replace("-", "_") or field
        try:
            numbers = [float(each) for each in values.split(",") if each]
        except ValueError:
            field = ""
        if not field:
            raise InputError(f"--vary {word} cannot be read. Write it like n_terminals=5,10,20.")
        vary.setdefault(field, []).extend(numbers)
    return vary


def _wrappers(words: tuple[str, ...], agents: tuple[str, ...]) -> Any:
    """``AGENT=wrapper`` starts an agent's list. Without one, they are the only candidate's."""
    lists: dict[str | None, list[str]] = {}
    owner = None
    for word in words:
        owner = next((agent for agent in agents if word.startswith(f"{agent}=")), owner)
        steps = lists.setdefault(owner, [])
        steps += [step] if (step := word.removeprefix(f"{owner}=")) != "none" else []
    if None in lists and len(lists) > 1:
        raise InputError(f"--wrappers {words[0]} has no agent. Write AGENT={words[0]}.")
    return lists.get(None, lists or None)


@dataclass(frozen=True)
class Evaluate:
    """Rank agents on common traffic, with their gaps to the optimum or a lower bound.

    With no flag at all it gives a quick first look: the paper's four policies on cell-10.

    Example: aoi-gym evaluate --scenario pair cell-10 --agents whittle rr-one runs/mine
    """

    scenario: Annotated[tuple[str, ...], tyro.conf.arg(help=_SCENARIO_HELP)] = ()
    agents: Annotated[tuple[str, ...], tyro.conf.arg(help=_AGENTS_HELP)] = ()
    vary: tuple[str, ...] = ()
    """Score at each value of a field, and draw AoI against it, as in n_terminals=5,10,20."""
    slots: int = DEFAULT_SLOTS
    """Slots to score for each agent and scenario. Four times as many halve the intervals."""
    seed: int = 0
    """Decides the traffic, which is the same for every agent."""
    warmup: int | None = None
    """Unscored slots before each replication. By default it follows from the scenario."""
    control_variates: bool = True
    """Take the noise of the random draws out of the means, where that narrows their intervals."""
    bound_seconds: float = QUICK_SECONDS
    """One core's time for the bound of a scenario that is neither solved nor built in."""
    out: Path | None = None
    """The folder for results.json, the report and the tables. By default a new one in results/."""
    overwrite: bool = False
    """Replace results that are already in that folder."""
    allow_pickle: bool = False
    """Accept Stable-Baselines3 zips as agents. Loading one runs any code that is in it."""
    wrappers: Annotated[tuple[str, ...], tyro.conf.arg(help=_WRAPPERS_HELP)] = ()
    figure: FigureFlags = field(default_factory=FigureFlags)
    network: ScenarioFlags = field(default_factory=ScenarioFlags)

    def run(self) -> None:
        default = (
            [None] if self.network.given else ["cell-10"] if self.vary else ["pair", "cell-10"]
        )
        sources = [
            s for each in self.scenario for s in (SCENARIO_NAMES if each == "all" else [each])
        ]
        scenarios = [self.network.applied_to(source) for source in sources or default]
        folder = results_folder(self.out, self.overwrite)
        self.figure.check()
        say(self._in_words(scenarios))
        try:
            board = compare(
                self.agents or None,
                scenarios,
                self.slots,
                self.seed,
                vary=_varied(self.vary),
                warmup=self.warmup,
                control_variates=self.control_variates,
                bound_seconds=self.bound_seconds,
                wrappers=_wrappers(self.wrappers, self.agents),
                allow_pickle=self.allow_pickle,
            )
        except Exception as error:
            if hasattr(error, "board"):
                show_and_save(error.board, _apart_from_whole_results(folder))
            raise
        if board.interrupted:
            show_and_save(board, _apart_from_whole_results(folder))
            raise KeyboardInterrupt
        show_and_save(board, folder, self.figure)
        agents = self.agents or tuple(dict.fromkeys(row["agent"] for row in board._results.rows))
        whole = replace(self, scenario=self.scenario or tuple(filter(None, default)), agents=agents)
        words = flags_of(replace(whole, out=None, overwrite=False), always=("slots", "seed"))
        say(f"\nTo repeat it:\n  aoi-gym evaluate {command_line(*words)}")

    def _in_words(self, scenarios: list[Scenario]) -> str:
        """Say which experiment this is."""
        fields = _varied(self.vary)
        names = [
            in_words(each.to_dict() | dict.fromkeys(fields)) if each.name == "custom" else each.name
            for each in scenarios
        ]
        varied = f", at each {' and '.join(fields)}" * bool(fields)
        return printable(
            f"Scoring {', '.join(self.agents) or 'the main agents'} on {'; '.join(names)}{varied}, "
            f"over {self.slots:,} slots with seed {self.seed}."
        )


def _apart_from_whole_results(folder: Path) -> Path:
    """--overwrite was given for whole results, and not for a part of them."""
    return first_unused(folder / "unfinished") if (folder / FILE_NAME).exists() else folder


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
    figure: FigureFlags = field(default_factory=FigureFlags)

    def run(self) -> None:
        self.figure.check()
        board = Leaderboard.read(*self.files)
        show_and_save(board, results_folder(self.out, self.overwrite), self.figure)
