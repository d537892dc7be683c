"""Stepping copies of a wrapped env side by side, each by the conventions of its library."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from aoi_agents.wrappers.parts import inner_envs, is_env
from aoi_gym.simulator import Simulator

# A transform takes a batch of observations, and which of its rows begin an episode.
Transform = Callable[[Any, np.ndarray], Any]


def _joined(items: Sequence[Any], join: Callable[[Any], np.ndarray]) -> Any:
    if isinstance(items[0], dict):
        return {key: _joined([each[key] for each in items], join) for key in items[0]}
    if isinstance(items[0], tuple):
        return tuple(_joined(column, join) for column in zip(*items, strict=True))
    return join(items)


def row_of(batch: Any, env_index: int | slice) -> Any:
    if isinstance(batch, dict):
        return {key: row_of(rows, env_index) for key, rows in batch.items()}
    return (
        tuple(row_of(rows, env_index) for rows in batch)
        if isinstance(batch, tuple)
        else batch[env_index]
    )


class Copies(ABC):
    """An episode that ends is followed at once by the next, as in training.

    Attributes:
        latest: Each copy's observation, or its batch of them.
        starting: For each copy, whether its episode, or each of its episodes, has just begun.
    """

    def __init__(self, envs: Sequence[Any], simulators: Sequence[Simulator], seed: int) -> None:
        self.envs, self._simulators = envs, simulators
        self.num_envs = sum(each.num_envs for each in simulators)
        self._width = self.num_envs // len(envs)
        self.latest = [self._reset(env, seed + k * self._width) for k, env in enumerate(envs)]
        self.starting: list[Any] = list(self._by_copy(np.ones(self.num_envs, bool)))

    @abstractmethod
    def _reset(self, env: Any, seed: int) -> Any: ...

    @abstractmethod
    def step_copy(self, number: int, actions: Any) -> None:
        """Step one copy, and set its ``latest`` and ``starting``."""

    @abstractmethod
    def _masks(self, env: Any) -> np.ndarray: ...

    @staticmethod
    def _join(batches: Sequence[Any]) -> np.ndarray:
        return np.concatenate(batches) if len(batches) > 1 else batches[0]

    def _by_copy(self, rows: np.ndarray) -> np.ndarray:
        return rows.reshape(len(self.envs), self._width, *rows.shape[1:])

    def step(self, actions: np.ndarray, numbers: Iterable[int]) -> None:
        """With a row of actions for each env, step the copies of these numbers."""
        by_copy = self._by_copy(actions)
        for number in numbers:
            self.step_copy(number, by_copy[number])

    def first_envs_parts(self) -> Iterator[Any]:
        """The wrappers that the first env's action goes through, outermost first."""
        inner = self.envs[:1]
        while inner and is_env(inner[0]):
            yield inner[0]
            inner = inner_envs(inner[0])

    def observations(self) -> Any:
        if type(self.latest[0]) is np.ndarray:
            return self._join(self.latest)
        return _joined(self.latest, self._join)

    def episode_starts(self) -> np.ndarray:
        return self._join(self.starting)

    def action_masks(self) -> np.ndarray:
        return self._join([self._masks(env) for env in self.envs])

    def heard(self) -> dict[str, np.ndarray]:
        return _joined([each.heard() for each in self._simulators], np.concatenate)

    def rewards(self) -> np.ndarray:
        return np.concatenate([each.rewards() for each in self._simulators])


class SingleCopies(Copies):
    """Of a Gymnasium env."""

    @staticmethod
    def _join(batches: Sequence[Any]) -> np.ndarray:
        return np.array(batches)

    def _by_copy(self, rows: np.ndarray) -> np.ndarray:
        return rows

    def _reset(self, env: Any, seed: int) -> Any:
        return env.reset(seed=seed)[0]

    def step_copy(self, number: int, actions: Any) -> None:
        env = self.envs[number]
        observation, _, terminated, truncated, _ = env.step(actions)
        self.starting[number] = has_ended = bool(terminated or truncated)
        self.latest[number] = env.reset()[0] if has_ended else observation

    def _masks(self, env: Any) -> np.ndarray:
        return env.get_wrapper_attr("action_masks")()


class VectorCopies(Copies):
    """Of a Gymnasium vector env, in any of its modes of resetting."""

    def __init__(self, envs: Sequence[Any], simulators: Sequence[Simulator], seed: int) -> None:
        super().__init__(envs, simulators, seed)
        self._mode = envs[0].metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP)
        self._had_ended = [np.zeros(self._width, bool)] * len(envs)

    def _reset(self, env: Any, seed: int) -> Any:
        return env.reset(seed=seed)[0]

    def step_copy(self, number: int, actions: Any) -> None:
        env = self.envs[number]
        self.latest[number], _, terminated, truncated, _ = env.step(actions)
        self.starting[number] = has_ended = np.logical_or(terminated, truncated)
        if self._mode == AutoresetMode.NEXT_STEP:
            self.starting[number], self._had_ended[number] = self._had_ended[number], has_ended
        elif self._mode == AutoresetMode.DISABLED and has_ended.any():
            self.latest[number] = env.reset(options={"reset_mask": has_ended})[0]

    def _masks(self, env: Any) -> np.ndarray:
        if hasattr(env, "action_masks"):
            return np.asarray(env.action_masks())
        if "envs" in vars(env):
            return np.array(env.call("action_masks"))
        return self._masks(inner_envs(env)[0])


class VecEnvCopies(Copies):
    """Of a Stable-Baselines3 vector env."""

    def _reset(self, env: Any, seed: int) -> Any:
        env.seed(seed)
        return env.reset()

    def step_copy(self, number: int, actions: Any) -> None:
        self.latest[number], _, self.starting[number], _ = self.envs[number].step(actions)

    def _masks(self, env: Any) -> np.ndarray:
        return np.stack(env.env_method("action_masks"))


class KnownCopies(Copies):
    """The fast path: one simulator for all envs, and what known wrappers do to observations."""

    def __init__(
        self, simulator: Simulator, transforms: Sequence[Transform], episode_length: int
    ) -> None:
        self._transforms, self._episode_length = transforms, episode_length
        self.steps_taken = np.zeros(simulator.num_envs, np.int64)  # of each env's episode
        super().__init__([simulator], [simulator], 0)

    def _transformed(self, observations: Any, starting: np.ndarray) -> Any:
        for transform in self._transforms:
            observations = transform(observations, starting)
        return observations

    def _reset(self, env: Any, seed: int) -> Any:
        return self._transformed(env.observations(), np.ones(self.num_envs, bool))

    def step_copy(self, number: int, actions: Any) -> None:
        self.steps_taken += 1
        self.steps_taken %= self._episode_length
        self.starting[0] = self.steps_taken == 0
        self.latest[0] = self._transformed(self.envs[0].step(actions), self.starting[0])

    def _masks(self, env: Any) -> np.ndarray:
        return env.action_masks()
