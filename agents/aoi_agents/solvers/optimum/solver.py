"""``solve``: the exact optimum of a small scenario.

Scheduling is an average-cost Markov decision process whose state is all terminals' states together.
Its size grows exponentially with their number, so only a few can be solved. ``problem`` solves any
terminals, and ``base.problem`` the paper's, in far less memory.
"""

import math
import warnings
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from aoi_agents.agent.base import RuleAgent
from aoi_agents.mdp.fitted import require_model, without_trace
from aoi_agents.mdp.terminal import require_described
from aoi_agents.solvers.optimum.base.problem import BaseJointProblem
from aoi_agents.solvers.optimum.limits import (
    DEFAULT_MEMORY_GB,
    DEFAULT_TOLERANCE,
    MOST_UPDATES,
    Limits,
    TooLargeError,
)
from aoi_agents.solvers.optimum.policy import WhittleToSolve
from aoi_agents.solvers.optimum.problem import JointProblem
from aoi_gym import Scenario
from aoi_gym.scenario import ScenarioLike
from aoi_gym.support.display import card
from aoi_gym.support.errors import real_number


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """What ``solve`` found.

    Attributes:
        mean_cost: The least mean cost of any policy.
        error: How far that may be from the truth: an estimate of what the caps hide, plus value
            iteration's own bound.
        caps: Each terminal's age cap.
        states: How many states were solved for.
    """

    mean_cost: float
    error: float
    caps: tuple[int, ...]
    states: int
    _problem: BaseJointProblem | JointProblem = field(repr=False)
    _found: dict[str, Any] = field(repr=False)

    def __repr__(self) -> str:
        mean = "mean_aoi" if self._problem.scenario.is_linear else "mean_cost"
        rest = f"error={self.error!r}, caps={self.caps}, states={self.states}"
        return f"Solution({mean}={self.mean_cost!r}, {rest})"

    def _repr_html_(self) -> str:
        scenario = self._problem.scenario
        measure = "AoI (slots)" if scenario.is_linear else "cost"
        rows = {
            f"Least mean {measure}": f"{self.mean_cost:.6g} ± {self.error:.1g}",
            "Solved over": f"{self.states:,} states, with ages up to {max(self.caps):,}",
        }
        return card(f"The optimum of {scenario.name}", rows)

    @cached_property
    def policy(self) -> RuleAgent:
        """The optimal agent."""
        agent = self._problem.policy(self._found)
        agent.parameters = {"tolerance": self._problem.limits.tolerance}
        return agent

    @cached_property
    def mean_aoi(self) -> float:
        """The optimal policy's mean AoI, which under the linear cost is ``mean_cost``.

        Under another cost it takes a solve of its own. It is NaN if that fails, as it does where
        the policy gives up on a terminal that has a deadline.
        """
        scenario, limits = self._problem.scenario, self._problem.limits
        if scenario.is_linear:
            return self.mean_cost
        rough = limits._replace(
            tolerance=10 * limits.tolerance, most_updates=min(limits.most_updates, 1e10)
        )
        try:
            return float(JointProblem(scenario, rough, self.policy, of_aoi=True).solved()["mean"])
        except TooLargeError as error:
            warnings.warn(f"The optimal policy's mean AoI is unknown. {error}", stacklevel=3)
            return math.nan

    @cached_property
    def whittle_aoi(self) -> float:
        """The exact mean AoI of ``whittle``, to the same tolerance."""
        return self._whittles_cost(self._problem.scenario.replace(age_power=None, deadline=None))

    @cached_property
    def whittle_cost(self) -> float:
        """Its exact mean cost."""
        return self._whittles_cost(self._problem.scenario)

    def _whittles_cost(self, scenario: Scenario) -> float:
        limits = self._problem.limits
        if scenario.features:
            return float(JointProblem(scenario, limits, WhittleToSolve(scenario)).solved()["mean"])
        return float(BaseJointProblem(scenario, limits, whittle=True).solved()["mean"])


def solve(
    scenario: ScenarioLike,
    tolerance: float | None = None,
    memory_gb: float = DEFAULT_MEMORY_GB,
    most_updates: float = MOST_UPDATES,
) -> Solution:
    """The least mean cost of scheduled access, to ``tolerance``, by relative value iteration.

    The tolerance is by default 1e-4, times the largest weight if that is below 1. Raises
    ``TooLargeError``, before allocating, if the work could take over ``memory_gb``, and also if it
    does not settle within ``most_updates`` updates of a state's value.
    """
    scenario = Scenario.load(scenario).with_perfect_feedback()
    require_model(scenario, "the optimum")
    require_described(scenario, "solve")
    default = DEFAULT_TOLERANCE * min(1.0, max(scenario.weight))
    limits = Limits(
        default if tolerance is None else real_number("tolerance", tolerance, min(1e-9, default)),
        real_number("memory_gb", memory_gb, 0, 100, above=True),
        real_number("most_updates", most_updates, 1),
    )
    problem = (JointProblem if scenario.features else BaseJointProblem)(scenario, limits)
    found = problem.solved()
    size = tuple(found["caps"].tolist()), int(found["states"])
    return Solution(float(found["mean"]), float(found["error"]), *size, problem, found)


def optimal_agent(
    scenario: Scenario,
    tolerance: float | None = None,
    memory_gb: float = DEFAULT_MEMORY_GB,
    most_updates: float = MOST_UPDATES,
) -> RuleAgent:
    """On a trace, this is the optimal policy of the fitted model."""
    agent = solve(without_trace(scenario), tolerance, memory_gb, most_updates).policy
    agent.scenario = scenario
    return agent
