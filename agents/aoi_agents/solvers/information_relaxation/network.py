"""``Network``: the arms of all terminals, with one numbering of their states."""

import math
from collections.abc import Sequence

import numpy as np

from aoi_agents.mdp.arm import built_in_arm, choose_truncation, count_states, states_for_each
from aoi_agents.mdp.terminal import TerminalClass, weighted_classes, weighted_models
from aoi_agents.mdp.time_scales import SETTLING, longest_inter_delivery_times, timescale
from aoi_agents.mdp.truncation import Truncation, age_cap
from aoi_agents.mdp.visits import model_settling, visits_of
from aoi_agents.solvers.information_relaxation.coupling import with_a_draw_for_success
from aoi_agents.solvers.relaxation.bound import energy_charges
from aoi_agents.solvers.relaxation.model_subproblem import cost_unit
from aoi_agents.solvers.relaxation.subproblem import LagrangianSubproblem
from aoi_gym import Scenario
from aoi_gym.support.errors import UnsupportedError
from aoi_gym.terminals import TabularArm
from aoi_gym.terminals.arm import IDLE_ACTION
from aoi_gym.terminals.table import USUAL_ENERGY

_MOST_STATES = 3e6  # The penalty's tables take about 200 bytes for each.


class Network:
    """Terminals that share ``channels``. Those of one class have the same arm and weight.

    Attributes:
        class_of: Each terminal's class.
        first_state: The number of each class's first state, and last the number of all.
        timescale: The slots within which a terminal about forgets its state.
        warmup: The slots before a path's first layer, by which the start must be forgotten.
        period: Of the arms whose first state is fixed. A path begins anywhere in that cycle.
    """

    tolerance = 1e-5  # of the values. Any give a valid bound.

    def __init__(
        self,
        arms: Sequence[TabularArm],
        weights: Sequence[float],
        class_of: np.ndarray,
        channels: int,
        timescale: float,
    ) -> None:
        self.arms, self._weights, self.class_of = arms, weights, class_of
        self.channels, self.timescale = channels, timescale
        self.n_actions = max(arm.n_actions for arm in arms)
        self.first_state = np.cumsum([0, *(arm.n_states for arm in arms)])
        self.warmup, self.period = math.ceil(SETTLING * timescale), 1
        self._subproblems = [self._subproblem(arm) for arm in arms]

    def _subproblem(self, arm: TabularArm) -> LagrangianSubproblem:
        return LagrangianSubproblem(arm)

    def _stacked(self, tables: Sequence[np.ndarray]) -> np.ndarray:
        """Join each arm's ``[action, state]``. An action that is lacking or not allowed idles."""
        joined = np.empty((self.first_state[-1], self.n_actions))
        for arm, table, first in zip(self.arms, tables, self.first_state, strict=False):
            own = joined[first : first + arm.n_states].T
            own[:] = table[IDLE_ACTION]
            np.copyto(own[: arm.n_actions], table, where=arm.allowed)
        return joined

    @property
    def costs(self) -> np.ndarray:
        """``[state, action]``: the slot's expected cost, with its weight."""
        return self._stacked([w * x.costs for x, w in zip(self.arms, self._weights, strict=True)])

    def values(self, price: float) -> np.ndarray:
        """Return V, ``[state]``, of a terminal that is alone and pays ``price`` to transmit."""
        parts = []
        for problem, weight in zip(self._subproblems, self._weights, strict=True):
            problem.solve(price / weight, self.tolerance)
            parts.append(weight * problem.values())
        return np.concatenate(parts)

    def expected(self, function: np.ndarray) -> np.ndarray:
        """Return ``[state, action]``: the mean of any function of the state, in the next slot."""
        parts = np.split(function, self.first_state[1:-1])
        return self._stacked([arm.expected(x) for arm, x in zip(self.arms, parts, strict=True)])


class _ModelNetwork(Network):
    """A model's costs may span many powers of ten, and its first state is fixed."""

    tolerance = 1e-12

    def __init__(self, scenario: Scenario, charges: np.ndarray) -> None:
        (classes, class_of), visits = weighted_models(scenario), visits_of(scenario)
        if not all(each.is_settled for each in visits):
            raise UnsupportedError("A model does not forget its start.")
        split = {
            model: with_a_draw_for_success(model.arm) if model.n_actions == 2 else model.arm
            for model in scenario.model_stack.models
        }
        arms = [
            split[model].with_charges(charges[first] / weight * np.array(model.energy))
            for model, weight, _, first in classes
        ]
        weights = [x.weight for x in classes]
        super().__init__(arms, weights, class_of, scenario.channels, timescale(scenario))
        self.warmup = max(self.warmup, model_settling(scenario))
        self.period = math.lcm(*(each.period for each in visits))

    def _subproblem(self, arm: TabularArm) -> LagrangianSubproblem:
        return LagrangianSubproblem(arm, cost_unit(arm))

    @property
    def costs(self) -> np.ndarray:
        """They err upwards by a rounding, or a huge cost's would be a schedule's windfall."""
        return (costs := super().costs) + 1e-9 * np.abs(costs)


def _truncation(terminal: TerminalClass, time: float, max_states: float) -> Truncation:
    """Keep every age up to a cap if there is room. Rounding ages at random would loosen the bound.

    Cutting off a tail of e^-12 loses far less than the bound's interval.
    """
    tail_probability = math.exp(-10 - 2 * max(terminal.power, 1))
    dense = Truncation.at(age_cap(terminal, time, tail_probability), tail_probability)
    if count_states(terminal, dense) > max_states and terminal.power <= 1:
        return choose_truncation(terminal, time, max_states)
    return dense


def network_of(scenario: Scenario, price: float, most_states: float) -> Network:
    """Raise ``UnsupportedError`` if its arms would have over ``most_states`` in all.

    Their costs include the relaxation's charges for energy.
    """
    charges = energy_charges(scenario)
    if scenario.terminal_model:
        if sum(x.terminal.n_states for x in weighted_models(scenario)[0]) > min(
            most_states, _MOST_STATES
        ):
            raise UnsupportedError("The models have too many states.")
        return _ModelNetwork(scenario, charges)
    (classes, class_of), times = weighted_classes(scenario), longest_inter_delivery_times(scenario)
    most_states, truncated = min(most_states, _MOST_STATES), []
    each = min(states_for_each(len(classes)), most_states / len(classes) / 2)
    for terminal, weight, _, first in classes:
        time = max(times[first], terminal.threshold((price + charges[first]) / weight))
        truncated.append((terminal, _truncation(terminal, time, each)))
    if sum(count_states(*x) for x in truncated) > most_states:
        raise UnsupportedError("The terminals have too many states.")
    arms = [
        built_in_arm(*own).with_charges(charges[x.first] / x.weight * np.array(USUAL_ENERGY))
        for own, x in zip(truncated, classes, strict=True)
    ]
    return Network(
        arms, [x.weight for x in classes], class_of, scenario.channels, timescale(scenario)
    )
