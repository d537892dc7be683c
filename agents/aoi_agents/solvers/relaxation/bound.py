"""Whittle's relaxation: a lower bound on every policy's mean cost, for any number of terminals.

Ask for K transmissions a slot only on average, and charge a price for each instead. Terminals then
decide alone, each by its Lagrangian subproblem. With g_n the least mean cost of terminal n,

    N * optimum >= L(price) = sum of g_n(price) - K * price,    for every price >= 0.

The bound is the largest L / N. The *dual function* L is concave, and its slope is the terminals'
total rate of transmissions less K. Any price gives a bound, so the search first finds a good one on
small arms, and then needs only a few on large ones.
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
from aoi_agents.mdp.visits import visits_of
from aoi_agents.solvers.relaxation.base_subproblem import base_subproblem, solve_base
from aoi_agents.solvers.relaxation.model_subproblem import (
    caps_that_matter,
    require_room,
    solved_at,
    subproblem_of,
)
from aoi_agents.solvers.relaxation.price_search import Tangent, maximize
from aoi_agents.solvers.relaxation.subproblem import LagrangianSubproblem, UnsettledError
from aoi_agents.support.progress import task
from aoi_gym import Scenario
from aoi_gym.scenario import ScenarioLike
from aoi_gym.support.threads import map_threads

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
    price = relax(scenario).price * 1.001
    return largest(
        caps_that_matter(model, solved_at(model, price / weight))
        for model, weight, *_ in weighted_models(scenario)[0]
        if model.table.capped_fields()
    )


def saturated_price(scenario: Scenario) -> float:
    """Return about the best price if every terminal always had a fresh packet.

    Under the linear cost a terminal then sends in a share ``sqrt(weight / (2 p price))`` of the
    slots, and those shares must sum to K.
    """
    if scenario.terminal_model:  # A transmission saves about a round's excess cost.
        spreads = np.array([each.cost_spread for each in visits_of(scenario)])
        savings = spreads[scenario.model_stack.class_of] * scenario.weight
        return float(savings.min()) * scenario.n_terminals / scenario.channels
    if scenario.is_linear:
        needs = np.sqrt(np.divide(scenario.weight, scenario.success_prob))
        return float((needs.sum() / scenario.channels) ** 2 / 2)
    times, (classes, _) = mean_inter_delivery_times(scenario), weighted_classes(scenario)
    return min(each.weight * each.terminal.price(times[each.first]) for each in classes)


@functools.lru_cache(maxsize=64)
def relax(scenario: Scenario) -> Relaxation:
    """Return the bound, and the price that gives it."""
    if scenario.terminal_model:
        return _search(scenario, saturated_price(scenario), 2, _MODEL_TOLERANCE, is_rough=False)
    if all(each.terminal.is_base for each in weighted_classes(scenario)[0]):
        return _search(scenario, saturated_price(scenario), 2, _BASE_TOLERANCE, is_rough=False)
    guess = rough_price(scenario)
    return _search(scenario, guess, _FIRST_STEP, _TOLERANCE, is_rough=False)


@functools.lru_cache(maxsize=64)
def rough_price(scenario: Scenario) -> float:
    """Return the relaxation's price to a few percent."""
    return _search(scenario, saturated_price(scenario), 2, _ROUGH_TOLERANCE, is_rough=True).price


def _solvers(
    scenario: Scenario, tolerance: float, is_rough: bool
) -> tuple[Sequence[WeightedClass], list[Callable[[float], tuple[float, float]]]]:
    """Return the classes, and for each what gives its least cost and its rate at a price."""
    if scenario.terminal_model:
        require_room(models := weighted_models(scenario)[0])
        problems = (subproblem_of(each.terminal) for each in models)
        return models, [functools.partial(_solve_model, each, tolerance) for each in problems]
    classes = weighted_classes(scenario)[0]
    room = _MOST_STATES_KEPT / len(classes) if len(classes) > 1 else np.inf
    return classes, [
        functools.partial(_solve_base_terminal, each.terminal)
        if each.terminal.is_base
        else _ExtendedTerminal(each.terminal, tolerance, is_rough, room)
        for each in classes
    ]


def _search(
    scenario: Scenario, guess: float, factor: float, tolerance: float, is_rough: bool
) -> Relaxation:
    (classes, solvers), channels = _solvers(scenario, tolerance / 10, is_rough), scenario.channels

    def tangent_of_class(price: float, number: int) -> np.ndarray:
        _, weight, size, _ = classes[number]
        cost, rate = solvers[number](price / weight)
        progress.advance()
        return size * np.array([weight * cost, rate])

    def tangent_at(price: float) -> Tangent:
        parts = map_threads(functools.partial(tangent_of_class, price), range(len(classes)))
        cost, rate = np.sum(parts, axis=0).tolist()
        return Tangent(price, cost - channels * price, rate - channels)

    with task(f"Bounding {scenario.name}", _USUAL_PRICES * len(classes)) as progress:
        if channels >= scenario.n_terminals or not guess:  # Nobody competes, so it is free.
            best = tangent_at(0.0)
        else:
            best = maximize(tangent_at, guess, factor, tolerance)
    return Relaxation(best.value / scenario.n_terminals, best.price)


def _solve_model(
    problem: LagrangianSubproblem, tolerance: float, price: float
) -> tuple[float, float]:
    return problem.solve(price, tolerance) - problem.error, problem.transmission_rate()


def _solve_base_terminal(terminal: TerminalClass, price: float) -> tuple[float, float]:
    """Return its least mean cost, and its rate of transmissions as that cost's slope."""
    step = 1e-6 * (price + terminal.success)  # far above the solver's error, and below most kinks
    problem = base_subproblem(terminal, terminal.threshold(price + step))
    cost = solve_base(problem, float(price))
    return cost, (solve_base(problem, price + step) - cost) / step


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
