"""Playing a plan's replications, in whichever way the agent can be asked.

| the agent                  | its replications                                               |
|----------------------------|----------------------------------------------------------------|
| has a kernel               | are shared among threads, in the compiled loop                 |
| takes a batch              | go side by side, with one call a slot                          |
| takes a single observation | go one after another, so that it may remember things anywhere  |
"""

import math
import time
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from aoi_agents.scoring.controls import new_controls
from aoi_agents.scoring.plan import Plan
from aoi_agents.scoring.predictor import surely_takes_batches
from aoi_agents.scoring.randomness import independent_copy, seeded_globals
from aoi_agents.scoring.rollout import Rollout, is_compiled
from aoi_agents.scoring.tally import Tally, combined, new_tally, new_window
from aoi_agents.support.progress import Task
from aoi_agents.theory.closed_forms import timescale
from aoi_agents.theory.effects import Effects
from aoi_gym.model.replay import seek
from aoi_gym.spaces import checked_state
from aoi_gym.support.threads import map_threads, split

_LANES_IN_CACHE = 64
_SECONDS_BETWEEN_INTERRUPTS = 0.2  # Ctrl-C is heard only between kernel calls
_FIRST_COMPILED_WORK = 2 * 10**7  # terminal-slots


class Played(NamedTuple):
    charged: np.ndarray  # [cost or AoI, half, replication]
    last_aoi: np.ndarray  # [terminal, replication]
    tally: Tally
    histories: list[list[int]]  # of the first two replications' actions
    controls: np.ndarray | None  # [control, replication]


class Replications:
    def __init__(
        self,
        agent: Any,
        plan: Plan,
        start: Any,
        deterministic: bool | None,
        effects: Effects | None,
    ) -> None:
        self._effects = effects
        self._agent, self._plan, self._deterministic = agent, plan, deterministic
        self._count, self._terminals = len(plan.lengths), plan.scenario.n_terminals
        self._start = None if start is None else checked_state(start, self._count, self._terminals)
        self._stride = 1
        trace = plan.scenario.trace
        self._places = plan.places_in_trace(trace.span) if trace else []

    def play(self, progress: Task) -> Played:
        with seeded_globals(self._plan.first_seed):
            if is_compiled(self._agent):
                rollouts = [self._rollout(self._agent, *share) for share in _shares(self._count)]
                self._stride = max(1, _FIRST_COMPILED_WORK // (self._count * self._terminals))
                self._run(rollouts, progress, 1.0)
                tally = combined([each.tally for each in rollouts])
            else:
                rollouts = self._through_predict(progress)
                tally = rollouts[0].tally
        sums = [each.controls.sums for each in rollouts if each.controls]
        return Played(
            np.dstack([each.window.charged for each in rollouts]),
            np.hstack([each.window.last_aoi for each in rollouts]),
            tally,
            [history for each in rollouts for history in each.history][:2],
            np.hstack(sums) if sums else None,
        )

    def _rollout(self, agent: Any, first: int, last: int) -> Rollout:
        plan, own = self._plan, slice(first, last)
        start = None if self._start is None else self._start[own]
        seed = plan.first_seed + first
        rollout = Rollout(agent, plan.scenario, seed, last - first, start, self._deterministic)
        rollout.window = new_window(plan.begins[own], plan.lengths[own], self._terminals)
        if self._effects:
            rollout.controls = new_controls(self._effects, plan.scenario, last - first)
        if first < 2:
            rollout.history_slots = max(2000, math.ceil(20 * timescale(plan.scenario)))
        for lane, place in enumerate(self._places[own]):
            seek(rollout.simulator.model.replay, lane, place)  # type: ignore[arg-type]
        return rollout

    def _through_predict(self, progress: Task) -> list[Rollout]:
        is_sure = surely_takes_batches(self._agent)
        unplayed = None if is_sure else independent_copy(self._agent, 0)
        together = self._rollout(self._agent, 0, self._count)
        try:
            takes_batches = is_sure or self._takes_batches(together, unplayed)
        except Exception:  # A real fault will show again, and then both are in the traceback.
            self._try_alone(unplayed)
            takes_batches = False
        if takes_batches:
            self._run([together], progress, 1.0)
            return [together]
        rollouts, tally = [], new_tally(self._terminals)
        for lane in range(self._count):
            twin = independent_copy(unplayed, self._plan.first_seed + lane)
            rollouts.append(self._rollout(twin, lane, lane + 1))
            rollouts[-1].tally = tally
            self._run(rollouts[-1:], progress, 1 / self._count)
        return rollouts

    def _takes_batches(self, together: Rollout, unplayed: Any) -> bool:
        if not together.predictor.answers_for_each_lane():
            return False
        if self._count % self._terminals:
            return True
        # Its answer may have that length by coincidence.
        twin, lanes = independent_copy(unplayed, 0), 2 * self._count + 1
        return Rollout(twin, self._plan.scenario, 0, lanes).predictor.answers_for_each_lane()

    def _try_alone(self, unplayed: Any) -> None:
        self._rollout(independent_copy(unplayed, 0), 0, 1).run(1)

    def _run(self, rollouts: list[Rollout], progress: Task, share: float) -> None:
        total = left = max(each.slots_left for each in rollouts)
        while left:
            slots, began = min(self._stride, left), time.monotonic()
            map_threads(partial(Rollout.run, slots=slots), rollouts)
            if slots == self._stride and time.monotonic() - began < _SECONDS_BETWEEN_INTERRUPTS / 4:
                self._stride *= 4
            left -= slots
            progress.advance(share * slots / total)


def _shares(count: int) -> list[tuple[int, int]]:
    """The replications of each rollout: some for every thread, and few enough for the cache."""
    return [
        (first, min(first + _LANES_IN_CACHE, stop))
        for start, stop in split(count, 16)
        for first in range(start, stop, _LANES_IN_CACHE)
    ]
