"""The work that the speed table times, written so that the last release can run it too.

Run as a script, it does each piece of work that is named on its input, and prints the seconds.
"""

import contextlib
import os
import sys
from collections.abc import Callable
from functools import partial

import gymnasium as gym
import numpy as np
from measuring import seconds, uncached

import aoi_agents
import aoi_gym
from aoi_gym import Scenario

Work = Callable[[], object]


def playing(name: str, slots: int = 50_000) -> Work:
    env = gym.make(name)
    env.reset(seed=0)
    actions = list(np.random.default_rng(0).integers(env.action_space.n, size=slots))

    def run() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return run


def stepping(env: object, actions: np.ndarray) -> Work:
    env.reset()

    def run() -> None:
        for action in actions:
            env.step(action)

    return run


def evaluating(scenario: Scenario | str, slots: int, threads: int = 1) -> Work:
    """The plain mean without a warm-up, so that every slot that is played counts."""
    agent = aoi_agents.make("whittle", scenario)

    def run() -> None:
        os.environ["AOI_GYM_THREADS"] = str(threads)
        aoi_agents.evaluate(agent, slots=slots, warmup=0, control_variates=False)

    return run


def solving(scenario: Scenario | str, tolerance: float = 1e-3) -> Work:
    return lambda: aoi_agents.solve(scenario, tolerance)


def bound_and_indices(scenario: Scenario) -> Work:
    def run() -> None:
        aoi_agents.lower_bound(scenario)
        aoi_agents.make("whittle-exact", scenario)

    return run


def bound_and_all_tables(name: str, price: float) -> Work:
    def run() -> None:
        aoi_agents.lower_bound(name)
        aoi_agents.make("lagrange", name, price=price)
        with contextlib.suppress(aoi_gym.InputError):
            aoi_agents.make("whittle-exact", name)

    return run


def after(small: Work, large: Work) -> Work:
    """For work that is too long to repeat: a small piece of it loads the kernels."""
    uncached(small)()
    return uncached(large)


def few_classes() -> Scenario:
    classes = [[0.005, 0.05, 0.3, 0.6], [1, 0.5, 0.8, 0.9], [1, 2, 1, 4], [None, None, 5, 3]]
    return Scenario(None, *(values * 250 for values in classes))


def unlike_terminals(count: int) -> Scenario:
    return Scenario(
        None, *(np.linspace(*ends, count) for ends in ((0.02, 0.6), (1, 0.4), (1, 4), (2, 8)))
    )


def _actions(slots: int, envs: int) -> np.ndarray:
    return np.random.default_rng(0).integers(10, size=(slots, envs))


def _training(algo: str) -> Work:
    return uncached(
        lambda: aoi_agents.train(
            algo, "cell-10", os.environ["AOI_GYM_CACHE"] + "/run", progress=False, steps=150_000
        )
    )


def _scoring(name: str, scenario: str, **parameters: float) -> Work:
    return partial(aoi_agents.evaluate, aoi_agents.make(name, scenario, **parameters))


def _own_index() -> Work:
    index = aoi_agents.ranking_agent(lambda t: t.weight * t.d / t.a)
    return lambda: aoi_agents.evaluate(index, "cell-10")


def _normalized_model() -> Work:
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import VecNormalize

    env = VecNormalize(aoi_agents.AoIVecEnv(16, "cell-10"))
    model = PPO("MlpPolicy", env, n_steps=64, seed=0, device="cpu").learn(20_000)
    return lambda: aoi_agents.evaluate(model, "cell-10")


# Each makes a piece of work, with how often to time it.
WORKLOADS: dict[str, tuple[Callable[[], Work], int]] = {
    "`gym.make` step": (lambda: playing("AoI-MAC-v0", 20_000), 61),
    "`gym.make_vec` step": (
        lambda: stepping(gym.make_vec("AoI-MAC-v0", 1024), _actions(1001, 1024)),
        61,
    ),
    "`AoIVecEnv` step": (lambda: stepping(aoi_agents.AoIVecEnv(256), _actions(1000, 256)), 61),
    "`evaluate` on `cell-10`": (lambda: evaluating("cell-10", 2 * 10**6), 61),
    "`evaluate` on `cell-50`": (lambda: evaluating("cell-50", 10**6), 61),
    "`evaluate` on 1,000 terminals": (lambda: evaluating(Scenario(1000, 0.1), 10**5), 15),
    "`solve` on `trio`": (lambda: uncached(solving("trio", 1e-4)), 15),
    "`solve` on a pair at rate 0.15": (lambda: uncached(solving(Scenario(2, 0.15), 1e-4)), 21),
    "`solve` on 4 terminals at rate 0.5": (lambda: uncached(solving(Scenario(4, 0.5))), 3),
    "bound and index tables, 4 unlike terminals": (
        lambda: uncached(bound_and_indices(unlike_terminals(4))),
        3,
    ),
    "training PPO": (lambda: _training("ppo"), 9),
    "training DQN": (lambda: _training("dqn"), 3),
    "`evaluate` on `factory-24`": (lambda: evaluating("factory-24", 10**6), 11),
    "`evaluate` with control variates on `cell-10`": (lambda: _scoring("whittle", "cell-10"), 41),
    "The same on `harvest-10`": (lambda: _scoring("whittle", "harvest-10"), 21),
    "`evaluate` of `lagrange` on `cell-10`": (
        lambda: _scoring("lagrange", "cell-10", price=50),
        21,
    ),
    "`evaluate` of `ppo` on `cell-10`": (lambda: _scoring("ppo", "cell-10"), 11),
    "`evaluate` of a `ranking_agent`": (_own_index, 41),
    "`evaluate` of a stock PPO under `VecNormalize`": (_normalized_model, 5),
    "`solve` on a pair with batteries": (
        lambda: uncached(solving(Scenario(2, 0.8, 0.8, harvest_rate=0.4, battery=2))),
        7,
    ),
}
ON_ONE_CORE = list(WORKLOADS)
_SMALL_BASE, _SMALL_EXTENDED = Scenario(2, 0.5, 0.77), bound_and_all_tables("deadline-10", 1)
_LONG_OUTAGES = Scenario(10, 0.3, 0.7, outage_length=20, age_power=2)
WORKLOADS |= {
    "bound and index tables, 1,000 terminals of 4 classes": (
        lambda: after(bound_and_indices(_SMALL_BASE), bound_and_indices(few_classes())),
        0,
    ),
    "The same for 50 that all differ": (
        lambda: after(bound_and_indices(_SMALL_BASE), bound_and_indices(unlike_terminals(50))),
        0,
    ),
    "The same and `lagrange`'s tables on `factory-24`": (
        lambda: after(_SMALL_EXTENDED, bound_and_all_tables("factory-24", 50)),
        0,
    ),
    "`lower_bound` with outages of 20 and a squared AoI": (
        lambda: after(_SMALL_EXTENDED, partial(aoi_agents.lower_bound, _LONG_OUTAGES)),
        0,
    ),
    "`tight_bound` on `cell-10`": (
        lambda: uncached(partial(aoi_agents.tight_bound, "cell-10", seconds=3)),
        11,
    ),
}

if __name__ == "__main__":
    made: dict[str, Work] = {}
    for line in sys.stdin:
        name = line.strip()
        if name not in made:
            made[name] = WORKLOADS[name][0]()
        print(seconds(made[name]), flush=True)
