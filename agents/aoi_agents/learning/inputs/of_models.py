"""Version 3 of the inputs, for terminal models. They are a table, with a row for each state.

A field is scaled by its median and its spread over the states that ``visits_of`` finds, and comes
both nearly as it is and as a logarithm. A field with few values also has a flag for each. The other
inputs are the slot's expected cost for each action, the terminal's class and its weight. Saved
weights depend on every constant here, so none may change.
"""

import functools

import numpy as np
import torch
from torch import Tensor

from aoi_agents.learning.inputs.interface import NEVER, OWN_TRAITS, Inputs, Reading, trait_table
from aoi_agents.mdp.time_scales import best_shares
from aoi_agents.mdp.visits import MIDDLE, visits_of
from aoi_gym import Scenario
from aoi_gym.spaces import Spaces

_FIRST_STATE, _FIXED = OWN_TRAITS, OWN_TRAITS + 1  # traits; those from the second on are inputs
_MOST_VALUES, _LOWEST_VALUES = 64, 4  # A field with more values has flags for its lowest only.
_MOST_CLASSES = 16  # that have a flag
_LINEAR = 3.0  # deviations, past which an input grows as a logarithm
_UNDISTORTED = 3.0  # times the widest usual distance of a cost from the median


def _state_shares(scenario: Scenario) -> np.ndarray:
    """Return ``[state]``, of which each class has an equal part."""
    visits = visits_of(scenario)
    return np.concatenate([each.shares for each in visits]) / len(visits)


def _squashed(deviations: np.ndarray) -> np.ndarray:
    return _LINEAR * np.arcsinh(deviations / _LINEAR)


def _standardized(values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Centre on the median, and scale by the mean distance from it, without the rarest 1%."""
    middle = np.quantile(values, MIDDLE, weights=shares, method="inverted_cdf")
    distances = np.abs(values - middle)
    most = np.quantile(distances, 0.99, weights=shares, method="inverted_cdf")
    spread = np.minimum(distances, most) @ shares or distances.max() or 1
    return _squashed((values - middle) / spread / 1.5)


def field_sizes(scenario: Scenario) -> np.ndarray:
    """Return each column's usual size, by which an MLP's observation is divided."""
    sizes = _state_shares(scenario) @ np.abs(scenario.model_stack.rows)
    return np.where(sizes > 1e-30, sizes, 1)


def training_costs(scenario: Scenario) -> np.ndarray:
    """Return ``[action, state]``: the expected cost, less its model's median.

    Far past the usual costs it grows only as a logarithm. An untrained policy meets such states,
    and an exponential cost there would drown all else that there is to learn.
    """
    parts = []
    for model, visits in zip(scenario.model_stack.models, visits_of(scenario), strict=True):
        costs, limit = model.arm.costs - visits.usual_cost, _UNDISTORTED * visits.widest_spread
        excess = np.maximum(np.abs(costs) / limit, 1)
        parts.append(costs / excess * (1 + np.log(excess)))
    return np.hstack(parts)


@functools.lru_cache(maxsize=8)
def _table(scenario: Scenario) -> np.ndarray:
    stack, shares = scenario.model_stack, _state_shares(scenario)
    smooth, flags = [], []
    for name in stack.columns:
        values = stack.column(name)
        distinct = np.unique(values)
        step = distinct[1] - distinct[0] if len(distinct) > 1 else 1
        logarithms = np.log1p((values - distinct[0]) / step)
        smooth += [_standardized(values, shares), _standardized(logarithms, shares)]
        flags += [
            values == x
            for x in distinct[: None if len(distinct) <= _MOST_VALUES else _LOWEST_VALUES]
        ]
    class_of = np.repeat(np.arange(len(stack.models)), np.diff(stack.first_state))
    spreads = np.array([each.cost_spread for each in visits_of(scenario)])[class_of]
    idle, send = training_costs(scenario) / spreads / 2
    flags += [class_of == k for k in range(min(len(stack.models), _MOST_CLASSES))]
    costs = [_squashed(idle), _squashed(idle - send)]
    return np.column_stack([each.astype(np.float32) for each in (*smooth, *flags, *costs)])


def _worths(scenario: Scenario) -> np.ndarray:
    """Return about how much each terminal's cost varies over its wait for a turn."""
    spreads = np.array([each.cost_spread for each in visits_of(scenario)])
    return spreads[scenario.model_stack.class_of] * scenario.weight / best_shares(scenario)


class ModelInputs(Inputs):
    """A terminal's row is its state's number. A last input marks a terminal that transmits."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario.columns())
        self._stack, self._table = scenario.model_stack, _table(scenario)
        self._guards = np.where(self._stack.is_useful, 0, NEVER).astype(np.float32)
        self.count = self._table.shape[1] + 3

    def traits(self, scenario: Scenario) -> np.ndarray:
        weight, worth = np.log(scenario.weight), _worths(scenario)
        own = [self._stack.offsets, weight - weight.mean(), np.log(worth / worth.mean()).clip(-5)]
        return trait_table(scenario.n_terminals, worth / worth.mean(), own)

    def caps(self, scenario: Scenario) -> np.ndarray:
        last_states = np.diff(self._stack.first_state)[self._stack.class_of] - 1
        return last_states[:, None].astype(np.float32)

    def lowest(self, spaces: Spaces) -> np.ndarray:
        return np.zeros(1, np.float32)

    def reward_unit(self, scenario: Scenario) -> float:
        return float(_worths(scenario).mean())

    def rows_of(self, observations: Tensor) -> Tensor:
        states = self._stack.states_of(observations.cpu().numpy())
        return torch.from_numpy(states[..., None].astype(np.float32)).to(observations.device)

    def read(self, rows: Tensor, traits: Tensor, with_outcomes: bool) -> Reading:
        """What a transmission leads to is not told, so DQN learns its value from that mark."""
        own = traits.cpu().numpy()
        states = (rows.cpu().numpy()[:, 0] + own[:, _FIRST_STATE]).astype(np.int64)
        inputs = np.empty((1 + with_outcomes, len(states), self.count), np.float32)
        inputs[..., :-3], inputs[..., -3:-1] = self._table[states], own[:, _FIXED:]
        inputs[..., -1] = np.arange(len(inputs))[:, None]
        found = inputs, np.ones((1 * with_outcomes, len(states)), np.float32), self._guards[states]
        return Reading(*(torch.from_numpy(each).to(rows.device) for each in found))
