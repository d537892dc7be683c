"""Choosing a command, and turning what goes wrong into a line without a traceback."""

import contextlib
import functools
import gc
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from typing import Any

import tyro

from aoi_agents.cli.benchmark import RunBenchmark
from aoi_agents.cli.evaluate import Evaluate, Report
from aoi_agents.cli.experiments import Reproduce, Sweep
from aoi_agents.cli.first_look import first_look
from aoi_agents.cli.help import with_real_defaults
from aoi_agents.cli.inspect import Inspect
from aoi_agents.cli.list import List
from aoi_agents.cli.solve import Solve
from aoi_agents.cli.train import Train
from aoi_agents.cli.words import normalized
from aoi_agents.support.progress import say, task
from aoi_gym import InputError, __version__
from aoi_gym.support.errors import require_known
from aoi_gym.support.introspection import is_library

COMMANDS: dict[str, Any] = {
    command.__name__.lower(): command
    for command in (Evaluate, List, Inspect, Train, Solve, Sweep, Report, Reproduce)
} | {"benchmark": RunBenchmark}
_PLAIN_FLAGS = (tyro.conf.OmitArgPrefixes, tyro.conf.DisallowNone)


def _overview() -> str:
    lines = [f"  {name:<10} {each.__doc__.splitlines()[0]}" for name, each in COMMANDS.items()]
    return "\n".join(
        [
            "usage: aoi-gym COMMAND [OPTIONS]\n",
            "A benchmark for age of information (AoI) in wireless multiaccess channels.\n",
            *lines,
            "\nEach command has --help. To begin, run: aoi-gym evaluate",
        ]
    )


def _run(words: list[str]) -> None:
    if not words or words[0] in ("-h", "--help"):
        print(_overview())
    elif words[0] == "--version":
        print(__version__)
    else:
        require_known("command", words[:1], COMMANDS)
        command, name = COMMANDS[words[0]], f"aoi-gym {words[0]}"
        flags = normalized(command, words[1:])
        parsed = tyro.cli(with_real_defaults(command), args=flags, prog=name, config=_PLAIN_FLAGS)
        run = first_look if words == ["evaluate"] else parsed.run
        # On a terminal even importing and compiling show that they are at work.
        is_watched = sys.stderr and sys.stderr.isatty()
        with task(name, is_command=True) if is_watched else contextlib.nullcontext():
            run()


def _show_warning(shown: set[str], message: Warning | str, *_: Any, **__: Any) -> None:
    if str(message) not in shown:
        shown.add(str(message))
        say(f"Warning: {message}", style="yellow")


def _place_in_users_code(error: Exception) -> str | None:
    """The last line of an agent of the user's that the error passed through."""
    places = [
        f"{frame.f_code.co_filename}, line {line}"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if not is_library(str(frame.f_globals.get("__name__")).partition(".")[0])
    ]
    return places[-1] if places else None


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    if arguments is None:  # The process is ours. Compiling makes many objects, which all live on.
        gc.set_threshold(100_000)
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())  # for module:name
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # a legacy code page may lack some characters
    with warnings.catch_warnings():
        warnings.showwarning = functools.partial(_show_warning, set())
        try:
            _run(list(sys.argv[1:] if arguments is None else arguments))
        except BrokenPipeError:  # as when its output goes to head
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        except (InputError, OSError) as error:
            say(f"Error: {error}", style="red")
            return 2
        except Exception as error:
            if not (place := _place_in_users_code(error)):
                raise
            notes = " ".join(getattr(error, "__notes__", []))
            say(f"Error in {place}: {type(error).__name__}: {error}. {notes}", style="red")
            return 2
        except KeyboardInterrupt as interrupt:
            say(f"Interrupted. {interrupt}")
            return 130
    return 0
