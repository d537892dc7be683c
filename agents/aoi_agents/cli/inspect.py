"""``aoi-gym inspect``."""

import dataclasses
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tyro

from aoi_agents.cli.log_flags import LogFlags, as_flags
from aoi_agents.support.output import output_folder
from aoi_agents.support.progress import say, task
from aoi_agents.support.text import command_line, printable
from aoi_gym import InputError
from aoi_gym.support.files import write_atomically
from aoi_gym.traces.doubts import questions
from aoi_gym.traces.formats import way_through_pandas
from aoi_gym.traces.guessing import readings
from aoi_gym.traces.layout import NoHeaderError, find_layout
from aoi_gym.traces.log import read_log
from aoi_gym.traces.opening import opened
from aoi_gym.traces.options import LogOptions
from aoi_gym.traces.question import Question, about

_PICTURE = "arrivals.png"
_MOST_SHOWN = 6  # readings
# These need no tuning and no tables, which take minutes on some logs.
_QUICK_AGENTS = ("whittle", "max-weight", "max-age", "no-buffer", "rr-one")


@dataclass(frozen=True)
class Inspect:
    """Show what is in a log, and the command that scores agents on it.

    Example: aoi-gym inspect log.csv
    """

    file: tyro.conf.Positional[Path]
    """The log."""
    out: Path | None = None
    """The folder for the picture of its arrivals. By default a new one in results/."""
    overwrite: bool = False
    """Replace a picture that is already in that folder."""
    log: LogFlags = field(default_factory=LogFlags)

    def run(self) -> None:
        from aoi_agents.report.log_advice import Advice
        from aoi_agents.report.log_summary import LogSummary
        from aoi_agents.support.drawing import rendered

        folder = output_folder(self.out, "results/log", [_PICTURE], self.overwrite)
        options, guessed = LogOptions(self.file, **self.log.given), dict[str, Any]()
        try:
            with task(f"Reading {self.file.name}"):
                guessed = _guess_if_needed(options)
                options = dataclasses.replace(options, **guessed)
                log = read_log(options)
                for question in questions(log, options, has_seconds=True):
                    raise about(self.file, question)
        except Question as question:
            _show_choices(question, options, guessed)
            raise
        with task(f"Looking through {self.file.name}"):
            summary, advice = LogSummary(log, options), Advice(log, options)
            write_atomically(folder / _PICTURE, rendered(summary.picture(self.file.name), "png"))
        flags = as_flags(guessed | self.log.given | advice.added)
        command = f"  aoi-gym evaluate {command_line('--trace', self.file, *flags)}"
        agents = f"--agents {' '.join(_QUICK_AGENTS)}"
        offers = [f"To score agents on {advice.slots}:\n", f"{command} {agents}\n"]
        if advice.obstacle:
            offers = [
                f"This log cannot rank agents reliably: {advice.obstacle} To replay it anyway:\n",
                offers[1],
                "The traffic model fitted to it runs for any length. To score agents on that:\n",
                f"{command} --fitted --bound-seconds 0 {agents}\n",
            ]
        lines = [
            *summary.heading(),
            "",
            *summary.first_rows(),
            "\nTimes below are in seconds from the earliest row.",
            *summary.terminals(),
            f"\nThe picture is {folder / _PICTURE}.\n",
            *offers,
            *["The columns are a guess. Check the first rows above."] * bool(guessed),
            *advice.reasons,
            "Without --agents it ranks all the main ones, some of which take minutes to tune.",
        ]
        say("\n".join(lines), stderr=False)


def _guess_if_needed(options: LogOptions) -> dict[str, Any]:
    with opened(options) as file:
        try:
            find_layout(file, options)
        except NoHeaderError:
            found = readings(file, options)
        else:
            return {}
        if len(found) > 1:
            raise Question("Its header does not say which columns to read.", found)
        if not found:
            raise InputError(
                "No columns of times and of terminals can be made out in it. Set time_column, "
                "terminal_column and delimiter, or read it yourself. "
                + way_through_pandas(options.path)
            )
        return found[0]


def _show_choices(question: Question, options: LogOptions, guessed: dict[str, Any]) -> None:
    """Each reading's flags, and its first rows. No command, because that would be a guess."""
    from aoi_agents.report.log_summary import LogSummary

    for choice in question.choices[:_MOST_SHOWN]:
        chosen = dataclasses.replace(options, **choice)
        try:
            with warnings.catch_warnings(action="ignore"):
                summary = LogSummary(read_log(chosen, only_its_start=True), chosen)
            lines = [*summary.heading(), "", *summary.first_rows()]
        except InputError as error:
            lines = [printable(str(error))]
        flags = command_line(*as_flags(guessed | choice))
        say(
            "\n".join([f"With {flags}:\n", *(f"  {line}".rstrip() for line in lines), ""]),
            stderr=False,
        )
    if rest := question.choices[_MOST_SHOWN:]:
        others = "; or ".join(command_line(*as_flags(guessed | each)) for each in rest)
        say(f"Or with {others}.\n", stderr=False)
    question.args = (f"{question} Run this again with the flags of the right reading.",)
