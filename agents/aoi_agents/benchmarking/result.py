"""``Benchmark``: the runs of some learners, to be read as tables, curves or files."""

import itertools
import os
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from aoi_agents.benchmarking.aggregates import (
    bootstrapped,
    interquartile_mean,
    p_value,
    probability_of_improvement,
)
from aoi_agents.benchmarking.cell import FORMAT, OK, OVERSPENT
from aoi_agents.benchmarking.references import REFERENCE_LEARNERS, SHIPPED
from aoi_agents.results.entry import grouped
from aoi_agents.results.file import identity
from aoi_agents.support.output import output_folder
from aoi_agents.support.records import read_record, write_record
from aoi_agents.support.text import printable
from aoi_gym import InputError
from aoi_gym.support.errors import UnsupportedError, require_known
from aoi_gym.support.files import write_atomically

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

RECORD = "benchmark.json"
_TABLES = ("runs.csv", "summary.csv", "pairs.csv")
_FIGURE = "curves"
_COLUMNS = (
    *("learner", "scenario", "seed", "mean_cost", "cost_ci95", "gap", "gap_to"),
    *("score", "status", "steps", "seconds", "error"),
)
_FALSE_ALARMS = 0.05
_LEGEND = (
    "A run's score is 0 for random and 1 at the optimum or bound. IQM is the mean of the middle "
    "half of a learner's scores, with its 95% bootstrap interval. A run that drifts, fails or is "
    "over an energy budget scores 0. A learner that overspent its steps has no rank."
)


