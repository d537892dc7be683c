"""One tuner for every agent with parameters: a grid, then a pattern search on a log scale.

Contention protocols can be bistable: good for thousands of slots, and then jammed for good. So half
of the runs start with every terminal stale, which is the jam, and a setting that does not soon get
out of it scores badly. All candidates see the same traffic, on seeds that ``evaluate`` never uses.
"""

import itertools
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from aoi_agents.memo import remembered
from aoi_agents.scoring.rollout import Rollout
from aoi_agents.scoring.tally import tallied_slot
from aoi_agents.theory.closed_forms import timescale, without_trace
from aoi_gym import Scenario
from aoi_gym.errors import UnsupportedError
from aoi_gym.rng import spread_seed
from aoi_gym.threads import map_threads

_WORK = 6e6  # terminal-slots for a candidate, where the scenario allows so few
_MOST_WORK = 2e10
_Point = tuple[float, ...]


class Knob(NamedTuple):
    """A parameter: the values to start from, the check of a user's value, and its range."""

    grid: np.ndarray
    check: Callable[[str, Any], float]
    low: float = 0.0
    high: float = math.inf

    def nearest(self, value: float) -> float:
        """The allowed value nearest ``value``, to three digits so that it can be quoted."""
        return float(f"{min(max(value, self.low), self.high):.3g}")


def settle_parameters(
    agent_class: Any, scenario: Scenario, knobs: dict[str, Knob], **given: float | None
) -> dict[str, float]:
    """The ``given`` parameters, checked, with those that are ``None`` tuned."""
    fixed = {name: knobs[name].check(name, v) for name, v in given.items() if v is not None}
    free = {name: knob for name, knob in knobs.items() if name not in fixed}
    if free:
        model = without_trace(scenario)  # never the log that is to be scored

        def build(point: _Point) -> Any:
            return agent_class(model, **fixed, **dict(zip(free, point, strict=True)))

        grids = [(knob.grid.tolist(), knob.low, knob.high) for knob in free.values()]
        rule = (agent_class.__init__, agent_class.decide, agent_class.hear, *agent_class.depends_on)
        tuned = remembered(
            "tuned",
            (agent_class.__qualname__, model, fixed, grids),
            [*rule, _search, Rollout.run, tallied_slot, timescale],
            lambda: {"point": _search(build, model, list(free.values()))},
        )
        fixed |= dict(zip(free, tuned["point"].tolist(), strict=True))
    return {name: fixed[name] for name in knobs}


def _search(build: Callable[[_Point], Any], scenario: Scenario, knobs: list[Knob]) -> _Point:
    def ranked(points: Iterable[Iterable[float]], effort: int, seen: dict) -> list[_Point]:
        allowed = {tuple(map(Knob.nearest, knobs, point)): None for point in points}
        new = [point for point in allowed if point not in seen]
        ages = map_threads(lambda point: _trial(build(point), scenario, effort), new)
        seen.update(zip(new, ages, strict=True))
        return sorted(seen, key=seen.__getitem__)

    seen: dict[_Point, float] = {}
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
    terminals, scale = scenario.n_terminals, timescale(scenario)
    lanes = 32 if terminals * scale < 2e4 else 8
    warmup = math.ceil(12 * scale)
    slots = effort * max(warmup, int(_WORK / (terminals + 4) / lanes))
    if 2 * warmup * lanes * terminals > _MOST_WORK:
        raise UnsupportedError(
            f"Tuning on {terminals:,} terminals that settle over {warmup:,} slots would take "
            "hours. Give the agent's parameters instead."
        )
    start = np.tile([1, 0], (lanes, terminals, 1))
    start[::2, :, 1] = round(10 * scale)
    rollout = Rollout(agent, scenario, spread_seed(effort, "tuning"), lanes, start)
    rollout.run(warmup)
    return float(rollout.run(slots).mean()) / slots
