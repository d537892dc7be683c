"""``aoi-gym benchmark``."""

import contextlib
from dataclasses import dataclass
from pathlib import Path

import tyro

from aoi_agents.benchmarking.cell import FAILED
from aoi_agents.benchmarking.running import DEFAULT_SLOTS, benchmark
from aoi_agents.benchmarking.suites import DEFAULT_SUITE, SUITES
from aoi_agents.support.output import output_folder
from aoi_agents.support.progress import say
from aoi_agents.support.text import command_line
from aoi_gym import InputError
from aoi_gym.support.errors import UnsupportedError

_PASSED_ON = ("steps", "seeds", "slots", "curves", "jobs", "scheduler")


@dataclass(frozen=True)
class RunBenchmark:
    """Rank learning algorithms over scenarios and seeds, at a fixed number of steps.

    Each finished run is saved at once, and the same --out again does only what is missing.
    Example: aoi-gym benchmark mine:learn stable_baselines3:A2C --scenarios quick-v1
    """

    learners: tyro.conf.Positional[tuple[str, ...]]
    """Each is module:name, of a function that takes a task or of a class; or a reference
    learner, such as ppo-untold."""
    scenarios: tuple[str, ...] = (DEFAULT_SUITE,)
    """The suite standard-v1 or quick-v1, or scenarios. For contention, write cell-10:random."""
    steps: int | None = None
    """The slots that a run may play. By default the suite's, or else 200,000."""
    seeds: int | None = None
    """The runs of a learner on a scenario. By default the suite's, or else 5."""
    slots: int = DEFAULT_SLOTS
    """The slots over which a policy is scored."""
    curves: bool = True
    """Score the policies that a learner reports on its way."""
    references: bool = True
    """Add the shipped runs of the reference learners, if they had these steps and scenarios."""
    out: Path | None = None
    """The folder for runs and tables. By default a new one in results/."""
    jobs: int | None = None
    """Local processes. By default one for each core."""
    scheduler: str | None = None
    """A Dask scheduler, such as tcp://127.0.0.1:8786. Use one only on a trusted network."""

    def run(self) -> None:
        folder = output_folder(self.out, "results/benchmark", (), False)
        is_suite = len(self.scenarios) == 1 and self.scenarios[0] in SUITES
        scenarios = self.scenarios[0] if is_suite else list(self.scenarios)
        options = {key: getattr(self, key) for key in _PASSED_ON}
        try:
            result = benchmark(self.learners, scenarios, out=folder, **options)
        except KeyboardInterrupt:
            raise KeyboardInterrupt(f"To go on, add --out {command_line(folder)}.") from None
        failed = result.table.status == FAILED
        with contextlib.suppress(UnsupportedError):
            result = result.with_references() if self.references else result
        say(f"\n{result}", stderr=False)
        if failed.all():
            raise InputError("Every run failed, so nothing is saved.")
        say(f"Saved in {result.save(folder, overwrite=True)}.")
        if failed.any():
            raise InputError(
                f"{failed.sum()} runs failed, and runs.csv says why. Mend the cause, and add --out "
                f"{command_line(folder)} to keep the other learners' runs."
            )
