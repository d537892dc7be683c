"""``aoi-gym evaluate`` with no flag: a leaderboard that is quick from an empty cache.

The solver, torch and control variates would each add seconds, so it does without them.
"""

import subprocess
import sys
from contextlib import ExitStack, suppress

from aoi_agents.cli.evaluate import Evaluate
from aoi_agents.support.progress import say
from aoi_gym.support.threads import thread_count

_SCENARIO, _SCHEDULERS = "cell-10", ("whittle", "no-buffer", "rr-one")
_COMPILE_SCHEDULERS = f"""
from aoi_agents import evaluate
for name in {_SCHEDULERS}:
    evaluate(name, {_SCENARIO!r}, slots=10_000, control_variates=False)
"""


def _start_compiling(stack: ExitStack) -> None:
    """Numba compiles on one core. So while IPRA is tuned here, another process fills the cache."""
    command = [sys.executable, "-P", "-c", _COMPILE_SCHEDULERS]  # -P: not the user's modules
    with suppress(OSError):  # If it fails, this process compiles them later.
        helper = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        stack.callback(stack.enter_context(helper).kill)


def first_look() -> None:
    with ExitStack() as stack:
        if thread_count() > 1:
            _start_compiling(stack)
        Evaluate((_SCENARIO,), (*_SCHEDULERS, "ipra"), control_variates=False).run()
    say(
        "\nThat was a first look. For more agents, and the exact optimum of two terminals:\n"
        "  aoi-gym evaluate --scenario pair cell-10"
    )
