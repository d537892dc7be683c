"""``Simulator``: owns a batch of states and calls the kernels on it. Every env is built on it."""

import copy
import weakref
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from aoi_gym.jit.compiler import kernel, specialized
from aoi_gym.jit.warming import warming_up
from aoi_gym.scenario import Scenario
from aoi_gym.spaces import Spaces
from aoi_gym.stages.cost import AOI, COST
from aoi_gym.stages.dynamics import (
    Model,
    Sight,
    begin_episodes,
    build_model,
    columns_of,
    end_slot,
    observe,
    transmit,
)
from aoi_gym.stages.slot import OUTCOME, SENDER, WAIT
from aoi_gym.support.errors import InputError, require_known, whole_number
from aoi_gym.support.meter import ACTIVE_METER, StepMeter
from aoi_gym.support.rng import EPISODES, stream_of
from aoi_gym.support.threads import map_threads, split
from aoi_gym.terminals.model import AOI_FIELD

# These count terminals times envs. The most take 3.5 GB, and more with features.
MAX_BATCH, _WORTH_A_THREAD, _MOST_IN_PYTHON = 2**27, 2**17, 2000
_PLAIN_INTEGERS = frozenset({int, np.int64, np.int32})


@kernel
def _advance(
    model: Model, sight: Sight, actions: np.ndarray, observations: np.ndarray, first: int, last: int
) -> None:
    """A whole slot, and what the agent sees after it."""
    transmit(model, actions, first, last)
    end_slot(model, first, last)
    observe(sight, observations, first, last)


@kernel
def _advance_one(
    model: Model, sight: Sight, actions: np.ndarray, plain: int, observation: np.ndarray
) -> tuple[float, int, int, int, float]:
    """``plain`` is the action, unless it is -1. Writing it here is faster than in Python."""
    if plain >= 0:
        actions[0, 0] = plain
    transmit(model, actions, 0, 1)
    end_slot(model, 0, 1)
    observe(sight, observation[None, :], 0, 1)
    heard, charged = model.slot.feedback[0], model.charges.charged
    return -charged[COST, 0], heard[OUTCOME, 0], heard[SENDER, 0], heard[WAIT, 0], charged[AOI, 0]


