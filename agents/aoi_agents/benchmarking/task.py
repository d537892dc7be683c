"""``LearningTask``: what a learner is given."""

import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym

from aoi_agents.benchmarking.suites import Problem
from aoi_gym import InputError
from aoi_gym.support.meter import StepMeter, metered
from aoi_gym.support.rng import spread_seed

_MOST_POINTS = 1000


class LearningTask:
    """One scenario, one seed and a number of steps, which the learner's envs count.

    Attributes:
        scenario, access: Those of its envs. A learner that reads the scenario is told the model.
        steps: How many slots it may play, over all its envs.
        seed: For its own random numbers. Those of different runs are far apart.
    """

    def __init__(
        self,
        problem: Problem,
        steps: int,
        seed: int,
        meter: StepMeter,
        measure: Callable[[Any], dict[str, Any]] | None,
    ) -> None:
        self.scenario, self.access = problem
        self.steps, self.seed = steps, spread_seed(seed, "learner") % 2**31
        self._meter, self._measure = meter, measure
        self._curve: list[dict[str, Any]] = []
        self._began, self._envs_made = time.monotonic(), 0

    @property
    def steps_taken(self) -> int:
        return self._meter.total()

    @property
    def seconds(self) -> float:
        """The time so far, without that of ``report``."""
        return time.monotonic() - self._began

    def _next_seed(self) -> int:
        self._envs_made += 1
        return spread_seed(self.seed, f"env {self._envs_made}")

    def make_env(self, **arguments: Any) -> gym.Env:
        """Make a seeded Gymnasium env. It takes ``max_episode_steps`` and ``buffer``."""
        with metered(self._meter):
            env = gym.make("AoI-MAC-v0", scenario=self.scenario, access=self.access, **arguments)
        env.unwrapped.reset(seed=self._next_seed())
        return env

    def make_vec_env(self, n: int, **arguments: Any) -> Any:
        """Make Stable-Baselines3's kind of vector env, whose step counts as ``n``."""
        from aoi_agents.learning.vec_env import AoIVecEnv

        with metered(self._meter):
            env = AoIVecEnv(n, self.scenario, access=self.access, **arguments)
        env.seed(self._next_seed())
        return env

    def make_vector_env(self, n: int, **arguments: Any) -> gym.vector.VectorEnv:
        """Make Gymnasium's kind. It also takes ``autoreset_mode``."""
        with metered(self._meter):
            env = gym.make_vec(
                "AoI-MAC-v0", n, scenario=self.scenario, access=self.access, **arguments
            )
        env.reset(seed=self._next_seed())
        return env

    def report(self, policy: Any) -> None:
        """Add a point to the curve. The score is not returned, so nothing can be chosen by it."""
        if self._measure is None:
            return
        if len(self._curve) >= _MOST_POINTS:
            raise InputError(f"report was called over {_MOST_POINTS:,} times. Call it less often.")
        point = {"steps": self.steps_taken, "seconds": round(self.seconds, 2)}
        paused = time.monotonic()
        with metered(None):
            self._curve.append(point | self._measure(policy))
        self._began += time.monotonic() - paused

    def __getstate__(self) -> dict[str, Any]:
        """Another process needs it only to make envs."""
        return vars(self) | {"_measure": None}