class Benchmark:
    """What ``benchmark`` found. Printed, it is the summary."""

    def __init__(
        self, settings: dict[str, Any], runs: list[dict[str, Any]], versions: list[dict[str, str]]
    ) -> None:
        self._settings, self._runs, self._versions = settings, runs, versions

    @classmethod
    def read(cls, *paths: str | os.PathLike[str]) -> "Benchmark":
        """From folders that ``save`` wrote. Several must differ only in their learners."""
        if not paths:
            raise InputError("There is nothing to read. Give a folder that benchmark wrote.")
        whole, *others = (cls._read_one(Path(path)) for path in paths)
        for path, other in zip(paths[1:], others, strict=True):
            if other._experiment != whole._experiment:
                raise InputError(
                    f"{path} has other scenarios or steps than {paths[0]}, so their scores cannot "
                    "be compared. Run both on the same."
                )
            own = whole._by_learner
            for name, runs in other._by_learner.items():
                if own.get(name, runs) != runs:  # Equal ones, as the references, count once.
                    raise InputError(f"{path} has another learner called {name!r}. Rename one.")
            whole = whole._joined([x for x in other._runs if x["learner"] not in own], other)
        return whole

    def _joined(self, runs: list[dict[str, Any]], source: "Benchmark") -> "Benchmark":
        versions = self._versions + [x for x in source._versions if x not in self._versions]
        return Benchmark(self._settings, self._runs + runs, versions)

    @classmethod
    def references(cls) -> "Benchmark":
        """Return the shipped results of the reference learners, on ``standard-v1``."""
        return cls._read_one(SHIPPED)

    def with_references(self, *learners: str) -> "Benchmark":
        """Return these runs beside the shipped ones of those reference learners, by default all.

        That needs the steps of ``standard-v1``, and some or all of its scenarios.
        """
        require_known("reference learner", learners, REFERENCE_LEARNERS)
        shipped, (steps, scenarios) = self.references(), self._experiment
        their_steps, theirs = shipped._experiment
        if steps != their_steps or any(theirs.get(name) != x for name, x in scenarios.items()):
            raise UnsupportedError(
                f"The reference learners ran {their_steps:,} steps on {', '.join(theirs)}. Use "
                "those steps and scenarios, or give their names to benchmark beside your own."
            )
        own, runs = self._by_learner, []
        for run in shipped._runs:
            name = run["learner"]
            if run["scenario"] in scenarios and name in (learners or REFERENCE_LEARNERS):
                renamed = run | {"learner": name + " (shipped)" * (name in own)}
                runs += [renamed] * (run not in own.get(name, []) and renamed not in self._runs)
        return self._joined(runs, shipped)

    @classmethod
    def _read_one(cls, path: Path) -> "Benchmark":
        record = read_record(path / RECORD if path.is_dir() else path, FORMAT)
        try:
            found = cls(record["settings"], record["runs"], record["versions"])
            if found._experiment and all(np.isfinite(x).all() for x in found._scores().values()):
                return found
        except (AttributeError, LookupError, TypeError, ValueError):
            pass
        raise InputError(f"{path} is not a whole benchmark. Give a folder that save wrote.")

    @property
    def _experiment(self) -> tuple[int, dict[str, Any]]:
        scenarios = self._settings["scenarios"].items()
        return self._settings["steps"], {name: identity(fields) for name, fields in scenarios}

    @property
    def _by_learner(self) -> dict[str, list[dict[str, Any]]]:
        return {runs[0]["learner"]: runs for runs in grouped(self._runs, lambda x: x["learner"])}

    def _scores(self) -> dict[str, np.ndarray]:
        """Return each learner's ``[seed, scenario]``."""
        names = self._settings["scenarios"]
        return {
            learner: np.array(
                [[x["score"] for x in runs if x["scenario"] == n] for n in names], float
            ).T
            for learner, runs in self._by_learner.items()
        }

    def _summary(self) -> list[dict[str, Any]]:
        records: list[dict[str, Any]] = []
        for name, scores in self._scores().items():
            runs = self._by_learner[name]
            iqm, low, high = bootstrapped(interquartile_mean, scores)
            seconds = [run["seconds"] for run in runs if "seconds" in run]
            troubles = grouped((x["status"] for x in runs if x["status"] != OK), str)
            records.append(
                {"rank": None, "learner": name, "iqm": iqm, "iqm_low": low, "iqm_high": high}
                | {"runs": len(runs), "seconds": np.mean(seconds) if seconds else np.nan}
                | {"overspent": any(run["status"] == OVERSPENT for run in runs)}
                | {"remarks": ", ".join(f"{each[0]}: {len(each)}" for each in troubles)}
            )
        records.sort(key=lambda record: (record["overspent"], -record["iqm"]))
        fair = [record for record in records if not record["overspent"]]
        for record in fair:
            record["rank"] = 1 + sum(other["iqm"] > record["iqm"] for other in fair)
        return records

    def _pairs(self, summary: list[dict[str, Any]]) -> list[dict[str, Any]]:
        scores, records = self._scores(), []
        for one, other in itertools.combinations([x["learner"] for x in summary if x["rank"]], 2):
            value, low, high = bootstrapped(probability_of_improvement, scores[one], scores[other])
            chance = p_value(scores[one], scores[other])
            records.append(
                {"learner": one, "other": other, "probability": value, "low": low, "high": high}
                | {"p_value": chance, "told_apart": chance <= _FALSE_ALARMS}
            )
        return records

    def _rows(self) -> list[dict[str, Any]]:
        return [{key: run.get(key) for key in _COLUMNS} for run in self._runs]

    @property
    def table(self) -> "pd.DataFrame":
        """A row for each learner, scenario and seed. ``status`` says what went wrong."""
        numbers = ("mean_cost", "cost_ci95", "gap", "seconds")
        return _frame(self._rows()).astype(dict.fromkeys(numbers, float))

    @property
    def summary(self) -> "pd.DataFrame":
        """A row for each learner: its interquartile mean, and the mean seconds of a run."""
        return _frame(self._summary())

    @property
    def pairs(self) -> "pd.DataFrame":
        """The probability that a run of ``learner`` beats one of ``other``, on a random scenario.

        Equal learners are ``told_apart`` in at most 5 of 100 benchmarks.
        """
        return _frame(self._pairs(self._summary()))

    @property
    def curves(self) -> "pd.DataFrame":
        """A row for each point that a run reported, and one for its end."""
        heading = _COLUMNS[:3]
        return _frame(
            [{k: run[k] for k in heading} | x for run in self._runs for x in run.get("curve", ())]
        )

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        panel: str | None = None,
        width: str | float | None = None,
    ) -> "Figure":
        """Draw the learners' interquartile means, and each scenario's gap against the steps.

        Args:
            ax: Axes of your own, to draw one panel on. Their figure is returned.
            panel: Only ``"summary"``, or only the scenario of this name.
            width: For print: ``"column"`` or ``"page"`` of a paper with two columns, or inches.
        """
        from aoi_agents.benchmarking.figure import benchmark_figure

        return benchmark_figure(
            self._runs, self._summary(), self._settings["steps"], ax, panel, width
        )

    def save(self, folder: str | os.PathLike[str] | None = None, overwrite: bool = False) -> Path:
        """Write ``benchmark.json``, the three tables as CSV, and the figure."""
        from aoi_agents.report.formats import csv_text
        from aoi_agents.support.drawing import figure_files, save_figure

        given = None if folder is None else Path(folder)
        files, summary = (RECORD, *_TABLES, *figure_files(_FIGURE)), self._summary()
        path = output_folder(given, "results/benchmark", files, overwrite)
        content = {"settings": self._settings, "runs": self._runs, "versions": self._versions}
        write_record(path / RECORD, FORMAT, content)
        for name, records in zip(
            _TABLES, (self._rows(), summary, self._pairs(summary)), strict=True
        ):
            write_atomically(path / name, csv_text(records))
        save_figure(self.plot(), path, _FIGURE)
        return path

    def __repr__(self) -> str:
        summary, settings = self._summary(), self._settings
        where = settings["suite"] or ", ".join(settings["scenarios"])
        width = max(7, *(len(printable(x["learner"])) for x in summary))
        lines = [printable(f"{where}, at {settings['steps']:,} steps")]
        lines.append(f"Rank  {'Learner':<{width}}    IQM  {'95% interval':<14}  Runs  Seconds")
        for x in summary:
            ends = f"{x['iqm_low']:.3f} to {x['iqm_high']:.3f}".replace("nan to nan", "-")
            seconds = f"{x['seconds']:.1f}".replace("nan", "-")
            lines.append(
                f"{x['rank'] or '-':>4}  {printable(x['learner']):<{width}}  {x['iqm']:.3f}  "
                f"{ends:<14}  {x['runs']:>4}  {seconds:>7}"
            )
        lines.append("")
        lines += [
            printable(f"{x['learner']} has runs marked {x['remarks']}.")
            for x in summary
            if x["remarks"]
        ]
        for pair in (self._pairs(summary[k : k + 2]) for k in range(len(summary) - 1)):
            lines += [
                printable(
                    f"{x['learner']} beats {x['other']} with probability {x['probability']:.2f}"
                )
                + ("." if x["told_apart"] else ", which could be chance.")
                for x in pair
            ]
        return "\n".join(textwrap.fill(line, 80) for line in [*lines, _LEGEND])


def _frame(records: list[dict[str, Any]]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(records)
