"""``aoi-gym solve``."""

import functools
import math
import warnings
from dataclasses import dataclass, field

from aoi_agents.cli.scenario_flags import ScenarioFlags
from aoi_agents.mdp.visits import cost_size
from aoi_agents.solvers.information_relaxation.bound import tight_bound
from aoi_agents.solvers.information_relaxation.shipped import shipped_bound
from aoi_agents.solvers.optimum.limits import DEFAULT_MEMORY_GB
from aoi_agents.solvers.optimum.solver import solve
from aoi_agents.solvers.relaxation.bound import lower_bound
from aoi_agents.support.progress import say
from aoi_gym.support.errors import UnsupportedError

# The solver's advice has Python's names. Earlier phrases here go before later ones.
_FLAGS_FOR_NAMES = {
    "tight_bound or lower_bound": "a bound (--bound-seconds gives the tight one)",
    "lower_bound": "the lower bound",
    "memory_gb": "--memory-gb",
    "raise tolerance": "raise --tolerance",
}


def _for_the_command_line(advice: str) -> str:
    for name, flag in _FLAGS_FOR_NAMES.items():
        advice = advice.replace(name, flag)
    return advice


@dataclass(frozen=True)
class Solve:
    """Print a scenario's lower bound, its exact optimum and whittle's exact mean cost.

    Example: aoi-gym solve --n-terminals 4 --arrival-rate 0.5 --tolerance 1e-3
    """

    scenario: str | None = None
    """A TOML file or a built-in name. The default is trio, unless flags describe a scenario."""
    tolerance: float | None = None
    """The error allowed in the mean cost. By default 1e-4, or less if every weight is below 1."""
    memory_gb: float = DEFAULT_MEMORY_GB
    """A problem that could need more memory is refused."""
    bound_seconds: float = 0
    """One core's time for the tight bound. That of a built-in scenario is printed anyway."""
    network: ScenarioFlags = field(default_factory=ScenarioFlags)

    def run(self) -> None:
        scenario = self.network.applied_to(
            self.scenario or (None if self.network.given else "trio")
        )
        show = functools.partial(say, stderr=False)
        size = max(scenario.weight) * (cost_size(scenario) if scenario.terminal_model else 1)
        digits = f".{5 + max(0, -math.floor(math.log10(size)))}f"
        try:
            show(f"Lower bound  {lower_bound(scenario):{digits}}")
            bound = shipped_bound(scenario, self.bound_seconds)
            if self.bound_seconds and not bound:
                bound = tight_bound(scenario, seconds=self.bound_seconds)
            if bound and (bound.ci95 or self.bound_seconds):
                show(f"Tight bound  {bound.mean:{digits}} ± {bound.ci95:.1e}")
        except UnsupportedError as error:
            warnings.warn(f"There is no lower bound. {error}", stacklevel=1)
        try:
            solution = solve(scenario, self.tolerance, self.memory_gb)
        except UnsupportedError as error:
            raise UnsupportedError(_for_the_command_line(str(error))) from None
        show(
            f"Optimum      {solution.mean_cost:{digits}} ± {solution.error:.1e}  "
            f"({solution.states:,} states, with {solution.size})"
        )
        if energy := solution.terminal_energy:
            show(f"Its energy   {', '.join(f'{each:.4g}' for each in energy)}")
            return  # Under a budget whittle's cost can only be simulated.
        try:
            show(f"Whittle      {solution.whittle_cost:{digits}}")
        except UnsupportedError as error:
            warnings.warn(f"Whittle's exact cost is unknown. {error}", stacklevel=1)
