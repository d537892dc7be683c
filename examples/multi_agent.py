"""Terminals learn random access on the PettingZoo env, with one PPO policy that they share.

It needs the ``pettingzoo`` extra.
"""

import sys

from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import aoi_agents
from aoi_gym.multi_agent import parallel_env


def main(steps: int = 100_000) -> aoi_agents.Leaderboard:
    envs = [parallel_env("trio", access="random", max_cycles=200) for _ in range(8)]
    env = VecNormalize(aoi_agents.TerminalVecEnv(envs), gamma=0.9)
    model = PPO("MlpPolicy", env, 2e-3, n_steps=64, batch_size=256, gamma=0.9, seed=0, device="cpu")
    model.learn(steps)
    board = aoi_agents.compare([model, "aloha", "slot-keeping"], "trio", slots=100_000)
    print(board)
    return board


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
