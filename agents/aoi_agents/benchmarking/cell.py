"""One run of a benchmark: a learner on a scenario with a seed, and the score of what it returns."""

import functools
import json
import math
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from aoi_agents.agent.randomness import seeded
from aoi_agents.api import evaluate
from aoi_agents.baselines.scheduling.randomized import Random
from aoi_agents.benchmarking.suites import Problem
from aoi_agents.benchmarking.task import LearningTask
from aoi_agents.evaluation.plan import default_warmup
from aoi_agents.evaluation.rollout import Rollout
from aoi_agents.evaluation.scoring import score_agent
from aoi_agents.loading.factory import load
from aoi_agents.loading.sources import identify
from aoi_agents.mdp.time_scales import SETTLING, timescale
from aoi_agents.results.file import describe, identity
from aoi_agents.support.estimates import Estimate, percent_of
from aoi_agents.support.records import versions, write_record
from aoi_agents.sweep.cell import cell_key
from aoi_gym import InputError, Scenario, __version__
from aoi_gym.support.errors import UnsupportedError
from aoi_gym.support.fingerprint import Fingerprint
from aoi_gym.support.introspection import package_of
from aoi_gym.support.meter import StepMeter, metered
from aoi_gym.support.rng import spread_seed

FORMAT = 1
RUN_FILE = "result.json"
_CURVE_SLOTS = 16_000
_REPLICATIONS = 32  # Their warm-ups are most of the work, and control variates need so many.
_LEEWAY = 1.02  # Stable-Baselines3's PPO, for one, ends with a whole rollout.
_LEAST_YARDSTICK = 1e-6  # of random's cost. A smaller one may be 0, and has no percentages.
OK, DRIFTS, OVER_BUDGET, OVERSPENT = "ok", "drifts", "over budget", "overspent"
FAILED, DECLINED = "failed", "declined"  # The second is for a scenario that cannot be served.


def is_stock_algorithm(learner: Any) -> bool:
    bases = getattr(getattr(learner, "func", learner), "__mro__", ())
    return any((x.__name__, package_of(x)) == ("BaseAlgorithm", "stable_baselines3") for x in bases)


class _Judge:
    """Scores policies on one stream of traffic, which no env of a task plays."""

    def __init__(self, cell: "LearnerCell", slots: int, seed: int, **options: Any) -> None:
        self._problem = problem = cell.problem
        self._gap_to, self._best = cell.yardstick
        options["replications"] = _REPLICATIONS
        self._run, self._options = (slots, seed), options
        with warnings.catch_warnings(action="ignore"):  # It may well meet a model's cap.
            self._random = evaluate("random", problem.scenario, *self._run, **options).mean_cost
        if self._random - self._best <= 1e-3 * abs(self._random):
            raise UnsupportedError(f"On {problem.name} random is as good as any policy.")

    def __call__(self, policy: Any) -> dict[str, Any]:
        scenario, access = self._problem
        agent = load(identify(policy), scenario, None, False)
        if (own := getattr(agent, "access", "scheduled")) != access:
            raise InputError(
                f"The policy plays {own} access, and the task has {access}. For a function, set "
                "policy.access = task.access."
            )
        with warnings.catch_warnings(action="ignore"):  # The status says what matters.
            found = score_agent(agent, scenario, *self._run, **self._options)
        status = DRIFTS if found.drifting else OVER_BUDGET if found.over_budget else OK
        share = (self._random - found.mean_cost) / (self._random - self._best)
        has_gap = status == OK and self._best > _LEAST_YARDSTICK * abs(self._random)
        gap = percent_of(Estimate(found.mean_cost - self._best, found.cost_ci95), self._best)
        return {
            "mean_cost": found.mean_cost,
            "cost_ci95": found.cost_ci95,
            "gap": gap.mean if has_gap else None,
            "gap_to": self._gap_to,
            # One that is worse than random must not fall below one that fails.
            "score": max(share, 0.0) if status == OK else 0.0,
            "status": "capped" if found.capped and status == OK else status,
        }


def _head_start(scenario: Scenario, seed: int) -> dict[str, Any]:
    """Return a start and a warm-up for a curve's points, where models take long to settle.

    Random play does most of the settling, which in the compiled loop takes no time.
    """
    usual, brief = default_warmup(scenario), math.ceil(SETTLING * timescale(scenario))
    if not scenario.terminal_model or scenario.energy_budget or usual < 2 * brief:
        return {}
    rollout = Rollout(Random(scenario), scenario, spread_seed(seed, "head start"), _REPLICATIONS)
    rollout.run(usual)
    return {"start": rollout.simulator.observations(), "warmup": brief}


@dataclass(frozen=True)
class LearnerCell:
    name: str
    learner: Any
    fingerprint: str
    is_known: bool  # whether that covers all that the learner does
    problem: Problem
    yardstick: tuple[str, float]  # "optimum" or "bound", and its value
    steps: int
    seed: int
    slots: int
    has_curve: bool

    def __str__(self) -> str:
        return f"{self.name} on {self.problem.name}, seed {self.seed}"

    @functools.cached_property
    def key(self) -> str:
        scenario = json.dumps(identity(describe(self.problem.scenario)), sort_keys=True)
        sizes = self.steps, self.slots, self.has_curve
        inputs = __version__, str(self), self.fingerprint, scenario, *sizes
        return cell_key(f"{self.problem.name} {self.name}", self.seed, Fingerprint(inputs).digest)

    @property
    def heading(self) -> dict[str, Any]:
        """The fields of its row that are known before it runs."""
        return {"learner": self.name, "scenario": self.problem.name, "seed": self.seed}

    def work(self, folder: Path) -> None:
        judge = _Judge(self, self.slots, spread_seed(self.seed, "benchmark"))
        brief_judge = self._judge_of_curve() if self.has_curve else None
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as counts:
            meter = StepMeter(Path(counts))
            task = LearningTask(self.problem, self.steps, self.seed, meter, brief_judge)
            with metered(meter), seeded(task.seed):
                policy = self._learn(task)
            spent = {"steps": task.steps_taken, "seconds": round(task.seconds, 2)}
            final = spent | judge(policy)
        if spent["steps"] > _LEEWAY * self.steps:
            final["status"] = OVERSPENT
        curve = [*(x for x in task._curve if x["steps"] < spent["steps"]), final]
        run = self.heading | final | {"curve": curve}
        write_record(folder / RUN_FILE, FORMAT, {"run": run, "versions": versions()})

    def _judge_of_curve(self) -> _Judge:
        brief = min(self.slots, _CURVE_SLOTS), spread_seed(self.seed, "benchmark's curve")
        return _Judge(self, *brief, **_head_start(self.problem.scenario, self.seed))

    def _learn(self, task: LearningTask) -> Any:
        if is_stock_algorithm(self.learner):
            from aoi_agents.learning.learners.stock import learn_stock

            return learn_stock(self.learner, task)
        if (policy := self.learner(task)) is None:
            raise InputError(f"{self.name} returned nothing. Let it return its policy.")
        return policy
