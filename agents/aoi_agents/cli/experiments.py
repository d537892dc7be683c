"""``aoi-gym sweep`` and ``aoi-gym reproduce``."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import tyro

from aoi_agents.cli.evaluate import show_and_save
from aoi_agents.evaluation.plan import DEFAULT_SLOTS, checked_run
from aoi_agents.leaderboard.board import Leaderboard
from aoi_agents.support.output import output_folder
from aoi_agents.support.progress import say
from aoi_gym import InputError

_ONLY_HELP = (
    "Some of: two-terminals, many-terminals, indices, minislots, ipra-landscape, against-load, "
    "feedback-loss. By default all."
)


@dataclass(frozen=True)
class Sweep:
    """Run scenarios x agents or algorithms x seeds from a TOML file, here or on a cluster.

    Each finished cell is saved at once, and the same command again does only what is missing.
    The file looks like this. It needs scenarios, and agents or algorithms.

        scenarios = ["pair", "my-network.toml"]
        agents = ["whittle", "ipra"]   # scored as they are, once for each seed
        algorithms = ["ppo", "dqn"]    # trained once for each seed, and then scored
        seeds = [0, 1, 2]
        slots = 1_000_000
        vary = { arrival_rate = [0.1, 0.3] }   # each scenario at each value, with curves
        train = { steps = 500_000 }    # flags of aoi-gym train
    """

    file: tyro.conf.Positional[Path]
    """The TOML file."""
    out: Path | None = None
    """The folder for cells, runs and the report. By default results/ and the file's name."""
    jobs: int | None = None
    """Local processes. By default one for each core."""
    scheduler: str | None = None
    """A Dask scheduler, such as tcp://127.0.0.1:8786. Use one only on a trusted network."""

    def run(self) -> None:
        from aoi_agents.sweep.plan import read_plan
        from aoi_agents.sweep.runner import run_sweep

        cells = read_plan(self.file)
        folder = output_folder(self.out or Path("results", self.file.stem), "", (), False)
        try:
            results, failures = run_sweep(cells, folder, self.jobs, self.scheduler)
        except KeyboardInterrupt:
            raise KeyboardInterrupt("The same command goes on from here.") from None
        if results.rows:
            show_and_save(Leaderboard(results), folder)
        if failures:
            raise InputError(
                f"{len(failures)} of {len(cells)} cells failed. Mend the cause, and the same "
                "command runs only those.\n" + "\n".join(failures)
            )


@dataclass(frozen=True)
class Reproduce:
    """Run the experiments of the paper, and save each as PNG, PDF, SVG and CSV.

    The paper is Jiang, Krishnamachari, Zhou and Niu, "Can Decentralized Status Update Achieve
    Universally Near-Optimal Age-of-Information in Wireless Multiaccess Channels?".
    """

    out: Path | None = None
    """The folder to write. By default a new one in results/."""
    only: Annotated[tuple[str, ...], tyro.conf.arg(help=_ONLY_HELP)] = ()
    slots: int = DEFAULT_SLOTS
    """Slots for each point."""
    seed: int = 0
    """Decides the traffic."""
    overwrite: bool = False
    """Replace figures that are already in that folder."""

    def run(self) -> None:
        from aoi_agents.paper.reproduce import file_names, reproduce

        checked_run(self.slots, self.seed, None)
        folder = output_folder(self.out, "results/paper", file_names(self.only), self.overwrite)
        reproduce(folder, self.only, self.slots, self.seed)
        say(f"Saved in {folder}.")
