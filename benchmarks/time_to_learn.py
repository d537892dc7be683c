"""How long a learner takes to come near whittle on ``cell-10``, on one thread.

Both sides are checked in the same way, and the clock stops for the checks.
"""

import tempfile
import time
import warnings

import gymnasium as gym
import torch
from stable_baselines3 import PPO

import aoi_agents

GOAL = 0.5  # percent above whittle
STOCK_CAP = 12  # times our slower learner's time
_FIRST_BUDGET, _STOCK_STEPS_BETWEEN_CHECKS = 50_000, 20_480


def above_whittle(agent: object) -> float:
    with warnings.catch_warnings(action="ignore"):  # an early policy may well drift
        scores = [aoi_agents.evaluate(each, "cell-10", 100_000) for each in (agent, "whittle")]
    return scores[0].percent_above(scores[1]).mean


def ours(algo: str) -> tuple[float, float]:
    """The seconds and the gap of the first whole training that gets there, as its steps double."""
    for doublings in range(7):
        with tempfile.TemporaryDirectory() as out:
            began = time.perf_counter()
            aoi_agents.train(algo, "cell-10", out, progress=False, steps=_FIRST_BUDGET << doublings)
            taken, gap = time.perf_counter() - began, above_whittle(out)
        if gap <= GOAL:
            break
    return taken, gap


def stock_ppo(cap: float) -> tuple[float, float]:
    """The seconds until it gets there or reaches the cap, and its best gap by then."""
    torch.set_num_threads(1)
    model, taken, best = PPO("MlpPolicy", gym.make("AoI-MAC-v0"), seed=0, device="cpu"), 0.0, 1e300
    while taken < cap and best > GOAL:
        began = time.perf_counter()
        model.learn(_STOCK_STEPS_BETWEEN_CHECKS, reset_num_timesteps=False)
        taken += time.perf_counter() - began
        best = min(best, above_whittle(model))
    return taken, best
