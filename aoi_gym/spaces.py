"""The observation and action spaces of each access mode, and the checks of what comes in."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import Space, spaces

from aoi_gym.jit.compiler import kernel
from aoi_gym.scenario import Scenario
from aoi_gym.stages.dynamics import build_model, columns_of, require_mode
from aoi_gym.support.errors import InputError
from aoi_gym.terminals.stack import ModelStack

_MAX_START_AGE = 2.0**50
_INT64 = np.dtype(np.int64)


@kernel
def _all_below(values: np.ndarray, limit: int) -> bool:
    outside = False
    for i in range(len(values)):
        outside |= (values[i] < 0) | (values[i] >= limit)
    return not outside


def _numbers(value: Any) -> np.ndarray | None:
    try:
        array = np.asarray(value)
    except (ValueError, TypeError):
        return None
    return array if array.dtype.kind in "biuf" else None


def fits(shape: tuple[int, ...], wanted: tuple[int, ...]) -> bool:
    """Some libraries give a discrete action an axis of its own, as in ``(batch, 1)``."""
    return [n for n in shape if n != 1] == [n for n in wanted if n != 1]


def idling_can_pay(scenario: Scenario) -> bool:
    """Whether it can be wise to leave a channel unused while a terminal has something new."""
    return bool(scenario.battery or scenario.terminal_model or scenario.counts_energy)


class Spaces:
    """What the agent of one env sees and may do."""

    stack: ModelStack | None = None  # of its terminal models

    def __init__(self, scenario: Scenario, access: str = "scheduled", buffer: bool = True) -> None:
        self.access, self.terminals = access, scenario.n_terminals
        require_mode(scenario, access, buffer)
        if scenario.terminal_model:
            self.stack = scenario.model_stack
            self.columns, self.bounds = self.stack.columns, self.stack.bounds
        else:
            columns = columns_of(build_model(scenario, access, buffer, 0))
            self.columns = tuple(each.name for each in columns)
            self.bounds = np.array([(each.low, each.high) for each in columns], np.float32).T
        last, minislots = self.terminals - 1, scenario.minislots
        # With several channels there may also be too few terminals that have anything to send.
        self.may_idle = access == "scheduled" and (
            scenario.channels > 1 or idling_can_pay(scenario)
        )
        named = f"a terminal from 0 to {last}" + f", or {last + 1} for nobody" * self.may_idle
        self.nobody = self.terminals * (scenario.n_actions - 1)  # the choice of no terminal
        if scenario.n_actions > 2:
            named = f"n + {self.terminals} (u - 1) for terminal n's action u"
            named += f", or {self.nobody} for nobody"
        self.choices, self.meaning = {
            "scheduled": (self.nobody + self.may_idle, named),
            "random": (2, "0 or 1 for each terminal"),
            "backoff": (minislots + 1, f"a timer from 0 to {minislots} for each terminal"),
        }[access]
        self.shape: tuple[int, ...] = () if access == "scheduled" else (self.terminals,)
        if scenario.channels > 1 and access == "scheduled":
            self.shape, self.meaning = (scenario.channels,), f"for each channel {named}"

    def observation_space(self) -> spaces.Box:
        return spaces.Box(*np.tile(self.bounds, self.terminals))

    def action_space(self) -> Space:
        if self.access == "random":
            return spaces.MultiBinary(self.terminals)
        if self.shape:
            return spaces.MultiDiscrete(np.full(self.shape, self.choices))
        return spaces.Discrete(self.choices)

    def fits(self, shape: tuple[int, ...], num_envs: int = 1) -> bool:
        return fits(shape, (num_envs, *self.shape))

    def checked_actions(self, actions: Any, batch: tuple[int, ...]) -> np.ndarray:
        """Actions of shape ``batch + self.shape``, as the kernels' ``[row, env]``."""
        is_usual = type(actions) is np.ndarray and actions.dtype == _INT64 and actions.ndim == 1
        if is_usual and actions.shape == batch and not self.shape:  # the quick way
            row = actions.copy()
            if _all_below(row, self.choices):
                return row[None]
        array = _numbers(actions)
        if array is None:
            raise InputError(f"The action {actions!r} is not made of numbers. Give {self.meaning}.")
        if array.shape != batch + self.shape and not self.fits(array.shape, *batch):
            raise InputError(
                f"The action has shape {array.shape}, but {self.access!r} access needs "
                f"{batch + self.shape}: {self.meaning}" + (", in each env." if batch else ".")
            )
        rows = array.reshape(batch[0] if batch else 1, -1).T
        # Stable-Baselines3 gives floats for MultiBinary.
        if array.dtype.kind != "f" or np.isin(array, np.arange(self.choices)).all():
            columns = rows.astype(np.int64, order="C")
            if _all_below(columns.ravel(), self.choices):
                return columns
        wrong = array[~np.isin(array, np.arange(self.choices))][0]
        raise InputError(f"The action {wrong} is out of range. Give {self.meaning}.")

    def seen_in(self, observations: np.ndarray) -> np.ndarray:
        """Return what ``Simulator.seen`` holds where it gives these observations."""
        rows = observations.reshape(-1, self.terminals, len(self.columns))
        if self.stack:
            return self.stack.states_of(rows).T.astype(np.uint32, order="C")[None]
        return rows.T.astype(np.float64, order="C")

    def _is_useful(self, columns: Sequence[np.ndarray]) -> np.ndarray:
        """Return ``[choice, env]``, without that of nobody."""
        if self.stack:
            states = self.stack.offsets[:, None] + columns[0]
            return self.stack.is_useful[1:, states].reshape(-1, states.shape[1])
        seen, useful = dict(zip(self.columns, columns, strict=True)), np.ones_like(columns[0], bool)
        # With hidden outages, sending nothing new still tells how the channel is.
        for name in ("channel_good", "battery", *(() if "last_result" in seen else ("d",))):
            useful &= seen.get(name, 1) > 0
        return useful

    def masks(self, seen: Sequence[np.ndarray]) -> np.ndarray:
        """MaskablePPO's masks, from ``Simulator.seen`` alone."""
        useful = self._is_useful(seen).T
        if self.may_idle:
            return np.tile(np.c_[useful, np.ones(len(useful), np.bool_)], self.shape or 1)
        if self.access == "scheduled":
            return useful | ~useful.any(axis=1, keepdims=True)
        allowed = np.repeat(useful[:, :, None], self.choices, axis=2)
        allowed[:, :, 0 if self.access == "random" else -1] = True  # silence
        return allowed.reshape(len(useful), -1)

    def checked_state(self, state: Any, num_envs: int) -> np.ndarray:
        """A starting state, for all envs or for each, as ``[env, terminal, field]``."""
        array, terminals = _numbers(state), self.terminals
        fields = self.columns if self.stack else ("a", "d")
        own = [(terminals, len(fields)), (terminals * len(fields),)]
        if array is None or array.shape not in (*own, *((num_envs, *each) for each in own)):
            found = "is not a table of numbers" if array is None else f"has shape {array.shape}"
            row = f"a {'row' if self.stack else 'pair'} [{', '.join(fields)}]"
            raise InputError(f"The state {found}. Give {row} for each of {terminals} terminals.")
        rows = array.astype(np.float64).reshape(-1, *own[0])
        if self.stack:
            self.stack.states_of(rows)
        else:
            _require_ages(rows)
        return np.broadcast_to(rows, (num_envs, *own[0]))


def _require_ages(ages: np.ndarray) -> None:
    valid = ((ages >= [1, 0]) & (ages <= _MAX_START_AGE) & (ages == np.floor(ages))).all(axis=2)
    if not valid.all():
        raise InputError(
            f"The state holds {ages[~valid][0].tolist()}. Give whole numbers [a, d] with "
            "a >= 1 and d >= 0, up to 2^50."
        )
