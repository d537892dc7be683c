"""Whittle's relaxation: a lower bound on every policy's mean cost, for any number of terminals.

Ask for K transmissions a slot only on average, and charge a price for each instead. Terminals then
decide alone, each by its Lagrangian subproblem. With g_n the least mean cost of terminal n,

    N * optimum >= L(price) = sum of g_n(price) - K * price,    for every price >= 0.

The bound is the largest L / N. The *dual function* L is concave, and its slope is the terminals'
total rate of transmissions less K. Any price gives a bound, so the search first finds a good one on
small arms, and then needs only a few on large ones.

A terminal that has an energy budget keeps it in its own problem. See ``budget``.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from aoi_agents.mdp.arm import USUAL_STATES, built_in_arm, choose_truncation, count_states
from aoi_agents.mdp.caps import largest, warn_of_caps
from aoi_agents.mdp.fitted import require_model
from aoi_agents.mdp.terminal import (
    TerminalClass,
    WeightedClass,
    have_locked_cycles,
    locked_cycles_error,
    require_described,
    weighted_classes,
    weighted_models,
)
from aoi_agents.mdp.time_scales import mean_inter_delivery_times
from aoi_agents.mdp.visits import cost_spreads
from aoi_agents.solvers.relaxation.base_subproblem import base_subproblem, solve_base
from aoi_agents.solvers.relaxation.budget import BudgetedTerminal, Usage
from aoi_agents.solvers.relaxation.model_subproblem import (
    caps_that_matter,
    require_room,
    solved_at,
    subproblem_of,
)
from aoi_agents.solvers.relaxation.price_search import Tangent, maximize
from aoi_agents.solvers.relaxation.subproblem import LagrangianSubproblem, UnsettledError
from aoi_agents.support.progress import task
from aoi_gym import Scenario, TerminalModel
from aoi_gym.scenario import ScenarioLike
from aoi_gym.stages.spending import energy_terms
from aoi_gym.support.threads import map_threads
from aoi_gym.terminals.table import USUAL_ENERGY

ROUGH_STATES = 1e4  # An arm of this size gives the price to a few percent, in milliseconds.
# These are relative to the dual function. Base terminals are so quick that they get more digits.
_ROUGH_TOLERANCE, _TOLERANCE, _BASE_TOLERANCE = 1e-4, 1e-6, 1e-11
_MODEL_TOLERANCE = 1e-9
_FIRST_STEP = 1.02  # from the rough price
_MOST_STATES_KEPT = 4e6  # over all classes, from one price to the next: about a gigabyte
_USUAL_PRICES = 10  # that a search tries


class Relaxation(NamedTuple):
    bound: float
    price: float
    multipliers: np.ndarray  # [terminal] of its energy budget, for a unit; 0 if that does not bind


def lower_bound(scenario: ScenarioLike) -> float:
    """A mean cost that no policy can go below, in any access mode."""
    scenario = Scenario.load(scenario)
    require_model(scenario, "a lower bound")
    require_described(scenario, "lower_bound")
    warn_of_caps(f"The bound on {scenario.name}", caps_in_relaxation(scenario))
    return relax(scenario).bound


@functools.lru_cache(maxsize=64)
def caps_in_relaxation(scenario: Scenario) -> dict[str, float]:
    """Return the caps that matter to it, under the laziest policy that is best at its price."""
    if not scenario.terminal_model:
        return {}
    price, charges = relax(scenario).price * 1.001, energy_charges(scenario) * 1.001
    return largest(
        caps_that_matter(model, solved_at(model, price / weight, charges[first] / weight))
        for model, weight, _, first in weighted_models(scenario)[0]
        if model.table.capped_fields()
    )


def energy_charges(scenario: Scenario, is_rough: bool = False) -> np.ndarray:
    """Return what each terminal pays for a unit of energy: its price, and its multiplier."""
    prices = energy_terms(scenario).price
    if not scenario.energy_budget:
        return prices
    return prices + (_relax_roughly if is_rough else relax)(scenario).multipliers


def saturated_price(scenario: Scenario) -> float:
    """Return about the best price if every terminal always had a fresh packet.

    Under the linear cost a terminal then sends in a share ``sqrt(weight / (2 p price))`` of the
    slots, and those shares must sum to K.
    """
    if scenario.terminal_model:  # A transmission saves about a round's excess cost.
        savings = cost_spreads(scenario)[scenario.model_stack.class_of] * scenario.weight
        return float(savings.min()) * scenario.n_terminals / scenario.channels
    if not (scenario.age_power or scenario.deadline):
        needs = np.sqrt(np.divide(scenario.weight, scenario.success_prob))
        return float((needs.sum() / scenario.channels) ** 2 / 2)
    times, (classes, _) = mean_inter_delivery_times(scenario), weighted_classes(scenario)
    return min(each.weight * each.terminal.price(times[each.first]) for each in classes)


@functools.lru_cache(maxsize=64)
def relax(scenario: Scenario) -> Relaxation:
    """Return the bound, and the price and the multipliers that give it."""
    if scenario.terminal_model:
        return _search(scenario, None, _MODEL_TOLERANCE, is_rough=False)
    if all(each.terminal.is_base for each in weighted_classes(scenario)[0]):
        return _search(scenario, None, _BASE_TOLERANCE, is_rough=False)
    return _search(scenario, _relax_roughly(scenario), _TOLERANCE, is_rough=False)


@functools.lru_cache(maxsize=64)
def _relax_roughly(scenario: Scenario) -> Relaxation:
    return _search(scenario, None, _ROUGH_TOLERANCE, is_rough=True)


def rough_price(scenario: Scenario) -> float:
    """Return the relaxation's price to a few percent."""
    return _relax_roughly(scenario).price


