"""The search that chose the stock learners' settings. It prints each candidate's scores.

Its seed is none that the leaderboard has, and it takes about 10 minutes on two cores.
"""

import functools

import torch
from stable_baselines3 import A2C, DQN, PPO

from aoi_agents import benchmark
from aoi_agents.learning.learners.tuned_stock import SETTINGS, learn_with

SCENARIOS, SEED = ["cell-50", "polled-10", "query-10", "deadline-10"], 100
NARROW = {"policy_kwargs": {"net_arch": [64, 64]}}
RELU = {"policy_kwargs": {"activation_fn": torch.nn.ReLU}}
CHANGES = {  # to the settings that were chosen
    PPO: [
        {"gamma": 0.9},
        *(
            {"gamma": 0.9, "ent_coef": 0} | each
            for each in [{}, {"gamma": 0.97}, {"gae_lambda": 0.5}, RELU]
            + [{"learning_rate": rate} for rate in (1e-3, 6e-3)]
        ),
    ],
    A2C: [
        {"normalize_advantage": False} | each
        for each in [{}, {"learning_rate": 1e-2}, {"gamma": 0.97, "ent_coef": 0.01}]
    ],
    DQN: [
        {"gamma": 0.9},
        *(NARROW | each for each in [{"gamma": 0.7}, {"gamma": 0.9}, {"gamma": 0.9, "n_steps": 3}]),
    ],
}

if __name__ == "__main__":
    for algorithm, changes in CHANGES.items():
        learners = {
            str(change): functools.partial(learn_with, algorithm, SETTINGS[algorithm] | change)
            for change in [{}, *changes]
        }
        runs = benchmark(learners, SCENARIOS, seeds=[SEED], slots=32_000, curves=False).table
        scores = runs.pivot_table("score", "learner", "scenario", margins=True)
        print(algorithm.__name__, scores.round(3).to_string(), sep="\n")
