"""Agents scored on common traffic beside whittle and a yardstick, as rows of ``results.json``."""

import contextlib
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

from aoi_agents.leaderboard.results import Results, Row
from aoi_agents.optimum.solver import DEFAULT_MEMORY_GB, solve
from aoi_agents.registry import AGENT_NAMES, identify, make
from aoi_agents.scoring.agent import Agent
from aoi_agents.scoring.evaluation import evaluate
from aoi_agents.scoring.score import Estimate, Score
from aoi_agents.support.progress import console, status
from aoi_agents.theory.bound import lower_bound
from aoi_gym import InputError, Scenario
from aoi_gym.errors import UnsupportedError

_UNLISTED = ("random", "randomized", "csma", "aloha", "threshold-aloha")
DEFAULT_AGENTS = tuple(name for name in AGENT_NAMES if name not in _UNLISTED)
_QUICK_SOLVE_GB = 1.0  # Unless optimal is asked for, a solve should take seconds.
_STATISTICS = (
    *("drifting", "peak_aoi", "p99_aoi", "delivery_rate", "collision_rate", "loss_rate"),
    *("waiting_rate", "seed", "slots", "warmup"),
)


class _Yardstick(NamedTuple):
    kind: str  # "optimum" or "bound"
    value: float


class Contest:
    """One scenario's traffic, and the scores that its rows are set against."""

    def __init__(
        self,
        scenario: Scenario,
        slots: int,
        seed: int,
        warmup: int | None = None,
        memory_gb: float = _QUICK_SOLVE_GB,
    ) -> None:
        self.scenario, self._memory_gb = scenario, memory_gb
        self._score = functools.partial(
            evaluate, scenario=scenario, slots=slots, seed=seed, warmup=warmup
        )

    @functools.cached_property
    def _whittle(self) -> Score:
        return self._score(make("whittle", self.scenario))

    @functools.cached_property
    def _optimal(self) -> Score:
        return self._score(make("optimal", self.scenario))

    @functools.cached_property
    def _yardstick(self) -> _Yardstick | None:
        if self.scenario.trace is None:
            with contextlib.suppress(UnsupportedError):
                return _Yardstick(
                    "optimum", solve(self.scenario, memory_gb=self._memory_gb).mean_aoi
                )
            with contextlib.suppress(UnsupportedError):
                return _Yardstick("bound", lower_bound(self.scenario))
        return None

    def enter(self, name: str, allow_pickle: bool) -> Any:
        limits: dict[str, Any] = {"memory_gb": self._memory_gb} if name == "optimal" else {}
        return make(name, self.scenario, allow_pickle=allow_pickle, **limits)

    def _gap(self, score: Score) -> Estimate | tuple[None, None]:
        if self._yardstick is None:
            return None, None
        kind, value = self._yardstick
        # Pairing with the optimal policy removes the luck of the traffic.
        exact = kind == "optimum"
        gap = score.minus(self._optimal) if exact else (score.mean_aoi - value, score.ci95)
        return Estimate(100 * gap[0] / value, 100 * gap[1] / value)

    def row(self, name: str, agent: Any, is_users_run: bool = False) -> Row:
        score = self._score(agent)
        above, gap = score.percent_above(self._whittle), self._gap(score)
        access = getattr(agent, "access", "scheduled")
        return {
            "scenario": self.scenario.name,
            "agent": name,
            "mean_aoi": score.mean_aoi,
            "ci95": score.ci95,
            "above_whittle": above.mean,
            "above_whittle_ci95": above.ci95,
            "gap_to": self._yardstick and self._yardstick.kind,
            "yardstick": self._yardstick and self._yardstick.value,
            "gap": gap[0],
            "gap_ci95": gap[1],
            "access": access,
            "buffer": bool(getattr(agent, "buffer", True)),
            "decentralized": bool(getattr(agent, "decentralized", False)),
            "parameters": agent.parameters if isinstance(agent, Agent) else {},
            **{key: getattr(score, key) for key in _STATISTICS},
            "terminal_aoi": _rounded(score.terminal_aoi, 6),
            "replications": _rounded(score.replications, 9),
            "distribution": [_rounded(point, 4) for point in score.distribution],
            "training": _training(agent, is_users_run),
        }


def _rounded(values: Sequence[float], digits: int) -> list[float]:
    return [float(f"{value:.{digits}g}") for value in values]


def _training(agent: Any, is_users_run: bool) -> dict[str, Any] | None:
    if not (isinstance(agent, Agent) and (run := getattr(agent, "run", None))):
        return None
    return {
        "method": run.label,
        "recipe": run.recipe if is_users_run else None,
        "scenario": run.scenario and run.scenario["name"],
        **{key: getattr(run, key) for key in ("seed", "steps", "command", "curve")},
    }


def leaderboard(
    scenarios: Sequence[Scenario],
    agents: Sequence[str] | None,
    slots: int,
    seed: int,
    warmup: int | None = None,
    *,
    allow_pickle: bool = False,
    optional: Sequence[str] = (),
) -> Results:
    """Score every agent on every scenario that it can serve. ``{scenario}`` in a name is filled in.

    An agent that can serve none is an error, unless it is ``optional`` or one of the defaults.
    """
    results = Results.of(scenarios)
    names = list(dict.fromkeys(agents or DEFAULT_AGENTS))
    required = [name for name in names if agents and name not in optional]
    memory_gb = DEFAULT_MEMORY_GB if "optimal" in required else _QUICK_SOLVE_GB
    contests = {each.name: Contest(each, slots, seed, warmup, memory_gb) for each in scenarios}
    sources = {(s, name): name.replace("{scenario}", s) for s in contests for name in names}
    kinds = {entry: identify(source, allow_pickle)[0] for entry, source in sources.items()}

    entrants, refusals = {}, {}
    with status("Preparing") as report:
        for (scenario, name), source in sources.items():
            report(f"{name} on {scenario}")
            try:
                entrants[scenario, name] = contests[scenario].enter(source, allow_pickle)
            except UnsupportedError as error:
                refusals[scenario, name] = f"{name} on {scenario}: {error}"
    for (_, name), reason in refusals.items():
        if name in required:
            if all((scenario, name) in refusals for scenario in contests):
                raise InputError(reason)
            console().print(f"Skipping {reason}")

    with status("Scoring") as report:
        for done, ((scenario, name), agent) in enumerate(entrants.items(), 1):
            report(f"{name} on {scenario} ({done} of {len(entrants)})")
            is_users_run = kinds[scenario, name] == "folder"
            results.rows.append(contests[scenario].row(name, agent, is_users_run))
    return results
