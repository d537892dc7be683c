"""``aoi-gym inspect``."""

import dataclasses
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tyro

from aoi_agents.cli.log_flags import LogFlags
from aoi_agents.support.output import output_folder
from aoi_agents.support.progress import say, task
from aoi_agents.support.text import command_line
from aoi_gym import InputError
from aoi_gym.support.files import write_atomically
from aoi_gym.traces.guessing import guess_columns
from aoi_gym.traces.layout import find_layout
from aoi_gym.traces.log import first_lines, opened, read_log
from aoi_gym.traces.options import LogOptions

_PICTURE = "arrivals.png"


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
        from aoi_agents.report.log_summary import LogSummary
        from aoi_agents.support.drawing import rendered

        folder = output_folder(self.out, "results/log", [_PICTURE], self.overwrite)
        options = LogOptions(self.file, **self.log.given)
        guessed = _guess_if_needed(options)
        options = dataclasses.replace(options, **guessed)
        with task(f"Reading {self.file.name}"):
            summary = LogSummary(read_log(options), options)
            added, reasons = summary.suggestion()
            write_atomically(folder / _PICTURE, rendered(summary.picture(self.file.name), "png"))
        if guessed:
            reasons.insert(0, "The columns are a guess. Check them above.")
        flags = _as_flags(guessed | self.log.given | added)
        lines = [
            *summary.heading(),
            "\nTimes are in seconds from the first row.",
            *summary.terminals(),
            f"\nThe picture is {folder / _PICTURE}. To score agents on this log:\n",
            f"  aoi-gym evaluate {command_line('--trace', self.file, *flags)}\n",
            *reasons,
        ]
        say("\n".join(lines), stderr=False)


def _guess_if_needed(options: LogOptions) -> dict[str, Any]:
    with opened(options) as file:
        lines = first_lines(file)
        try:
            find_layout(lines, options)
        except InputError:
            return {k: x for k, x in guess_columns(lines).items() if getattr(options, k) is None}
    return {}


def _as_flags(options: dict[str, Any]) -> list[str]:
    words = []
    for name, value in options.items():
        values = value if isinstance(value, tuple) else () if isinstance(value, bool) else (value,)
        words.append(f"--{'no-' * (value is False)}{name.replace('_', '-')}")
        words += [f"{each:.10g}" if isinstance(each, float) else str(each) for each in values]
    return words
