"""One tuner for every agent with parameters: a grid, then a pattern search on a log scale.

Contention protocols can be bistable: good for thousands of slots, and then jammed for good. So half
of the runs start with every terminal stale, which is the jam, and a setting that does not soon get
out of it scores badly. All candidates see the same traffic, on seeds that ``evaluate`` never uses.
"""

import inspect
import itertools
import math
import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from aoi_agents.evaluation.rollout import Rollout, rehearse
from aoi_agents.mdp.fitted import design_model
from aoi_agents.mdp.time_scales import budget_settling, timescale
from aoi_agents.mdp.visits import model_settling
from aoi_agents.support.memo import remembered
from aoi_agents.support.progress import Task, task
from aoi_agents.tuning.balancing import balanced
from aoi_agents.tuning.knob import Knob
from aoi_gym import Scenario
from aoi_gym.simulator import Simulator
from aoi_gym.support.errors import UnsupportedError
from aoi_gym.support.rng import spread_seed
from aoi_gym.support.threads import map_threads, thread_count

_WORK = 6e6  # terminal-slots for a candidate, where the scenario allows so few
_MOST_WORK = 2e10
_Point = tuple[float, ...]


def _name_in_tables(factory: Any) -> str:
    """Such as ``threshold-aloha`` for ``ThresholdAloha``."""
    return re.sub(r"\B([A-Z])", r"-\1", factory.__name__.removeprefix("Model")).lower()


def tuned(factory: Any, scenario: Scenario, given: dict[str, Any]) -> Any:
    """``factory(scenario, **given)``, with the parameters that are missing or ``None`` tuned.

    A factory with such parameters has ``knobs(scenario)``, which gives a ``Knob`` for each.
    """
    if hasattr(factory, "require_support"):
        factory.require_support(scenario)
    if not hasattr(factory, "knobs"):
        return factory(scenario, **given)
    fixed = {name: value for name, value in given.items() if value is not None}
    free = [name for name in _without_defaults(factory) if name not in fixed]
    if free:
        # It is never tuned on the log that is to be scored.
        model = design_model(
            scenario if factory.reads_feedback else scenario.with_perfect_feedback()
        )
        knobs = [factory.knobs(model)[name] for name in free]

        def build(point: _Point) -> Any:
            return balanced(factory(model, **fixed, **dict(zip(free, point, strict=True))))

        def search() -> dict[str, _Point]:
            with task(f"Tuning {_name_in_tables(factory)} for {scenario.name}") as progress:
                return {"point": _search(build, model, knobs, progress)}

        best = remembered(
            "tuned",
            (factory.__qualname__, model, fixed),
            search,
        )
        fixed |= dict(zip(free, best["point"].tolist(), strict=True))
    return balanced(factory(scenario, **fixed))


def _without_defaults(factory: Any) -> list[str]:
    _, *parameters = inspect.signature(factory).parameters.values()
    return [each.name for each in parameters if each.default is each.empty]


def _search(
    build: Callable[[_Point], Any], scenario: Scenario, knobs: list[Knob], progress: Task
) -> _Point:
    """Return the best point: of a grid, then of ever smaller moves from it, then of a play-off."""

    def ranked(points: Iterable[Iterable[float]], effort: int, seen: dict) -> list[_Point]:
        allowed = {tuple(map(Knob.nearest, knobs, point)): None for point in points}
        new = [point for point in allowed if point not in seen]
        # A few at a time, so that progress moves and Ctrl-C is heard.
        for first in range(0, len(new), together := 2 * thread_count()):
            some = new[first : first + together]
            ages = map_threads(lambda point: _trial(build(point), scenario, effort), some)
            seen.update(zip(some, ages, strict=True))
            progress.advance(effort * len(some))
        return sorted(seen, key=seen.__getitem__)

    if all(knob.is_discrete and len(knob.grid) == 1 for knob in knobs):
        return tuple(float(knob.grid[0]) for knob in knobs)
    seen: dict[_Point, float] = {}
    progress.total = math.prod(len(knob.grid) for knob in knobs) + 14 * len(knobs) + 30  # usually
    best = ranked(itertools.product(*(knob.grid for knob in knobs)), 1, seen)[0]
    # Parameters trade off along slanting valleys, so the moves include diagonals.
    every_move = itertools.product((-1, 0, 1), repeat=len(knobs))
    moves = np.array([move for move in every_move if len(move) < 3 or np.abs(move).sum() == 1])
    for factor in (1.5, 1.2, 1.08, 1.03):
        for _ in range(8):
            start, best = best, ranked(best * factor**moves, 1, seen)[0]
            if best == start:
                break
    # The best of many short trials is partly lucky, so longer ones on new traffic decide.
    return ranked(ranked([], 1, seen)[:6], 5, {})[0]


def _trial(agent: Any, scenario: Scenario, effort: int) -> float:
    """Return a candidate's mean cost over a short run, of ``effort`` times the usual length."""
    terminals, scale = scenario.n_terminals, timescale(scenario)
    num_envs = 32 if terminals * scale < 2e4 else 8
    warmup = max(math.ceil(12 * scale), budget_settling(scenario))
    slots = effort * max(warmup, int(_WORK / (terminals + 4) / num_envs))
    if 2 * warmup * num_envs * terminals > _MOST_WORK:
        raise UnsupportedError(
            f"Tuning on {terminals:,} terminals that settle over {warmup:,} slots would take "
            "hours. Give the agent's parameters instead."
        )
    seed = spread_seed(effort, "tuning")
    start = None if scenario.terminal_model else _half_jammed(scenario, seed, num_envs)
    rollout = Rollout(agent, scenario, seed, num_envs, start)
    rehearse([rollout], agent.settling)
    rollout.run(max(warmup, model_settling(scenario) // 4))  # Less would misjudge the crowding.
    return float(rollout.run(slots).mean()) / slots


def _half_jammed(scenario: Scenario, seed: int, num_envs: int) -> np.ndarray:
    """Return starting ages, in which every terminal of every second env is stale."""
    usual = Simulator(scenario, "scheduled", True, num_envs)
    usual.reset(seed)  # for the phases of periodic terminals
    start = np.stack([usual.model.slot.a.T, np.zeros((num_envs, scenario.n_terminals))], axis=2)
    start[::2, :, 1] = round(10 * timescale(scenario))
    return start
