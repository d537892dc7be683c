"""Playing a plan's replications, in whichever way the agent can be asked.

| the agent                  | its replications                                               |
|----------------------------|----------------------------------------------------------------|
| has a kernel               | are shared among threads, in the compiled loop                 |
| takes a batch              | go side by side, with one call a slot                          |
| takes a single observation | go one after another, so that it may remember things anywhere  |
"""

import math
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from aoi_agents.agent.predictor import name_of, surely_takes_batches
from aoi_agents.agent.randomness import generators_among, independent_copy, seeded
from aoi_agents.evaluation.control_effects import VALUE, Effects
from aoi_agents.evaluation.control_variates import new_controls
from aoi_agents.evaluation.model_tally import OutcomeControls, OutcomeEffects
from aoi_agents.evaluation.plan import Plan
from aoi_agents.evaluation.rollout import AnyRollout, is_compiled, rehearse, rollout_of
from aoi_agents.evaluation.scored_simulator import ScoredSimulator
from aoi_agents.evaluation.tally import Tally, combined, new_tally, new_window
from aoi_agents.mdp.time_scales import timescale
from aoi_agents.support.progress import Task
from aoi_agents.support.references import reachable
from aoi_gym import InputError
from aoi_gym.spaces import Spaces
from aoi_gym.support.threads import map_threads, split

_ENVS_IN_CACHE = 64  # A larger batch's arrays no longer fit the processor's cache.
_SECONDS_BETWEEN_INTERRUPTS = 0.2  # Ctrl-C is heard only between kernel calls
_FIRST_COMPILED_WORK = 2 * 10**7  # terminal-slots in the first stride: a few hundredths of a second
_BLOCKS = 32  # of each replication, in which ``intervals`` looks for what all of them share
_MOST_IDLE_STEPS = 10_000  # of wrappers that never step the env inside


class Played(NamedTuple):
    """The arrays are those of ``Window`` and ``Controls``, whose last axis is the replication."""

    charged: np.ndarray
    last_aoi: np.ndarray
    energy_drawn: np.ndarray
    energy_used: np.ndarray
    block_means: np.ndarray  # [block, cost or AoI or innovation, replication]
    controls: np.ndarray | None
    tally: Tally
    histories: list[list[int]]  # a hash of each early action of the first two replications