def _solvers(
    scenario: Scenario, tolerance: float, is_rough: bool
) -> tuple[Sequence[WeightedClass], np.ndarray, list[Callable[[float, float], Usage]]]:
    """Return the classes, each terminal's, and for each what solves it at a price and a charge."""
    if scenario.terminal_model:
        models, class_of = weighted_models(scenario)
        require_room(models)
        own = ((each.terminal, subproblem_of(each.terminal), tolerance) for each in models)
        return models, class_of, [functools.partial(_solve_model, *each) for each in own]
    classes, class_of = weighted_classes(scenario)
    room = _MOST_STATES_KEPT / len(classes) if len(classes) > 1 else np.inf
    solvers = (
        functools.partial(_solve_base_terminal, each.terminal)
        if each.terminal.is_base
        else _ExtendedTerminal(each.terminal, tolerance, is_rough, room)
        for each in classes
    )
    return classes, class_of, [functools.partial(_solve_built_in, each) for each in solvers]


def _search(
    scenario: Scenario, rough: Relaxation | None, tolerance: float, is_rough: bool
) -> Relaxation:
    """Maximize the dual function, from a ``rough`` maximum if there is one."""
    classes, class_of, solvers = _solvers(scenario, tolerance / 10, is_rough)
    terms, channels, usual = energy_terms(scenario), scenario.channels, saturated_price(scenario)
    terminals, multipliers = [], dict[float, np.ndarray]()
    units, budgets = terms.usual_use, np.where(terms.can_bind, terms.budget, np.inf)
    for solve, (terminal, weight, _, n) in zip(solvers, classes, strict=True):
        guess = (rough and rough.multipliers[n]) or usual / units[n]
        own = terms.price[n] / weight, budgets[n], guess / weight, tolerance
        terminals.append(BudgetedTerminal(solve, getattr(terminal, "energy", USUAL_ENERGY), *own))

    def tangent_of_class(price: float, number: int) -> list[float]:
        _, weight, size, _ = classes[number]
        cost, rate, _, multiplier = terminals[number](price / weight)
        progress.advance()
        return [size * weight * cost, size * rate, weight * multiplier]

    def tangent_at(price: float) -> Tangent:
        parts = map_threads(functools.partial(tangent_of_class, price), range(len(classes)))
        costs, rates, multipliers[price] = np.array(parts).T
        return Tangent(price, float(costs.sum()) - channels * price, float(rates.sum()) - channels)

    guess, factor = (rough.price, _FIRST_STEP) if rough else (usual, 2)
    with task(f"Bounding {scenario.name}", _USUAL_PRICES * len(classes)) as progress:
        if channels >= scenario.n_terminals or not guess:  # Nobody competes, so it is free.
            best = tangent_at(0.0)
        else:
            best = maximize(tangent_at, guess, factor, tolerance)
    bound = best.value / scenario.n_terminals
    return Relaxation(bound, best.price, multipliers[best.price][class_of])


def _solve_model(
    model: TerminalModel,
    problem: LagrangianSubproblem,
    tolerance: float,
    price: float,
    charge: float,
) -> Usage:
    energy = np.array(model.energy)
    problem.charge(charge * energy)
    cost, rate = problem.solve(price, tolerance) - problem.error, problem.transmission_rate()
    if model.n_actions > 2:
        return Usage(cost, rate, problem.evaluate(energy[:, None])[0])
    return Usage(cost, rate, energy[0] + rate * (energy[1] - energy[0]))


def _solve_built_in(
    solve: Callable[[float], tuple[float, float]], price: float, charge: float
) -> Usage:
    """Its transmission uses one unit of energy."""
    cost, rate = solve(price + charge)
    return Usage(cost, rate, rate)


def _solve_base_terminal(terminal: TerminalClass, price: float) -> tuple[float, float]:
    """Return its least mean cost, and its rate of transmissions as that cost's slope."""
    step = 1e-6 * (price + terminal.success)  # far above the solver's error, and below most kinks
    problem = base_subproblem(terminal, terminal.threshold(price + step))
    cost = solve_base(problem, float(price))
    return cost, (solve_base(problem, float(price + step)) - cost) / step


class _ExtendedTerminal:
    """Solves one class at any price. It keeps an arm of up to ``room`` states while that suits."""

    def __init__(
        self, terminal: TerminalClass, tolerance: float, is_rough: bool, room: float
    ) -> None:
        self._terminal, self._tolerance = terminal, tolerance
        self._is_rough, self._room = is_rough, room
        self._kept: LagrangianSubproblem | None = None
        self._longest_time = 0.0  # the inter-delivery time that the kept arm was made for

    def __call__(self, price: float) -> tuple[float, float]:
        """Return its least mean cost, which errs low, and its rate of transmissions."""
        problem = self._problem_for(max(self._terminal.threshold(price), 2))
        try:
            cost = problem.solve(price, self._tolerance)
        except UnsettledError:
            if have_locked_cycles([self._terminal]):
                raise locked_cycles_error("least cost") from None
            raise
        return max(cost - problem.error, 0.0), problem.transmission_rate()

    def _problem_for(self, time: float) -> LagrangianSubproblem:
        if self._kept and self._longest_time / 4 < time <= self._longest_time:
            return self._kept
        # The rough search may double the price, and the fine one raises it by a few percent.
        self._kept, self._longest_time = None, time * (1.5 if self._is_rough else 1.1)
        states = ROUGH_STATES if self._is_rough else USUAL_STATES
        truncation = choose_truncation(self._terminal, self._longest_time, states, self._is_rough)
        problem = LagrangianSubproblem(built_in_arm(self._terminal, truncation))
        if count_states(self._terminal, truncation) <= self._room:
            self._kept = problem
        return problem
