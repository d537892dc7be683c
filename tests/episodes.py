"""A hash of seeded episodes. It uses only what every release since the second has."""

import hashlib

import gymnasium as gym
import numpy as np


def episodes_hash(scenario, access, buffer):
    mode = {"access": access, "buffer": buffer, "max_episode_steps": 70}
    env, digest = gym.make_vec("AoI-MAC-v0", 3, scenario=scenario, **mode), hashlib.sha256()
    rng, space = np.random.default_rng(0), env.action_space
    choices = getattr(space, "nvec", None)
    choices = space.high + 1 if choices is None else choices
    digest.update(env.reset(seed=1)[0].tobytes())
    for _ in range(160):
        observations, rewards, _, _, info = env.step(rng.integers(choices))
        slot = (observations, rewards.round(9), info["outcome"], info["terminal"], info["wait"])
        digest.update(repr([each.tolist() for each in slot]).encode())
    return digest.hexdigest()[:12]
