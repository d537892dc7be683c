"""Wrappers that have no fast path: ``evaluate`` beside stepping the same env by hand."""

from collections.abc import Callable, Iterator
from functools import partial

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnvWrapper
from workloads import Work

import aoi_agents

SLOTS = 1_000_000


def largest_gain(observation: np.ndarray) -> np.ndarray:
    return observation[..., 1::2].argmax(-1)


def one_at_a_time(observation: np.ndarray) -> int:
    return int(np.argmax(observation[1::2]))


class Halved(VecEnvWrapper):
    def reset(self):
        return self.venv.reset() / 2

    def step_wait(self):
        observations, *others = self.venv.step_wait()
        return observations / 2, *others


def _sticky() -> gym.Env:
    return gym.wrappers.StickyAction(gym.make("AoI-MAC-v0"), 0.25)


def _by_hand(env, policy: Callable) -> None:
    if isinstance(env, gym.Env):
        observation, _ = env.reset(seed=0)
        for _ in range(SLOTS):
            observation, _, _, truncated, _ = env.step(policy(observation))
            observation = env.reset()[0] if truncated else observation
        return
    observations = env.reset()[0] if isinstance(env, gym.vector.VectorEnv) else env.reset()
    for _ in range(SLOTS // env.num_envs):
        observations = env.step(policy(observations))[0]


def scored_and_stepped() -> Iterator[tuple[str, tuple[Work, Work], int]]:
    """Each stack's name, the two pieces of work, and how often to time them."""
    vector = gym.wrappers.vector.TransformAction(gym.make_vec("AoI-MAC-v0", 128), np.copy)
    for name, env, policy in [
        ("`StickyAction`", _sticky(), largest_gain),
        ("the same, for an agent that takes no batch", _sticky(), one_at_a_time),
        ("the same in a `DummyVecEnv` of 8", DummyVecEnv([_sticky] * 8), largest_gain),
        (
            "a `VecEnvWrapper` on an `AoIVecEnv` of 16",
            Halved(aoi_agents.AoIVecEnv(16)),
            largest_gain,
        ),
        ("`vector.TransformAction` on 128 envs", vector, largest_gain),
    ]:
        scored = partial(aoi_agents.evaluate, policy, "cell-10", SLOTS, wrappers=env)
        yield name, (scored, partial(_by_hand, env, policy)), 9 if env is vector else 1
