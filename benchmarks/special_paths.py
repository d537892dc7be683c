"""Each path that exists only for speed, beside the general one."""

import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from unittest import mock

from documents import ROOT
from last_release import from_empty_cache
from measuring import side_by_side, uncached

import aoi_agents
from aoi_agents.baselines.scheduling import whittle_exact
from aoi_agents.learning.inference.agents import LearnedAgent
from aoi_agents.solvers.optimum.limits import Limits
from aoi_agents.solvers.optimum.problem import JointProblem
from aoi_gym import Scenario

# The slot is compiled into each agent's loop, as it would be without ``linking``.
_UNLINKED = """
from aoi_agents.evaluation import rollout, scored_simulator, tally
from aoi_gym.jit.compiler import kernel, specialized

class Inlined:
    def __init__(self, compiled, *arguments):
        self.handle = arguments

    def caller(self, compiled, *arguments):
        return specialized(compiled, *arguments)

scored_simulator.Call = Inlined
rollout.run = scored_simulator.run = tally.tallied_slot
"""
_RANKING = """
import aoi_agents
agents = ["whittle", "max-weight", "max-age", "rr-one", "randomized", "random"]
for scenario in ("cell-10", "square-10"):
    for agent in agents:
        aoi_agents.evaluate(agent, scenario, 100_000, control_variates=False)
"""
# A user tries one index after another. The first compiles all that they share.
_NEW_INDICES = """
import time, aoi_agents
for power in (1.1, 1.2, 1.3, 1.4):
    began = time.perf_counter()
    aoi_agents.evaluate(aoi_agents.ranking_agent(lambda t: t.d**power / t.a), "cell-10")
    print(time.perf_counter() - began)
"""
_FIRST_LOOK = """
from aoi_agents.cli import first_look, main
{}
main()
"""


def _without(replacement, work):
    def run():
        with replacement:
            work()

    return run


def _seconds_for_a_new_index(first: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        settings = os.environ | {"AOI_GYM_CACHE": folder}
        printed = subprocess.check_output(
            [sys.executable, "-c", first + _NEW_INDICES], env=settings
        )
    return statistics.median(map(float, printed.split()[1:]))


def times() -> Iterator[tuple[str, str, float, float]]:
    """Each path, a task that users run, and its seconds with the path and without it."""
    indices = uncached(partial(aoi_agents.make, "whittle-exact", "mixed-10"))
    as_extended = mock.patch.object(whittle_exact, "are_all_base", return_value=False)
    found = side_by_side(indices, _without(as_extended, indices), rounds=3)
    yield "The base terminal's subproblem", "making `whittle-exact` for `mixed-10`", *found

    general = JointProblem(Scenario.load("trio"), Limits(1e-3, 8, 1e13))
    works = map(uncached, (partial(aoi_agents.solve, "trio", 1e-3), general.solved))
    yield "The base terminals' joint solver", "`solve` on `trio`", *side_by_side(*works, rounds=1)

    scoring = partial(aoi_agents.evaluate, aoi_agents.make("ppo", "cell-10"))
    through_torch = mock.patch.object(LearnedAgent, "has_rule", False)
    found = side_by_side(scoring, _without(through_torch, scoring), rounds=1)
    yield "The embedding cache", "`evaluate` of `ppo` on `cell-10`", *found

    found = [_seconds_for_a_new_index(first) for first in ("", _UNLINKED)]
    yield "Linking kernels by address", "`evaluate` of a `ranking_agent` just edited", *found

    found = [from_empty_cache(ROOT, ["-c", first + _RANKING]) for first in ("", _UNLINKED)]
    yield "The same", "6 agents on 2 scenarios, from an empty cache", *found

    scripts = map(_FIRST_LOOK.format, ("", "first_look._start_compiling = lambda _: None") * 3)
    found = [from_empty_cache(ROOT, ["-c", script, "evaluate"]) for script in scripts]
    found = [statistics.median(found[::2]), statistics.median(found[1::2])]
    yield "A second process", "`aoi-gym evaluate` with no flag, from an empty cache", *found