class Simulator:
    """``num_envs`` independent copies of a scenario. A call that fails changes nothing.

    Attributes:
        seen: The observation's columns, each ``[terminal, env]``, which every slot updates. With
            a terminal model it is one column, of the states' numbers.
    """

    is_being_scored = False
    has_usual_info = False  # Pickles of released versions lack it.
    meter: StepMeter | None = None

    def __init__(self, scenario: Scenario, access: str, buffer: bool, num_envs: int) -> None:
        terminals = scenario.n_terminals
        self.num_envs = num_envs = whole_number("num_envs", num_envs, 1, MAX_BATCH // terminals)
        self.model = build_model(scenario, access, buffer, num_envs)
        self.spaces = Spaces(scenario, access, buffer)
        if self.model.tabular is None:
            self.seen = tuple(column.values for column in columns_of(self.model))
        else:
            self.seen = (self.model.tabular.state,)
        self.started = False
        self.meter = None if self.is_being_scored else ACTIVE_METER.get()
        self._width = len(self.spaces.columns) * terminals
        self._has_one_channel = scenario.channels == 1
        self.has_usual_info = self._has_one_channel and not (
            self.spaces.stack or self.model.spending
        )
        self._plain_action = np.zeros((1, 1), np.int64)
        self._plain_choices = 0 if self.spaces.shape else self.spaces.choices
        self._shares = split(num_envs, max(16, _WORTH_A_THREAD // terminals))

    def reset(
        self,
        seed: int | Sequence[int | None] | None = None,
        options: Mapping[str, Any] | None = None,
        chosen: np.ndarray | None = None,
    ) -> None:
        """Begin an episode in the ``chosen`` envs. One seed gives env i the seed ``seed + i``."""
        seeds, slot = self._each_seed(seed), self.model.slot
        require_known("reset option", options or (), ["state"])
        ages = (options or {}).get("state")
        if ages is not None:
            ages = self.spaces.checked_state(ages, self.num_envs)
        if chosen is None:
            chosen = np.ones(self.num_envs, np.bool_)
        elif not chosen.all():
            self.require_started()
        if seed is not None or not self.started:
            for env_index in np.flatnonzero(chosen).tolist():
                if seeds[env_index] is not None or not self.started:
                    slot.streams[EPISODES, env_index] = stream_of(seeds[env_index], EPISODES)
        self._begin_episodes(self.model, chosen)
        if ages is not None and self.spaces.stack:
            self.seen[0][:, chosen] = self.spaces.stack.states_of(ages[chosen]).T
        elif ages is not None:
            slot.a[:, chosen], slot.d[:, chosen] = ages[chosen].T
            for stage in self.model:
                if hasattr(stage, "set_ages"):
                    stage.set_ages(slot, chosen)  # type: ignore[union-attr]
        weight, charged = self.model.charges
        charged[COST, chosen] = 0.0
        charged[AOI, chosen] = (weight @ self.observed_aoi() / len(weight))[chosen]
        self.started = True

    def continue_episodes_of(self, earlier: "Simulator") -> None:
        """Let a ``reset`` without a seed give the episode that ``earlier`` would play next."""
        self.model.slot.streams[EPISODES] = earlier.model.slot.streams[EPISODES]
        self.started, self.meter = earlier.started, earlier.meter

    def _each_seed(self, seed: Any) -> Sequence[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if np.ndim(seed) == 0:
            first = whole_number("seed", seed, 0)
            return range(first, first + self.num_envs)
        if len(seed) != self.num_envs:
            raise InputError(f"There are {len(seed)} seeds. Give one, or all {self.num_envs}.")
        return [None if each is None else whole_number("seed", each, 0) for each in seed]

    def require_started(self) -> None:
        if not self.started:
            raise ResetNeeded("The env has no state yet. Call reset() before step() or render().")

    def step(self, actions: Any) -> np.ndarray:
        """Play a slot with an action for each env, and return the new observations."""
        self.require_started()
        columns = self.spaces.checked_actions(actions, (self.num_envs,))
        if self.meter:
            self.meter.add(self.num_envs)
        observations = self._blank_observations()
        arguments = (self.model, self.sight, columns, observations)
        if len(self._shares) == 1:
            self._advance(*arguments, 0, self.num_envs)
        else:
            map_threads(lambda share: self._advance(*arguments, *share), self._shares)
        return observations

    def step_one(self, action: Any) -> tuple[np.ndarray, float, dict[str, Any]]:
        """``step`` for a lone env: its observation, reward and feedback."""
        if not self.started:
            self.require_started()
        if type(action) in _PLAIN_INTEGERS and 0 <= action < self._plain_choices:
            columns = self._plain_action
        else:
            columns, action = self.spaces.checked_actions(action, ()), -1
        if self.meter:
            self.meter.add(1)
        observation = np.empty(self._width, np.float32)
        reward, outcome, terminal, wait, aoi = self._advance_one(
            self.model, self.sight, columns, action, observation
        )
        if not self.has_usual_info:
            return observation, reward, self.env_infos()[0]
        return (
            observation,
            reward,
            {"outcome": outcome, "terminal": terminal, "wait": wait, "aoi": aoi},
        )

    def lone_action(self, action: Any) -> np.ndarray:
        """A lone env's action, checked, as the kernels take it."""
        if type(action) in _PLAIN_INTEGERS and 0 <= action < self._plain_choices:
            self._plain_action[0, 0] = action
            return self._plain_action
        return self.spaces.checked_actions(action, ())

    @cached_property
    def sight(self) -> Sight:
        return Sight(None if self.spaces.stack else self.seen, self.model.tabular)

    def _kernel(self, name: str, compiled: Any, *arguments: Any) -> Callable[..., Any]:
        """For the attribute ``name``, with arguments of these types."""
        if self.model.slot.a.size > _MOST_IN_PYTHON:
            return specialized(compiled, *arguments)
        own = weakref.ref(self)  # A circle would keep its arrays until the next collection.
        return warming_up(compiled, arguments, lambda fast: setattr(own(), name, fast))

    @cached_property
    def _advance(self) -> Callable[..., None]:
        given = (self.model, self.sight, self._plain_action, self._blank_observations())
        return self._kernel("_advance", _advance, *given, 0, 0)

    @cached_property
    def _advance_one(self) -> Callable[..., tuple[float, int, int, int, float]]:
        given = (self.model, self.sight, self._plain_action, 0, self._blank_observations()[0])
        return self._kernel("_advance_one", _advance_one, *given)

    @cached_property
    def _begin_episodes(self) -> Callable[..., None]:
        return self._kernel("_begin_episodes", begin_episodes, self.model, np.ones(1, np.bool_))

    @cached_property
    def _observe(self) -> Callable[..., None]:
        return self._kernel("_observe", observe, self.sight, self._blank_observations(), 0, 0)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if not callable(value)}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        """Ray and Dask unpickle arrays as views of read-only buffers."""
        is_read_only = not stored["model"].slot.a.flags.writeable
        vars(self).update(copy.deepcopy(stored) if is_read_only else stored)

    def observations(self) -> np.ndarray:
        observations = self._blank_observations()
        self._observe(self.sight, observations, 0, self.num_envs)
        return observations

    def _blank_observations(self) -> np.ndarray:
        return np.empty((self.num_envs, self._width), np.float32)

    def rewards(self) -> np.ndarray:
        return -self.model.charges.charged[COST]

    def info(self) -> dict[str, np.ndarray]:
        """The last slot's feedback, AoI and energy, for each env, and each channel or terminal."""
        feedback, aoi = self.model.slot.feedback, self.model.charges.charged[AOI].copy()
        rows = feedback[0, : WAIT + 1].copy()
        outcome, terminal, wait = rows[OUTCOME], rows[SENDER], rows[WAIT]
        if not self._has_one_channel:
            outcome, terminal = feedback[:, OUTCOME].T.copy(), feedback[:, SENDER].T.copy()
        info = {"outcome": outcome, "terminal": terminal, "wait": wait, "aoi": aoi}
        if stack := self.spaces.stack:  # A model does not say what became of a transmission.
            info = {"terminal": terminal, "aoi": aoi} if stack.has_aoi else {"terminal": terminal}
        if self.model.spending:
            info["energy"] = self.model.spending.used.T.copy()
        return info

    def heard(self) -> dict[str, np.ndarray]:
        """What an agent may know of the last slot: ``info``, or each terminal's own view of it."""
        erasure = self.model.erasure
        if erasure is None:
            return self.info()
        own = {"outcome": erasure.outcome, "wait": erasure.wait}
        return {name: values.T.astype(np.int64) for name, values in own.items()}

    def env_infos(self) -> list[dict[str, Any]]:
        return split_info(self.info())

    def observed_aoi(self) -> np.ndarray:
        """``[terminal, env]``: the AoI that the observation shows, or a model's first field."""
        if not (stack := self.spaces.stack):
            return self.model.slot.a + self.model.slot.d
        column = stack.columns.index(AOI_FIELD) if stack.has_aoi else 0
        return stack.rows[stack.offsets[:, None] + self.seen[0], column].astype(np.float64)

    def charged_aoi(self) -> np.ndarray:
        """``[terminal, env]``: the AoI as the last slot charged it, which a model's state keeps."""
        return self.observed_aoi() - (self.spaces.stack is None)

    def action_masks(self) -> np.ndarray:
        return self.spaces.masks(self.seen)


def split_info(info: Mapping[str, np.ndarray]) -> list[dict[str, Any]]:
    """A dict for each env."""
    columns = [each.tolist() if each.ndim == 1 else list(each.copy()) for each in info.values()]
    return [dict(zip(info, row, strict=True)) for row in zip(*columns, strict=True)]
