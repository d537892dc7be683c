"""What ``speed`` measures of terminal models."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial

import numpy as np
from measuring import seconds, side_by_side, uncached

import aoi_agents
from aoi_gym import terminals

_FIRST_STEP = """
import time, gymnasium as gym, aoi_gym
began = time.perf_counter()
env = gym.make("AoI-MAC-v0", {})
env.reset(), env.step(0)
print(time.perf_counter() - began)
"""
_BUILDING = """
import re, time, aoi_gym
def peak():  # Unlike getrusage, this does not count what the parent had.
    return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1e3
before, began = peak(), time.perf_counter()
aoi_gym.terminals.harq(cap={} // 4)
print(time.perf_counter() - began, peak() - before)
"""


def _in_a_new_process(code: str) -> list[float]:
    return [float(word) for word in subprocess.check_output([sys.executable, "-c", code]).split()]


def first_steps() -> list[float]:
    """From after the imports, with the kernels in the cache. Each round has another model."""
    model = "terminal_model=aoi_gym.terminals.harq(0.{}, cap=250)"
    compiling = "for _ in range(50_000): env.step(0)"
    for arguments in (model.format(9), ""):
        _in_a_new_process(_FIRST_STEP.format(arguments) + compiling)
    rounds = [
        [_in_a_new_process(_FIRST_STEP.format(each))[0] for each in (model.format(digit), "")]
        for digit in range(1, 6)
    ]
    return np.median(rounds, axis=0).tolist()


def table_building(states: int) -> list[float]:
    """Return the seconds, and the megabytes by which the peak rose."""
    return _in_a_new_process(_BUILDING.format(states))


def _levels(count: int, states: int) -> terminals.TerminalModel:
    return terminals.markov_channel(np.linspace(0.2, 0.9, count), 0.2, states // count)


def indices_beside_markovianbandit() -> list[float]:
    with np.errstate():
        import markovianbandit

    def theirs(model: terminals.TerminalModel) -> np.ndarray:
        matrices = [model.arm.transition_matrix(action).toarray() for action in (0, 1)]
        bandit = markovianbandit.restless_bandit_from_P0P1_R0R1(*matrices, *-model.arm.costs)
        with np.errstate(all="ignore"):
            return bandit.whittle_indices()

    model, found = _levels(10, 2000), {}
    works = (
        uncached(lambda: found.update(ours=aoi_agents.whittle_indices(model).array)),
        lambda: found.update(theirs=theirs(model)),
    )
    times = side_by_side(*works, rounds=1)
    np.testing.assert_allclose(found["ours"], found["theirs"], rtol=1e-5)
    return times


def many_indices() -> Iterator[tuple[str, float]]:
    uncached(partial(aoi_agents.whittle_indices, _levels(2, 100)))()  # which loads the kernels
    for name, model in {
        "`function_of_age`": terminals.function_of_age(success=0.8, cap=50_000),
        "`markov_channel` with 5 levels": _levels(5, 50_000),
        "`markov_channel` with 50 levels": _levels(50, 50_000),
    }.items():
        yield name, seconds(uncached(partial(aoi_agents.whittle_indices, model)))
