"""The schedulers' counterparts for terminal models. Each is a score for every state."""

import numpy as np

from aoi_agents.agent.state_ranking import StateRanking, if_positive
from aoi_agents.baselines.scheduling.lagrange import price_knob
from aoi_agents.solvers.relaxation.bound import relax
from aoi_agents.solvers.relaxation.model_indices import index_tables
from aoi_agents.solvers.relaxation.model_subproblem import advantage_tables
from aoi_agents.tuning.knob import Knob
from aoi_gym import Scenario
from aoi_gym.support.errors import UnsupportedError, real_number
from aoi_gym.terminals.model import AOI_FIELD


class ModelWhittle(StateRanking):
    """Serves the highest exact Whittle index, or raises ``NotIndexableError``.

    It leaves a channel unused rather than serve an index of 0 or less, unless ``fill`` is 1.
    """

    def __init__(self, scenario: Scenario, fill: float = 0) -> None:
        fills, tables = bool(real_number("fill", 1 * fill, 0, 1)), index_tables(scenario)
        super().__init__(scenario, [x.clip(-1e290) if fills else if_positive(x) for x in tables])
        self.parameters = {"fill": 1} if fills else {}


class ModelLagrange(StateRanking):
    """Serves the largest advantage at this ``price`` for a transmission, if that is above 0."""

    def __init__(self, scenario: Scenario, price: float) -> None:
        price = real_number("price", price, 0)
        tables, table_of = advantage_tables(scenario, price)
        super().__init__(scenario, list(map(if_positive, tables)), table_of)
        self.parameters = {"price": price}

    @staticmethod
    def knobs(scenario: Scenario) -> dict[str, Knob]:
        return {"price": price_knob(scenario, relax(scenario).price)}


class ModelMaxAge(StateRanking):
    """Serves the largest ``weight * aoi``."""

    assumes = ("scheduler",)

    def __init__(self, scenario: Scenario) -> None:
        stack = scenario.model_stack
        if not stack.has_aoi:
            raise UnsupportedError(
                f"max-age needs a field called {AOI_FIELD} in every model, which {scenario.name} "
                "lacks. Use myopic."
            )
        super().__init__(scenario, stack.by_class(stack.column(AOI_FIELD)))


class ModelMyopic(StateRanking):
    """Serves whoever's expected cost in this slot falls most, and nobody whose cost would rise."""

    def __init__(self, scenario: Scenario) -> None:
        stack = scenario.model_stack
        savings = np.concatenate([x.arm.costs[0] - x.arm.costs[1] for x in stack.models])
        scores = np.where(stack.is_useful & (savings >= 0), savings, -np.inf)
        super().__init__(scenario, stack.by_class(scores))
