"""``Simulator``: owns a batch of states and calls the kernels on it. Every env is built on it."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from aoi_gym import dynamics
from aoi_gym.dynamics import (
    ACCESS_MODES,
    OUTCOME,
    SENDER,
    WAIT,
    Model,
    State,
    advance,
    begin_episode,
    observe,
)
from aoi_gym.scenario import Scenario
from aoi_gym.spaces import Spaces, checked_state
from aoi_gym.support.compiler import kernel, specialized
from aoi_gym.support.errors import InputError, require_known, true_or_false, whole_number
from aoi_gym.support.rng import AGENT, EPISODES, stream_of
from aoi_gym.support.threads import map_threads, split

MAX_BATCH = 2**27  # terminals times lanes: about 3.5 GB with the observations
_WORTH_A_THREAD = 2**17  # terminals times lanes
_PLAIN_INTEGERS = frozenset({int, np.int64, np.int32})


def build_model(scenario: Scenario, access: str, buffer: bool) -> Model:
    require_known("access mode", [access], ACCESS_MODES)
    trace = scenario.trace
    return Model(
        ACCESS_MODES.index(access),
        true_or_false("buffer", buffer),
        scenario.minislots,
        *scenario.arrival_chances(),
        np.array(scenario.success_prob),
        np.array(scenario.weight),
        trace.packets if trace else np.zeros((2, 0), np.int64),
        trace.span if trace else 0,
    )


@kernel
def _begin_episodes(model: Model, state: State, chosen: np.ndarray) -> None:
    for lane in range(len(chosen)):
        if chosen[lane]:
            begin_episode(model, state, lane)


@kernel
def _advance_one(
    model: Model, state: State, actions: np.ndarray, observation: np.ndarray
) -> tuple[float, int, int, int]:
    advance(model, state, actions, observation[None, :], 0, 1)
    channel = state.channel
    return -state.cost[0], channel[OUTCOME, 0], channel[SENDER, 0], channel[WAIT, 0]


class Simulator:
    """``lanes`` independent copies of a scenario. A call that fails changes nothing."""

    def __init__(self, scenario: Scenario, access: str, buffer: bool, lanes: int) -> None:
        terminals = scenario.n_terminals
        self.lanes = lanes = whole_number("num_envs", lanes, 1, MAX_BATCH // terminals)
        self.model = build_model(scenario, access, buffer)
        self.spaces = Spaces(access, terminals, scenario.minislots)
        self.state = State(
            a=np.ones((terminals, lanes)),
            d=np.zeros((terminals, lanes)),
            arrived=np.zeros((terminals, lanes), np.bool_),
            streams=np.zeros((AGENT, lanes), np.uint64),
            channel=np.zeros((dynamics.CHANNEL_ROWS, lanes), np.int64),
            cost=np.zeros(lanes),
            replay=np.zeros((2, lanes), np.int64),
        )
        self.started = False
        self._width = 2 * terminals
        self._plain_action = np.zeros((1, 1), np.int64)
        self._plain_choices = terminals if access == "scheduled" else 0
        self._shares = split(lanes, max(16, _WORTH_A_THREAD // terminals))

    def reset(
        self,
        seed: int | Sequence[int | None] | None = None,
        options: Mapping[str, Any] | None = None,
        chosen: np.ndarray | None = None,
    ) -> None:
        """Begin an episode in the ``chosen`` lanes. One seed gives lane i the seed ``seed + i``."""
        seeds = self._each_seed(seed)
        require_known("reset option", options or (), ["state"])
        ages = (options or {}).get("state")
        if ages is not None:
            ages = checked_state(ages, self.lanes, len(self.model.weight))
        if chosen is None:
            chosen = np.ones(self.lanes, np.bool_)
        elif not chosen.all():
            self.require_started()
        if seed is not None or not self.started:
            for lane in np.flatnonzero(chosen).tolist():
                if seeds[lane] is not None or not self.started:
                    self.state.streams[EPISODES, lane] = stream_of(seeds[lane], EPISODES)
        _begin_episodes(self.model, self.state, chosen)
        if ages is not None:
            self.state.a[:, chosen], self.state.d[:, chosen] = ages[chosen].T
        self.started = True

    def _each_seed(self, seed: Any) -> Sequence[int | None]:
        if seed is None:
            return [None] * self.lanes
        if np.ndim(seed) == 0:
            first = whole_number("seed", seed, 0)
            return range(first, first + self.lanes)
        if len(seed) != self.lanes:
            raise InputError(f"There are {len(seed)} seeds. Give one, or all {self.lanes}.")
        return [None if each is None else whole_number("seed", each, 0) for each in seed]

    def require_started(self) -> None:
        if not self.started:
            raise ResetNeeded("The env has no state yet. Call reset() before step() or render().")

    def step(self, actions: Any) -> np.ndarray:
        """Play a slot with an action for each lane, and return the new observations."""
        self.require_started()
        columns = self.spaces.checked_actions(actions, (self.lanes,))
        observations = self._blank_observations()
        arguments = (self.model, self.state, columns, observations)
        if len(self._shares) == 1:
            self._advance(*arguments, 0, self.lanes)
        else:
            map_threads(lambda share: self._advance(*arguments, *share), self._shares)
        return observations

    def step_one(self, action: Any) -> tuple[np.ndarray, float, dict[str, Any]]:
        """``step`` for a lone lane: its observation, reward and feedback."""
        if not self.started:
            self.require_started()
        columns = self.lone_action(action)
        observation = np.empty(self._width, np.float32)
        reward, outcome, terminal, wait = self._advance_one(
            self.model, self.state, columns, observation
        )
        return observation, reward, {"outcome": outcome, "terminal": terminal, "wait": wait}

    def lone_action(self, action: Any) -> np.ndarray:
        """A lone lane's action, checked, as the kernels take it."""
        if type(action) in _PLAIN_INTEGERS and 0 <= action < self._plain_choices:
            self._plain_action[0, 0] = action
            return self._plain_action
        return self.spaces.checked_actions(action, ())

    @cached_property
    def _advance(self) -> Callable[..., None]:
        blank = self._blank_observations()
        return specialized(advance, self.model, self.state, self._plain_action, blank, 0, 0)

    @cached_property
    def _advance_one(self) -> Callable[..., tuple[float, int, int, int]]:
        blank = self._blank_observations()[0]
        return specialized(_advance_one, self.model, self.state, self._plain_action, blank)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if not key.startswith("_advance")}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        """Ray and Dask unpickle arrays as views of read-only buffers."""
        vars(self).update(stored)
        self.state = State(*(array.copy() for array in self.state))
        self._plain_action = self._plain_action.copy()

    def observations(self) -> np.ndarray:
        observations = self._blank_observations()
        observe(self.state, observations, 0, self.lanes)
        return observations

    def _blank_observations(self) -> np.ndarray:
        return np.empty((self.lanes, self._width), np.float32)

    def feedback(self) -> dict[str, np.ndarray]:
        """What the channel said of the last slot, for each lane."""
        rows = self.state.channel[: WAIT + 1].copy()
        return {"outcome": rows[OUTCOME], "terminal": rows[SENDER], "wait": rows[WAIT]}

    def lane_feedback(self) -> list[dict[str, Any]]:
        """The same, as a dict for each lane."""
        rows = self.state.channel[: WAIT + 1].tolist()
        return [
            {"outcome": outcome, "terminal": terminal, "wait": wait}
            for outcome, terminal, wait in zip(*rows, strict=True)
        ]

    def charged_aoi(self) -> np.ndarray:
        """``[terminal, lane]``: the AoI when the last slot was charged, a slot before now."""
        return self.state.a + self.state.d - 1

    def action_masks(self) -> np.ndarray:
        return self.spaces.masks(self.state.d.T > 0)
