"""What learners are run on. A suite never changes: a changed one gets a new version."""

from typing import Any, NamedTuple

from aoi_gym import InputError, Scenario
from aoi_gym.stages.access import ACCESS_MODES
from aoi_gym.stages.dynamics import require_mode


class Suite(NamedTuple):
    scenarios: tuple[str, ...]
    steps: int
    seeds: int


SUITES = {
    "standard-v1": Suite(
        (
            "cell-10",  # the paper's network
            "cell-50",  # size
            "polled-10",  # hidden packets
            "fading-10",  # a hidden channel, with a memory
            "query-10",  # costs that come long after the action
            "deadline-10",  # rare costs
            "budget-10",  # a constraint
            "cell-10:random",  # contention
        ),
        200_000,
        5,
    ),
    "quick-v1": Suite(("cell-10", "polled-10", "query-10"), 50_000, 3),
}
DEFAULT_SUITE = "standard-v1"


class Problem(NamedTuple):
    scenario: Scenario
    access: str

    @property
    def name(self) -> str:
        return self.scenario.name + f":{self.access}" * (self.access != "scheduled")


def problem_of(given: Any) -> Problem:
    """``given`` is a scenario, a pair of one and an access mode, or a text like ``pair:random``."""
    access = "scheduled"
    if isinstance(given, str) and given.rpartition(":")[2] in ACCESS_MODES and ":" in given:
        given = tuple(given.rsplit(":", 1))
    if isinstance(given, tuple) and len(given) == 2:
        given, access = given
    scenario = Scenario.load(given)
    require_mode(scenario, access, True)
    if scenario.trace:
        raise InputError(
            f"{scenario.name} replays a log, which has no optimum to score against, and whose "
            "traffic training would see. Use aoi_agents.without_trace for its fitted model."
        )
    return Problem(scenario, access)
