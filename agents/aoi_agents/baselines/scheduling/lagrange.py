"""Serve the terminal whose transmission has the largest advantage in the relaxed problem.

Each terminal is solved alone, at one price for a transmission. Its score is Q(idle) - Q(send): how
much a transmission lowers its future cost, the price aside. That needs no indexability.

Where energy has a price or a budget, the terminal also pays the relaxation's charge for each unit,
and that comes off its score. A budget's part of the charge follows the terminal's debt.
"""

import numpy as np

from aoi_agents.agent.budgets import Accounts, within_allowance
from aoi_agents.baselines.scheduling.tables import ScoreTable, TableAgent, are_all_base, base_axes
from aoi_agents.mdp.arm import built_in_arm, choose_truncation
from aoi_agents.mdp.fitted import design_model
from aoi_agents.mdp.terminal import TerminalClass, class_of_each_terminal, terminal_classes
from aoi_agents.mdp.time_scales import longest_inter_delivery_times
from aoi_agents.solvers.relaxation.base_subproblem import (
    base_subproblem,
    fill_advantages,
    solve_base,
)
from aoi_agents.solvers.relaxation.bound import energy_charges, relax, rough_price, saturated_price
from aoi_agents.solvers.relaxation.subproblem import LagrangianSubproblem
from aoi_agents.tuning.knob import Knob
from aoi_gym import Scenario
from aoi_gym.stages.spending import energy_terms
from aoi_gym.support.errors import real_number

_TOLERANCE = 1e-6  # Scores only need their order.
_MOST_CLASSES_EXACT = 8  # Beyond that many, a rough price is the centre of the tuner's grid.
# A debt of one transmission raises the charge by this share of what a transmission is worth. More
# makes the policy erratic, and less takes longer to settle than ``budget_settling`` allows.
_PULL = 0.05
_MOST_OWED = 100  # transmissions
_Key = tuple[
    TerminalClass, float, float
]  # the price for a weight of 1, and the inter-delivery time


def _advantages(key: _Key, max_states: float) -> ScoreTable:
    terminal, price, time = key
    truncation = choose_truncation(terminal, max(time, terminal.threshold(price)), max_states)
    arm = built_in_arm(terminal, truncation)
    problem = LagrangianSubproblem(arm)
    problem.solve(price, _TOLERANCE)
    return ScoreTable.of_arm(terminal, arm, problem.advantages())


def _base_advantages(key: _Key, max_states: float) -> ScoreTable:
    terminal, price, time = key
    ages, gains = base_axes(terminal, time)
    problem = base_subproblem(terminal, max(ages[-1] + gains[-1], terminal.threshold(price)))
    solve_base(problem, price)
    table = np.empty((len(ages), len(gains)))
    fill_advantages(problem, ages, gains, table)
    return ScoreTable(terminal, {"d": gains, "a": ages}, table.T)


class Lagrange(TableAgent):
    """``price`` is the charge for a transmission."""

    def __init__(self, scenario: Scenario, price: float) -> None:
        price, model = real_number("price", price, 0), design_model(scenario)
        prices = ((price + energy_charges(model)) / scenario.weight).tolist()
        times = longest_inter_delivery_times(model)
        keys = list(zip(class_of_each_terminal(model), prices, times.tolist(), strict=True))
        super().__init__(scenario, keys, _base_advantages if are_all_base(model) else _advantages)
        self.parameters, self.accounts = {"price": price}, dual_accounts(model)

    @staticmethod
    def knobs(scenario: Scenario) -> dict[str, Knob]:
        has_few = len(terminal_classes(scenario)[0]) <= _MOST_CLASSES_EXACT or are_all_base(
            scenario
        )
        price = relax(scenario).price if has_few else rough_price(scenario)
        return {"price": price_knob(scenario, price)}


def dual_accounts(scenario: Scenario) -> Accounts | None:
    """Make accounts whose charge is the price plus a multiplier that starts at the relaxation's.

    The multiplier rises with each unit that is used and falls with the budget, but not below 0.
    That is stochastic gradient ascent on the dual function, which rests where a budget is just met.
    """
    if not scenario.energy_budget:
        return within_allowance(scenario) if scenario.counts_energy else None
    terms, charges = energy_terms(scenario), energy_charges(scenario)
    worth = charges * terms.usual_use + usual_price(scenario, relax(scenario).price)
    pull = _PULL * worth / terms.usual_use**2 * terms.can_bind
    floor = (terms.price - charges) / np.where(terms.can_bind, pull, 1)
    ceiling = _MOST_OWED * terms.usual_use
    return within_allowance(scenario)._replace(
        base=charges, pull=pull, floor=floor, ceiling=ceiling
    )


def usual_price(scenario: Scenario, relaxed_price: float) -> float:
    """At light load the relaxation's price falls to 0, although terminals still queue."""
    return max(relaxed_price, saturated_price(scenario) / 8)


def price_knob(scenario: Scenario, relaxed_price: float) -> Knob:
    return Knob(usual_price(scenario, relaxed_price) * np.geomspace(1 / 4, 64, 13))
