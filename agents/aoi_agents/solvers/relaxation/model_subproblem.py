"""The Lagrangian subproblem of a terminal model, whose costs may have any size and sign."""

import functools
from collections.abc import Sequence

import numpy as np

from aoi_agents.mdp.caps import capped_shares
from aoi_agents.mdp.terminal import WeightedClass, weighted_models
from aoi_agents.solvers.relaxation.subproblem import LagrangianSubproblem
from aoi_gym import Scenario, TabularArm, TerminalModel
from aoi_gym.support.errors import UnsupportedError
from aoi_gym.support.threads import map_threads

_TOLERANCE = 1e-10
_MOST_STATES = 50_000_000  # over all classes: about 2 GB


def cost_unit(arm: TabularArm) -> float:
    """Return the size of its smaller costs. Below a hundredth of that, tolerances are absolute."""
    sizes = np.abs(arm.costs[arm.costs != 0])
    return float(np.quantile(sizes, 0.01, method="lower")) if len(sizes) else 1.0


@functools.lru_cache(maxsize=16)
def _unsolved(model: TerminalModel) -> LagrangianSubproblem:
    return LagrangianSubproblem(model.arm, cost_unit(model.arm))


def subproblem_of(model: TerminalModel) -> LagrangianSubproblem:
    return _unsolved(model).twin()


def solved_at(model: TerminalModel, price: float, charge: float = 0.0) -> LagrangianSubproblem:
    """``price`` is for a transmission and ``charge`` for a unit of energy, at a weight of 1."""
    problem = subproblem_of(model)
    problem.charge(charge * np.array(model.energy))
    problem.solve(price, _TOLERANCE)
    return problem


def advantage_tables(
    scenario: Scenario, price: float, charges: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray]:
    """Return each weighted class's advantages for a weight of 1, and each terminal's class."""
    classes, class_of = weighted_models(scenario)
    require_room(classes)

    def table_of(own: WeightedClass[TerminalModel]) -> np.ndarray:
        model, weight, _, first = own
        return solved_at(model, price / weight, charges[first] / weight).action_advantages()

    return map_threads(table_of, classes), class_of


def require_room(classes: Sequence[WeightedClass[TerminalModel]]) -> None:
    """Terminals of one model are solved once for each weight that they have."""
    if (states := sum(each.terminal.n_states for each in classes)) > _MOST_STATES:
        raise UnsupportedError(
            f"The {len(classes):,} pairs of a model and a weight have {states:,} states, over the "
            f"limit of {_MOST_STATES:,}. Round the weights to fewer values."
        )


def caps_that_matter(model: TerminalModel, solved: LagrangianSubproblem) -> dict[str, float]:
    """Return them as ``capped_shares`` does, under the policy that was last found."""
    return capped_shares(model, lambda values: solved.evaluate(model.table.expected(values))[0])
