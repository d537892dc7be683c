"""``ModelStack``: the models of a scenario's terminals, side by side, with one set of columns."""

import functools
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from aoi_gym.support.errors import InputError
from aoi_gym.terminals.arm import IDLE_ACTION
from aoi_gym.terminals.model import AOI_FIELD, TerminalModel

MAX_STATES = 2**24  # over all models, up to which a float32 holds a state's number
_MIXING = np.uint64(0x9E3779B97F4A7C15)


def _keys(classes: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Hash each ``[..., column]`` with its class. Equal keys are checked, so none is trusted."""
    keys = (classes.astype(np.uint64) + np.uint64(1)) * _MIXING
    for bits in np.moveaxis((rows + np.float32(0)).view(np.uint32), -1, 0):
        keys = (keys ^ bits) * _MIXING
        keys ^= keys >> np.uint64(29)
    return keys


class ModelStack:
    """Terminals with equal models are of one *class*. A terminal's state is its model's number.

    Attributes:
        models: Each class's.
        class_of: Each terminal's class.
        columns: The fields of all models. A terminal that lacks one shows 0 there.
        first_state: ``[class]``, where its states begin among all, and last the number of all.
        offsets: ``[terminal]``, the same for each terminal.
        first_outcome: ``[class]``, as ``first_state``, for the outcomes.
        n_actions: The most that a model has. A terminal stays silent at one that it lacks.
    """

    def __init__(self, each_terminals: Sequence[TerminalModel]) -> None:
        numbers = {model: k for k, model in enumerate(dict.fromkeys(each_terminals))}
        self.models = list(numbers)
        self.class_of = np.array([numbers[model] for model in each_terminals])
        self.columns = tuple(dict.fromkeys(name for x in self.models for name in x.fields))
        self.first_state = np.cumsum([0, *(model.n_states for model in self.models)])
        self.first_outcome = np.cumsum([0, *(len(x.table.targets) for x in self.models)])
        self.offsets = self.first_state[self.class_of]
        self.n_actions = max(model.n_actions for model in self.models)
        self.has_aoi = all(AOI_FIELD in model.fields for model in self.models)
        if self.first_state[-1] > MAX_STATES:
            raise InputError(
                f"The {len(self.models):,} models have {self.first_state[-1]:,} states in all, "
                f"over the limit of {MAX_STATES:,}. Use fewer different ones, or lower caps."
            )

    def column(self, name: str) -> np.ndarray:
        """Return that field in all states."""
        return np.concatenate(
            [
                x.table.states[:, x.fields.index(name)]
                if name in x.fields
                else np.zeros(x.n_states)
                for x in self.models
            ]
        )

    def by_class(self, values: np.ndarray) -> list[np.ndarray]:
        """Split what is given for all states into each class's part."""
        return np.split(values, self.first_state[1:-1], axis=-1)

    def by_action(self, tables: Sequence[np.ndarray]) -> np.ndarray:
        """Join each class's ``[action, :]``. An action that a model lacks has idling's row."""
        actions = np.arange(self.n_actions)
        return np.hstack([x[np.where(actions < len(x), actions, IDLE_ACTION)] for x in tables])

    @cached_property
    def class_of_state(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.models)), np.diff(self.first_state))

    @cached_property
    def energy(self) -> np.ndarray:
        """``[terminal, action]``."""
        return self.by_action([np.array([x.energy]).T for x in self.models]).T[self.class_of]

    @cached_property
    def rows(self) -> np.ndarray:
        """``[state, column]``: what a terminal shows."""
        return np.column_stack([self.column(name).astype(np.float32) for name in self.columns])

    @cached_property
    def bounds(self) -> np.ndarray:
        """``[low or high, column]``. Gymnasium wants them apart, even for a constant."""
        low, high = self.rows.min(axis=0), self.rows.max(axis=0)
        return np.array([low, np.where(high > low, high, low + np.maximum(1, np.abs(low)))])

    @cached_property
    def is_useful(self) -> np.ndarray:
        """``[action, state]``: whether its cost, or the next state's law, is not idling's."""
        parts = []
        for arm in (model.arm for model in self.models):
            differs = np.abs(arm.costs - arm.costs[IDLE_ACTION]) > 1e-12 * np.abs(arm.costs)
            for action, step in enumerate(arm.decisions):
                change = step.matrix.copy() - arm.decisions[IDLE_ACTION].matrix.copy()
                differs[action] |= abs(change).sum(axis=1) > 1e-12
            parts.append(differs)
        return self.by_action(parts)

    @cached_property
    def is_clipped(self) -> np.ndarray:
        """``[outcome]``: whether any cap acts in it."""
        return np.concatenate([model.table.clipped > 0 for model in self.models])

    @cached_property
    def _sorted_keys(self) -> tuple[np.ndarray, np.ndarray]:
        return np.unique(_keys(self.class_of_state, self.rows), return_index=True)

    def states_of(self, observations: Any) -> np.ndarray:
        """Find ``[env, terminal]`` from ``[env, terminal, column]``. Refuse what no state shows."""
        rows, (keys, states) = np.asarray(observations, np.float32), self._sorted_keys
        found = states.take(np.searchsorted(keys, _keys(self.class_of, rows)), mode="clip")
        own = found - self.offsets
        is_own = (own >= 0) & (found < self.first_state[self.class_of + 1])
        if not (is_own.all() and np.array_equal(self.rows[found], rows)):
            env, n = np.argwhere(~is_own | (self.rows[found] != rows).any(axis=-1))[0]
            shown = ", ".join(f"{k}={x:g}" for k, x in zip(self.columns, rows[env, n], strict=True))
            raise InputError(
                f"Terminal {n} is shown with {shown}, which is no state that its model can reach. "
                "Give the env's raw observation, and not a normalized one."
            )
        return own

    def has_states_of(self, other: "ModelStack") -> bool:
        """Whether each terminal's states are the same in both, and are numbered alike."""
        pairs = set(zip(self.class_of.tolist(), other.class_of.tolist(), strict=False))
        return all(
            ours.fields == theirs.fields and np.array_equal(ours.table.states, theirs.table.states)
            for ours, theirs in ((self.models[k], other.models[j]) for k, j in pairs)
        )


@functools.lru_cache(maxsize=16)
def stack_of(each_terminals: tuple[TerminalModel, ...]) -> ModelStack:
    return ModelStack(each_terminals)
