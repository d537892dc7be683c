"""The schedulers' counterparts for terminal models. Each is a score for every state."""

import numpy as np

from aoi_agents.agent.state_ranking import StateRanking, if_positive
from aoi_agents.baselines.scheduling.lagrange import dual_accounts, price_knob
from aoi_agents.mdp.one_slot import savings_of
from aoi_agents.solvers.relaxation.bound import energy_charges, relax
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
        tables = [x.clip(-1e290) if fills else if_positive(x) for x in tables]
        super().__init__(scenario, tables, are_savings=not fills)
        self.parameters = {"fill": 1} if fills else {}


class ModelLagrange(StateRanking):
    """Serves the largest advantage at this ``price`` for a transmission, if that is above 0."""

    def __init__(self, scenario: Scenario, price: float) -> None:
        price = real_number("price", price, 0)
        tables, table_of = advantage_tables(scenario, price, energy_charges(scenario))
        super().__init__(scenario, list(map(if_positive, tables)), table_of, are_savings=True)
        self.parameters, self.accounts = {"price": price}, dual_accounts(scenario)

    @staticmethod
    def knobs(scenario: Scenario) -> dict[str, Knob]:
        return {"price": price_knob(scenario, relax(scenario).price)}


class ModelMaxAge(StateRanking):
    """Serves the largest ``weight * aoi``, with its action that saves most in this slot."""

    assumes = ("scheduler",)

    def __init__(self, scenario: Scenario) -> None:
        stack = scenario.model_stack
        if not stack.has_aoi:
            raise UnsupportedError(
                f"max-age needs a field called {AOI_FIELD} in every model, which {scenario.name} "
                "lacks. Use myopic."
            )
        tables = [
            np.where(savings == savings.max(axis=0), ages, -np.inf)
            for ages, savings in zip(
                stack.by_class(stack.column(AOI_FIELD)), savings_of(scenario), strict=True
            )
        ]
        super().__init__(scenario, tables)


class ModelMyopic(StateRanking):
    """Serves whoever's expected cost in this slot falls most, and nobody whose cost would rise."""

    def __init__(self, scenario: Scenario) -> None:
        stack = scenario.model_stack
        tables = [
            np.where(is_useful[1 : len(savings) + 1] & (savings >= 0), savings, -np.inf)
            for is_useful, savings in zip(
                stack.by_class(stack.is_useful), savings_of(scenario), strict=True
            )
        ]
        super().__init__(scenario, tables, are_savings=True)