class Replications:
    """Plays each replication of ``plan`` in an env of its own, with the plan's seed."""

    def __init__(
        self,
        agent: Any,
        plan: Plan,
        start: Any,
        deterministic: bool | None,
        effects: Effects | OutcomeEffects | None,
    ) -> None:
        self._effects = effects
        self._agent, self._plan, self._deterministic = agent, plan, deterministic
        self._count, self._terminals = len(plan.lengths), plan.scenario.n_terminals
        self._start = (
            None if start is None else Spaces(plan.scenario).checked_state(start, self._count)
        )
        self._stride = 1
        trace = plan.scenario.trace
        self._places = plan.places_in_trace(trace.span) if trace else []
        self._histories: list[list[int]] = [[], []]
        # A compiled rule draws for each env apart, and the stagger covers its cycles.
        self._blocks = 0 if is_compiled(agent) else min(_BLOCKS, int(plan.lengths.min()))
        self._block_length = int(plan.lengths.min()) // max(self._blocks, 1)

    def play(self, progress: Task) -> Played:
        if is_compiled(self._agent):
            rollouts = [self._rollout(self._agent, *share) for share in _shares(self._count)]
            self._stride = max(1, _FIRST_COMPILED_WORK // (self._count * self._terminals))
            if self._plan.stagger and self._start is None:  # Else the start is what is asked for.
                rehearse(rollouts, self._agent.settling)
            self._run(rollouts, progress, 1.0)
        else:
            with seeded(self._plan.first_seed, generators_of(self._agent)):
                rollouts = self._through_predict(progress)
        simulators = [simulator for each in rollouts for simulator in each.simulators]

        def joined(arrays: Sequence[np.ndarray]) -> np.ndarray:
            return np.concatenate(arrays, axis=-1)[..., : self._count]

        windows = [each.window for each in simulators]
        block_sums = joined([each.block_sums for each in windows])
        sums = [each.controls.sums for each in simulators if each.controls]
        return Played(
            joined([each.charged for each in windows]),
            joined([each.last_aoi for each in windows]),
            joined([each.energy_drawn for each in windows]),
            joined([each.energy_used for each in windows]),
            np.diff(block_sums, axis=0, prepend=0) / self._block_length,
            joined(sums) if sums else None,
            combined(list({id(each.tally): each.tally for each in simulators}.values())),
            self._histories,
        )

    def _rollout(self, agent: Any, first: int, last: int, tally: Tally | None = None) -> AnyRollout:
        plan = self._plan
        seed, num_envs = plan.first_seed + first, last - first
        rollout = rollout_of(agent, plan.scenario, seed, num_envs, None, self._deterministic)
        for simulator in rollout.simulators:
            simulator.tally = tally or simulator.tally
            self._assign(simulator, first)
            first += simulator.num_envs
        return rollout

    def _assign(self, simulator: ScoredSimulator, first: int) -> None:
        """Give it the replications from ``first`` on. An env past the last one scores nothing."""
        plan, numbers = self._plan, first + np.arange(simulator.num_envs)
        own, is_used = np.minimum(numbers, self._count - 1), numbers < self._count
        edges = (plan.begins[own] * is_used, plan.lengths[own] * is_used)
        simulator.window = new_window(*edges, self._terminals, self._blocks, self._block_length)
        if isinstance(self._effects, OutcomeEffects):
            sums = np.zeros((VALUE + 1, simulator.num_envs))
            simulator.controls = OutcomeControls(self._effects, sums)
        elif self._effects:
            simulator.controls = new_controls(self._effects, simulator.model)
        if self._start is not None or self._places:
            start = None if self._start is None else self._start[own]
            places = [self._places[each] for each in own] if self._places else ()
            simulator.begin(plan.first_seed + first, start, places)
        if first < 2 and not is_compiled(self._agent):
            self._record_actions(simulator, first)

    def _record_actions(self, simulator: ScoredSimulator, first: int) -> None:
        """Hash the first two replications' early actions. Equal ones show a shared coin."""
        histories = self._histories[first : first + simulator.num_envs]
        slots = max(2000, math.ceil(20 * timescale(self._plan.scenario)))
        for history in histories:
            history.clear()

        def record() -> None:
            if simulator.window.clock[0] > 0:  # and so past any rehearsal
                for env_index, history in enumerate(histories):
                    history.append(hash(simulator.actions[:, env_index].tobytes()))
            if len(histories[0]) == slots:
                simulator.after_slot = None

        simulator.after_slot = record

    def _through_predict(self, progress: Task) -> list[AnyRollout]:
        """Play all in one batch if the agent takes one, and else each with a copy of the agent."""
        is_sure, tally = surely_takes_batches(self._agent), new_tally(self._plan.scenario)
        unplayed = self._agent if is_sure else independent_copy(self._agent, 0)
        if not getattr(self._agent, "plays_one_copy_at_a_time", False):
            together = self._rollout(self._agent, 0, self._count, tally)
            try:
                takes_batches = is_sure or self._takes_batches(together, unplayed)
            except Exception:  # A real fault will show again, and then both are in the traceback.
                self._rollout(independent_copy(unplayed, 0), 0, 1).run(1)
                takes_batches = False
            if takes_batches:
                self._spread(together, 0)
                self._run([together], progress, 1.0)
                return [together]
        rollouts, first = list[AnyRollout](), 0
        while first < self._count:
            twin = (
                unplayed if is_sure else independent_copy(unplayed, self._plan.first_seed + first)
            )
            rollouts.append(self._rollout(twin, first, first + 1, tally))
            num_envs = sum(each.num_envs for each in rollouts[-1].simulators)
            self._spread(rollouts[-1], first)
            self._run(rollouts[-1:], progress, min(num_envs, self._count - first) / self._count)
            first += num_envs
        return rollouts

    def _spread(self, rollout: AnyRollout, first: int) -> None:
        """Start wrappers' episodes at evenly spread points, unless the plan asks for their
        beginning.
        """
        if self._plan.stagger:
            numbers = first + np.arange(sum(each.num_envs for each in rollout.simulators))
            rollout.spread_episodes((numbers + 0.5) / self._count % 1)

    def _takes_batches(self, together: AnyRollout, unplayed: Any) -> bool:
        if not together.answers_for_each_env():
            return False
        if self._count % self._terminals:
            return True
        # Its answer may have that length by coincidence, but not for two sizes of batch.
        twin, num_envs = independent_copy(unplayed, 0), 2 * self._count + 1
        return rollout_of(twin, self._plan.scenario, 0, num_envs).answers_for_each_env()

    def _run(self, rollouts: list[AnyRollout], progress: Task, share: float) -> None:
        """Play to the end, in strides between which Ctrl-C is heard.

        A wrapper may play any number of slots in a step, so the simulators say what is left.
        """
        simulators = [simulator for each in rollouts for simulator in each.simulators]
        total = left = max(each.slots_left for each in simulators)
        idle_steps, slots_a_step = 0, 1.0
        while left:
            steps, began = min(self._stride, math.ceil(left / slots_a_step)), time.monotonic()
            map_threads(lambda rollout, steps=steps: rollout.run(steps), rollouts)  # type: ignore[misc]
            if steps == self._stride and time.monotonic() - began < _SECONDS_BETWEEN_INTERRUPTS / 4:
                self._stride *= 4
            played = left - max(0, *(each.slots_left for each in simulators))
            idle_steps = 0 if played else idle_steps + steps
            if idle_steps > _MOST_IDLE_STEPS:
                raise InputError(
                    f"The wrappers of {name_of(self._agent)} took {idle_steps:,} steps without "
                    "stepping the env inside them. Let each call self.env.step."
                )
            left, slots_a_step = left - played, max(played / steps, 1.0)
            progress.advance(share * played / total)


def generators_of(agent: Any) -> list[Any]:
    """List the random generators that it may draw from, beside the libraries' global ones."""
    if hasattr(type(agent), "shared_generators"):
        return agent.shared_generators()
    return generators_among(reachable(agent).values())


def _shares(count: int) -> list[tuple[int, int]]:
    """Split the replications into rollouts: some for every thread, and few enough for the cache."""
    return [
        (first, min(first + _ENVS_IN_CACHE, stop))
        for start, stop in split(count, 16)
        for first in range(start, stop, _ENVS_IN_CACHE)
    ]
