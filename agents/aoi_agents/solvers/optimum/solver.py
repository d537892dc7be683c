"""``solve``: the exact optimum of a small scenario.

Scheduling is an average-cost Markov decision process whose state is all terminals' states together.
Its size grows exponentially with their number, so only a few can be solved. ``problem`` solves any
built-in terminals, ``base.problem`` the paper's in far less memory, and ``models.problem`` yours.
Under energy budgets the first and the last solve a ``linear_program`` in place of value iteration.
"""

import json
import math
import warnings
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from aoi_agents.agent.base import RuleAgent
from aoi_agents.agent.state_ranking import StateRanking, if_positive
from aoi_agents.mdp.caps import warn_of_caps
from aoi_agents.mdp.fitted import require_model, without_trace
from aoi_agents.mdp.terminal import require_described
from aoi_agents.mdp.visits import cost_size
from aoi_agents.solvers.optimum.base.problem import BaseJointProblem
from aoi_agents.solvers.optimum.limits import (
    DEFAULT_MEMORY_GB,
    DEFAULT_TOLERANCE,
    MOST_UPDATES,
    Limits,
    TooLargeError,
)
from aoi_agents.solvers.optimum.models.problem import ModelProblem
from aoi_agents.solvers.optimum.policy import WhittleToSolve
from aoi_agents.solvers.optimum.problem import JointProblem
from aoi_agents.solvers.relaxation.model_indices import index_tables
from aoi_gym import Scenario
from aoi_gym.scenario import ScenarioLike
from aoi_gym.support.display import card
from aoi_gym.support.errors import UnsupportedError, real_number


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """What ``solve`` found.

    Attributes:
        mean_cost: The least mean cost of any policy.
        error: How far that may be from the truth: an estimate of what the caps hide, plus value
            iteration's own bound.
        caps: Each terminal's age cap. For a terminal model, how many of its states were kept.
        states: How many states were solved for.
    """

    mean_cost: float
    error: float
    caps: tuple[int, ...]
    states: int
    _problem: BaseJointProblem | JointProblem | ModelProblem = field(repr=False)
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
            "Solved over": f"{self.states:,} states, with {self.size}",
        }
        return card(f"The optimum of {scenario.name}", rows)

    @property
    def size(self) -> str:
        """The largest of ``caps``, in words."""
        return self._problem.limits.size(self.caps)

    @property
    def capped(self) -> dict[str, float]:
        """The fields of a terminal model whose caps distort it, as in a ``Score``."""
        return json.loads(str(self._found.get("capped", "{}")))

    @property
    def terminal_energy(self) -> tuple[float, ...]:
        """Each terminal's mean energy under the optimal policy, if some budget can bind."""
        return tuple(map(float, self._found.get("terminal_energy", ())))

    @cached_property
    def policy(self) -> RuleAgent:
        """The optimal agent. Under budgets it draws at random in a few states."""
        if not self._found.get("has_policy", True):
            raise UnsupportedError(
                f"The optimum of {self._problem.scenario.name} shares its time among cycles that "
                "hardly any state joins, and no stationary policy was found that attains it. Use "
                "lagrange."
            )
        agent = self._problem.policy(self._found)
        agent.parameters = {"tolerance": self._problem.limits.tolerance}
        return agent

    @cached_property
    def mean_aoi(self) -> float:
        """The optimal policy's mean AoI, which under the linear cost is ``mean_cost``.

        Under another cost it takes a solve of its own. It is NaN if that fails, as it does where
        the policy gives up on a terminal that has a deadline, and for models without an AoI.
        """
        scenario, limits = self._problem.scenario, self._problem.limits
        if scenario.is_linear:
            return self.mean_cost
        if "mean_aoi" in self._found:
            return float(self._found["mean_aoi"])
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
        if self._problem.scenario.terminal_model:
            return float(self._whittle_on_models["mean_aoi"])
        scenario = self._problem.scenario.replace(age_power=None, deadline=None)
        return self._whittles_cost(scenario, of_aoi=True)

    @cached_property
    def whittle_cost(self) -> float:
        """Its exact mean cost."""
        if self._problem.scenario.terminal_model:
            return float(self._whittle_on_models["mean"])
        return self._whittles_cost(self._problem.scenario)

    @cached_property
    def _whittle_on_models(self) -> dict[str, Any]:
        scenario = self._problem.scenario
        self._require_no_debts()
        tables = list(map(if_positive, index_tables(scenario)))
        whittle = StateRanking(scenario, tables, are_savings=True)
        return ModelProblem(scenario, self._problem.limits, whittle).solved()

    def _require_no_debts(self) -> None:
        if self.terminal_energy:
            raise UnsupportedError(
                "Under an energy_budget whittle remembers what each terminal has used, which the "
                "solver cannot follow. Use evaluate."
            )

    def _whittles_cost(self, scenario: Scenario, of_aoi: bool = False) -> float:
        self._require_no_debts()
        limits = self._problem.limits
        if scenario.features:
            problem = JointProblem(scenario, limits, WhittleToSolve(scenario), of_aoi)
            return float(problem.solved()["mean"])
        return float(BaseJointProblem(scenario, limits, whittle=True).solved()["mean"])


def solve(
    scenario: ScenarioLike,
    tolerance: float | None = None,
    memory_gb: float = DEFAULT_MEMORY_GB,
    most_updates: float = MOST_UPDATES,
) -> Solution:
    """The least mean cost of scheduled access, to ``tolerance``, by relative value iteration.

    Under energy budgets it is the least within them, by a linear program.

    The tolerance is by default 1e-4, times the largest weight if that is below 1. Raises
    ``TooLargeError``, before allocating, if the work could take over ``memory_gb``, and also if it
    does not settle within ``most_updates`` updates of a state's value. For terminal
    models the default also follows their costs, where those vary by under 1 or by over 1,000.
    """
    scenario = Scenario.load(scenario).with_perfect_feedback()
    require_model(scenario, "the optimum")
    require_described(scenario, "solve")
    default = DEFAULT_TOLERANCE * min(1.0, max(scenario.weight))
    if scenario.terminal_model:
        spread = cost_size(scenario)
        default *= min(1.0, spread) * max(1.0, spread / 1000)
    finest = min(1e-9, default / 1e5 if scenario.terminal_model else default)
    limits = Limits(
        default if tolerance is None else real_number("tolerance", tolerance, finest),
        real_number("memory_gb", memory_gb, 0, 100, above=True),
        real_number("most_updates", most_updates, 1),
    )
    problem: BaseJointProblem | JointProblem | ModelProblem
    if scenario.terminal_model:
        problem = ModelProblem(scenario, limits._replace(caps_in_words="up to {:,} states each"))
    else:
        problem = (JointProblem if scenario.features else BaseJointProblem)(scenario, limits)
    found = problem.solved()
    size = tuple(found["caps"].tolist()), int(found["states"])
    solution = Solution(float(found["mean"]), float(found["error"]), *size, problem, found)
    warn_of_caps(f"The optimum of {scenario.name}", solution.capped)
    return solution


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
