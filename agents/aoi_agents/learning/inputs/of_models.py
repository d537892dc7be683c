"""Version 3 of the inputs, for terminal models. They are a table, with a row for each state.

A field is scaled by its median and its spread over the states that ``visits_of`` finds, and comes
both nearly as it is and as a logarithm. A field with few values also has a flag for each. The other
inputs are the slot's expected cost for each action, the terminal's class and its weight. Saved
weights depend on every constant here, so none may change.

Where models have several actions, the network sees each pair of a terminal and an action as a
terminal of its own, in the order of the env's choices. It then has a flag for the action too.
"""

import functools

import numpy as np
import torch
from torch import Tensor

from aoi_agents.learning.inputs.interface import NEVER, OWN_TRAITS, Inputs, Reading, trait_table
from aoi_agents.mdp.time_scales import best_shares
from aoi_agents.mdp.visits import MIDDLE, cost_spreads, visits_of
from aoi_gym import Scenario
from aoi_gym.spaces import Spaces
from aoi_gym.support.errors import UnsupportedError
from aoi_gym.terminals.stack import MAX_STATES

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
    return scenario.model_stack.by_action(parts)


@functools.lru_cache(maxsize=8)
def _table(scenario: Scenario) -> np.ndarray:
    """Return the inputs, with a row for each state of the first action, then of the second..."""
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
    idle, *sending = training_costs(scenario) / cost_spreads(scenario)[stack.class_of_state] / 2
    flags += [stack.class_of_state == k for k in range(min(len(stack.models), _MOST_CLASSES))]
    parts = []
    for own, costs in zip(np.eye(len(sending)), sending, strict=True):
        action_flags = np.outer(own, np.ones(len(idle))) if len(sending) > 1 else ()
        columns = (*smooth, *flags, _squashed(idle), _squashed(idle - costs), *action_flags)
        parts.append(np.column_stack([each.astype(np.float32) for each in columns]))
    return np.vstack(parts)


def _worths(scenario: Scenario) -> np.ndarray:
    """Return about how much each terminal's cost varies over its wait for a turn."""
    spreads = cost_spreads(scenario)[scenario.model_stack.class_of]
    return spreads * scenario.weight / best_shares(scenario)


class ModelInputs(Inputs):
    """A terminal's row is its state's number. A last input marks a terminal that transmits."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario.columns())
        self._stack, self._sending = scenario.model_stack, scenario.n_actions - 1
        if (rows := self._sending * self._stack.first_state[-1]) > MAX_STATES:
            raise UnsupportedError(
                f"The models have {rows:,} pairs of a state and an action, and a network takes "
                f"{MAX_STATES:,}. Lower the caps."
            )
        self._table = _table(scenario)
        self._guards = np.where(self._stack.is_useful[1:].ravel(), 0, NEVER).astype(np.float32)
        self.count = self._table.shape[1] + 3

    def traits(self, scenario: Scenario) -> np.ndarray:
        weight, worth = np.log(scenario.weight), _worths(scenario)
        weight, worth = (np.tile(x, self._sending) for x in (weight, worth / worth.mean()))
        firsts = (
            np.arange(self._sending)[:, None] * self._stack.first_state[-1] + self._stack.offsets
        )
        own = [firsts.ravel(), weight - weight.mean(), np.log(worth).clip(-5)]
        return trait_table(len(worth), worth, own)

    def caps(self, scenario: Scenario) -> np.ndarray:
        last_states = np.diff(self._stack.first_state)[self._stack.class_of] - 1
        return np.tile(last_states, self._sending)[:, None].astype(np.float32)

    def lowest(self, spaces: Spaces) -> np.ndarray:
        return np.zeros(1, np.float32)

    def reward_unit(self, scenario: Scenario) -> float:
        return float(_worths(scenario).mean())

    def rows_of(self, observations: Tensor) -> Tensor:
        states = np.tile(self._stack.states_of(observations.cpu().numpy()), self._sending)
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
