"""Randomly drawn scenarios, and the env on which ``generalist`` trains on them."""

from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from aoi_agents.learning.inputs.interface import CLASS, SHARE
from aoi_agents.learning.inputs.versions import inputs_for
from aoi_agents.learning.training.shaping import ShapedReward
from aoi_agents.learning.vec_env import AoIVecEnv
from aoi_gym import Scenario

MOST_TERMINALS = 32
_ENVS_PER_SCENARIO = 8
_EPISODE_SLOTS = 500
_CLASSES = 2**23  # that are told apart, which float32 can


def draw_scenario(rng: np.random.Generator, terminals: int) -> Scenario:
    """Draw one from light to saturated load, sometimes with unlike rates, losses, weights or
    bursts.
    """

    def log_uniform(low: float, high: float, size: int | None = None) -> Any:
        return np.exp(rng.uniform(np.log(low), np.log(high), size))

    rates = np.full(terminals, log_uniform(0.5 / terminals, 1))
    if rng.random() < 0.5:
        rates *= log_uniform(1 / 3, 3, terminals)
    fields: dict[str, Any] = {"arrival_rate": np.minimum(rates, 1)}
    if rng.random() < 0.4:
        fields["success_prob"] = rng.uniform(0.3, 1, terminals if rng.random() < 0.7 else None)
    if rng.random() < 0.4:
        fields["weight"] = log_uniform(1, 8, terminals)
    if rng.random() < 0.3:
        rates = fields["arrival_rate"] = np.minimum(rates, 0.8)
        fields["burst_length"] = np.maximum(log_uniform(2, 10), 1 / (1 - rates))
    return Scenario(**fields, name=f"drawn-{terminals}")


class MixtureVecEnv(AoIVecEnv):
    """Every few sub-envs play a scenario of their own, drawn anew for each episode.

    An observation has a row for each terminal, with its traits, and is padded with empty ones.
    """

    def __init__(self, num_envs: int, reward_scale: float, version: int) -> None:
        super().__init__(num_envs, n_terminals=MOST_TERMINALS)
        self._version, self._inputs = version, inputs_for(version, self.env.scenario)
        self._padding = np.r_[1, 0, self._inputs.traits(self.env.scenario)[0]].astype(np.float32)
        self._padding[[2 + CLASS, 2 + SHARE]], self._classes_used = (-1, 0), 0
        self.observation_space = spaces.Box(-np.inf, np.inf, (MOST_TERMINALS, len(self._padding)))
        starts = range(0, num_envs, _ENVS_PER_SCENARIO)
        self._slices = [slice(first, min(first + _ENVS_PER_SCENARIO, num_envs)) for first in starts]
        self._reward_scale = reward_scale
        self._rng = np.random.default_rng()
        self._parts: list[tuple[slice, int, Any]] = []

    def seed(self, seed: int | None = None) -> list[int | None]:
        self._rng = np.random.default_rng(seed)
        return [seed] * self.num_envs

    def reset(self) -> np.ndarray:
        self._rows = np.tile(self._padding, (self.num_envs, MOST_TERMINALS, 1))
        self._parts, self._slot = [], 0
        for envs in self._slices:
            count = round(2 + (MOST_TERMINALS - 2) * self._rng.random() ** 0.6)
            scenario = draw_scenario(self._rng, count)
            env = ShapedReward(
                AoIVecEnv(envs.stop - envs.start, scenario), self._reward_scale, self._version
            )
            env.seed(int(self._rng.integers(2**62)))
            self._rows[envs, :count, :2] = env.reset().reshape(-1, count, 2)
            self._rows[envs, :count, 2:] = self._inputs.traits(scenario)
            self._rows[envs, :count, 2 + CLASS] += self._classes_used
            self._classes_used = (self._classes_used + count) % _CLASSES
            self._parts.append((envs, count, env))
        return self._rows.copy()

    def step_wait(self) -> VecEnvStepReturn:
        rewards = np.empty(self.num_envs, np.float32)
        for envs, count, env in self._parts:
            ages, rewards[envs], _, _ = env.step(self._actions[envs] % count)
            self._rows[envs, :count, :2] = np.reshape(ages, (-1, count, 2))
        self._slot += 1
        rows = self._rows.copy()
        if self._slot < _EPISODE_SLOTS:
            return rows, rewards, np.zeros(self.num_envs, bool), [{} for _ in rows]
        infos = [{"terminal_observation": row, "TimeLimit.truncated": True} for row in rows]
        return self.reset(), rewards, np.ones(self.num_envs, bool), infos
