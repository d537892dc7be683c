"""``References``: what each agent's score on one scenario is measured against.

Those are whittle's score on the same traffic, and the optimum, or else the best bound at hand.
"""

import functools
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from aoi_agents.agent.base import Agent, run_of
from aoi_agents.baselines.scheduling.on_models import ModelWhittle
from aoi_agents.baselines.scheduling.whittle import Whittle
from aoi_agents.evaluation.score import Score
from aoi_agents.evaluation.scoring import score_agent
from aoi_agents.mdp.visits import cost_size
from aoi_agents.results.assumptions import assumed_by
from aoi_agents.results.file import ENERGY_TYPES, Row
from aoi_agents.solvers.information_relaxation.bound import MAX_SECONDS
from aoi_agents.solvers.information_relaxation.shipped import QUICK_SECONDS, best_bound
from aoi_agents.solvers.optimum.limits import DEFAULT_MEMORY_GB, MOST_UPDATES
from aoi_agents.solvers.optimum.solver import solve
from aoi_agents.support.estimates import Estimate, percent_of
from aoi_gym import Scenario
from aoi_gym.support.errors import UnsupportedError, real_number, true_or_false

# Unless optimal is asked for, a solve should take seconds.
_QUICK_SOLVE = {"memory_gb": 1.0, "most_updates": 4e9}
_FULL_SOLVE = {"memory_gb": DEFAULT_MEMORY_GB, "most_updates": MOST_UPDATES}
_MOST_OUTCOMES_INDEXED = 2_000_000
_STATISTICS = (
    *("drifting", "peak_aoi", "p99_aoi", "delivery_rate", "collision_rate", "loss_rate"),
    *("waiting_rate", "seed", "slots", "warmup", "stagger", "estimator", "unseen_ci95"),
)


class _Reference(NamedTuple):
    kind: str  # "optimum" or "bound"
    value: float
    error: float
    optimal: Score | None  # the optimal policy's, on the same traffic
    bound_method: str | None = None


class Method(NamedTuple):
    """How the scores and the bound are estimated."""

    control_variates: bool = True
    bound_seconds: float = QUICK_SECONDS

    def checked(self) -> "Method":
        return Method(
            true_or_false("control_variates", self.control_variates),
            real_number("bound_seconds", self.bound_seconds, 0, MAX_SECONDS),
        )


USUAL_METHOD = Method()


