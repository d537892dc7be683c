"""``aoi-gym evaluate`` with no flag: a leaderboard that is quick from an empty cache.

The solver, torch and control variates would each add seconds, so it does without them.
"""

from aoi_agents.cli.evaluate import Evaluate
from aoi_agents.support.progress import say


def first_look() -> None:
    Evaluate(("cell-10",), ("whittle", "no-buffer", "rr-one", "ipra"), control_variates=False).run()
    say(
        "\nThat was a first look. For more agents, and the exact optimum of two terminals:\n"
        "  aoi-gym evaluate --scenario pair cell-10"
    )
