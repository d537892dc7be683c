"""Terminals learn random access with PettingZoo, SuperSuit and one PPO policy that they share.

It needs ``pip install supersuit`` beside the ``pettingzoo`` extra.
"""

import sys

import numpy as np
import supersuit
from stable_baselines3 import PPO
from stable_baselines3.common.utils import set_random_seed

from aoi_gym.multi_agent import parallel_env


def scaled_env() -> object:
    env = parallel_env("trio", access="random", max_cycles=200)
    env = supersuit.observation_lambda_v0(env, lambda view, _: np.log1p(view))
    return supersuit.reward_lambda_v0(env, lambda reward: reward / 50)


def mean_aoi(model: PPO) -> float:
    env, costs = scaled_env(), []
    for seed in range(5):
        views, _ = env.reset(seed=seed)
        while env.agents:
            actions, _ = model.predict(np.array([views[agent] for agent in env.agents]))
            views, rewards, *_ = env.step(dict(zip(env.agents, actions, strict=True)))
            costs.append(-50 * rewards["terminal_0"])
    return float(np.mean(costs))


def main(steps: int = 100_000) -> tuple[float, float]:
    terminals = supersuit.pettingzoo_env_to_vec_env_v1(scaled_env())
    env = supersuit.concat_vec_envs_v1(terminals, 8, base_class="stable_baselines3")
    set_random_seed(0)  # PPO's own seed needs an env.seed, which SuperSuit lacks
    env.venv.reset(seed=0)
    model = PPO("MlpPolicy", env, 2e-3, n_steps=64, batch_size=256, gamma=0.9, device="cpu")
    before = mean_aoi(model)
    after = mean_aoi(model.learn(steps))
    print(f"Mean AoI {before:.2f} before training, and {after:.2f} after")
    return before, after


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