class References:
    """Scores agents on one scenario, and makes each score a row with its gaps."""

    def __init__(
        self,
        scenario: Scenario,
        slots: int,
        seed: int,
        warmup: int | None = None,
        wants_optimum: bool = False,
        method: Method = USUAL_METHOD,
    ) -> None:
        self.scenario, self._method = scenario, method
        self.solve_limits = _FULL_SOLVE if wants_optimum else _QUICK_SOLVE
        self._score = functools.partial(
            score_agent,
            scenario=scenario,
            slots=slots,
            seed=seed,
            warmup=warmup,
            control_variates=method.control_variates,
        )

    @functools.cached_property
    def _whittle(self) -> Score | None:
        """``None`` where a model has no indices, or finding them would take minutes."""
        if not self.scenario.terminal_model:
            return self._score(Whittle(self.scenario), name="whittle")
        try:
            is_quick = self.scenario.model_stack.first_outcome[-1] <= _MOST_OUTCOMES_INDEXED
            return self._score(ModelWhittle(self.scenario), name="whittle") if is_quick else None
        except UnsupportedError:
            return None

    def _optimum(self) -> _Reference:
        solution, optimal = solve(self.scenario, **self.solve_limits), None
        # Under budgets the optimal policy's draws would add noise, and pairing would remove none.
        if not solution.terminal_energy:
            optimal = self._score(solution.policy, name="optimal")
        return _Reference("optimum", solution.mean_cost, solution.error, optimal)

    def _bound(self) -> _Reference:
        bound = best_bound(self.scenario, self._method.bound_seconds)
        size = cost_size(self.scenario) if self.scenario.terminal_model else 1
        error = 1e-6 * size * max(self.scenario.weight)
        return _Reference("bound", bound.value, error, None, bound.method)

    @functools.cached_property
    def _reference(self) -> _Reference | None:
        """The best that can be had. A failure here must not cost the rows."""
        tries: dict[str, Callable[[], _Reference]] = {
            "optimum": self._optimum,
            "bound": self._bound,
        }
        for kind, find in {} if self.scenario.trace else tries.items():
            try:
                return find()
            except Exception as error:
                if kind == "bound" or not isinstance(error, UnsupportedError):
                    warnings.warn(f"{self.scenario.name} has no {kind}: {error}", stacklevel=2)
        return None

    @property
    def yardstick(self) -> tuple[str, float] | None:
        """Return "optimum" or "bound", and its value."""
        return self._reference and self._reference[:2]

    def _gap(self, score: Score) -> Estimate | tuple[None, None]:
        if self._reference is None or score.over_budget:
            return None, None
        _, value, error, optimal, _ = self._reference
        # Pairing with the optimal policy removes the noise of the traffic.
        if optimal and value > 10 * error:
            return percent_of(score.minus(optimal), value)
        if not optimal and value > error:
            return percent_of(Estimate(score.mean_cost - value, score.cost_ci95), value)
        return None, None  # A reference of 0 or less, as under a lax deadline, has no percentages.

    def row(self, name: str, agent: Any, pools_seeds: bool = False) -> Row:
        """With ``pools_seeds``, runs that differ only in their training seed become one entry."""
        assumes = assumed_by(agent, self.scenario)
        whittle, reference = self._whittle, self._reference
        is_whittle = type(agent) in (Whittle, ModelWhittle) and not agent.parameters
        is_known = whittle and is_whittle and agent.scenario == self.scenario
        score = whittle if whittle and is_known else self._score(agent, name=name)
        above = Estimate(math.nan, math.nan)
        if whittle and not score.over_budget:
            above = score.percent_above(whittle)
        gap = self._gap(score)
        row = {
            "scenario": self.scenario.name,
            "agent": name,
            "mean_aoi": score.mean_aoi,
            "ci95": score.ci95,
            "mean_cost": score.mean_cost,
            "cost_ci95": score.cost_ci95,
            "above_whittle": above.mean,
            "above_whittle_ci95": above.ci95,
            "whittle_at_most": _at_most(whittle),
            "gap_to": reference and reference.kind,
            "yardstick": reference and reference.value,
            "bound_method": reference and reference.bound_method,
            "gap": gap[0],
            "gap_ci95": gap[1],
            "access": getattr(agent, "access", "scheduled"),
            "buffer": bool(getattr(agent, "buffer", True)),
            "decentralized": bool(getattr(agent, "decentralized", False)),
            "assumes": assumes,
            "parameters": agent.parameters if isinstance(agent, Agent) else {},
            **{key: getattr(score, key) for key in _STATISTICS},
            "starved": list(score.starved),
            "terminal_aoi": _rounded(score.terminal_aoi, 6),
            "replications": _rounded(score.cost_replications, 9),
            "distribution": [_rounded(point, 4) for point in score.distribution],
            "fitted_on_scored": _has_seen(agent, self.scenario),
            "training": _training(agent, pools_seeds),
            **({"capped": score.capped} if score.capped else {}),
            **{key: getattr(score, key) for key in ENERGY_TYPES if score.terminal_energy},
        }
        return {k: None if isinstance(x, float) and math.isnan(x) else x for k, x in row.items()}


def _at_most(score: Score | None) -> float | None:
    """Return the upper end of its interval, if that is a cost which a policy really attains."""
    is_sound = score and not (score.drifting or score.over_budget)
    return score.mean_cost + score.cost_ci95 if score and is_sound else None


def _rounded(values: Sequence[float], digits: int) -> list[float]:
    return [float(f"{value:.{digits}g}") for value in values]


def _has_seen(agent: Any, scenario: Scenario) -> bool:
    """Whether the agent's model, or its training, had slots of the log that is scored."""
    if not (scenario.trace and isinstance(agent, Agent) and agent.reads_traffic):
        return False
    (start, stop), own = scenario.trace.part, agent.scenario.trace
    seen = [own.fit_part or own.part] if own and own.terminals == scenario.trace.terminals else []
    run = run_of(agent)
    if run and run.log_sha256 and run.scenario["name"] == scenario.name.removesuffix(" (changed)"):
        seen.append(run.scenario["trace"]["part"])
    return any(first < stop and start < last for first, last in seen)


def _training(agent: Any, pools_seeds: bool) -> dict[str, Any] | None:
    if not (run := run_of(agent)):
        return None
    return {
        "method": run.label,
        "recipe": run.recipe if pools_seeds else None,
        "scenario": run.scenario and run.scenario["name"],
        **{key: getattr(run, key) for key in ("seed", "steps", "finished", "command", "curve")},
    }
