"""``WrappedRollout``: an agent playing real copies of its wrapped env, which count the cost."""

import itertools
from functools import cached_property
from typing import Any

import numpy as np

from aoi_agents.agent.predictor import Predictor
from aoi_agents.agent.randomness import independent_copy
from aoi_agents.evaluation.rollout import is_greedy
from aoi_agents.evaluation.scored_simulator import ScoredSimulator
from aoi_agents.wrappers.copies import Copies, KnownCopies, SingleCopies, row_of
from aoi_agents.wrappers.stacks import Stack
from aoi_gym import Scenario
from aoi_gym.spaces import fits

LONGEST_SPREAD_EPISODE = 10_000  # steps; to spread longer ones would take more than the scoring


class WrappedRollout:
    """Like ``Rollout``. Copies of a vector env may have more envs than were asked for.

    Args:
        as_batch: Whether the agent is asked for all envs at once. If not, each env but the first
            gets a copy of it.
    """

    def __init__(
        self,
        agent: Any,
        stack: Stack,
        scenario: Scenario,
        seed: int,
        num_envs: int,
        start: Any,
        deterministic: bool | None,
        as_batch: bool,
    ) -> None:
        self._agent, self._stack, self._scenario, self._seed = agent, stack, scenario, seed
        self._is_greedy, self._as_batch = is_greedy(stack.access, deterministic), as_batch
        self.simulators = [
            ScoredSimulator(scenario, stack.access, stack.buffer, count)
            for count in stack.simulator_sizes(num_envs)
        ]
        firsts = itertools.accumulate((each.num_envs for each in self.simulators), initial=seed)
        for simulator, first in zip(self.simulators, firsts, strict=False):
            simulator.begin(first, start)

    @cached_property
    def copies(self) -> Copies:
        """Made once the simulators are ready to count, since a wrapper's ``reset`` may step."""
        return self._stack.copies(self._scenario, self._seed, self.simulators)

    @cached_property
    def _predictors(self) -> list[Predictor]:
        if self._as_batch:
            return [Predictor(self._agent, self.copies, slice(None), self._seed, self._is_greedy)]
        seeds = range(self._seed, self._seed + self.copies.num_envs)
        agents = [self._agent, *(independent_copy(self._agent, seed) for seed in seeds[1:])]
        return [
            Predictor(agent, self.copies, env_index, seeds[env_index], self._is_greedy)
            for env_index, agent in enumerate(agents)
        ]

    @cached_property
    def _batch_shape(self) -> tuple[int, ...]:
        """Of all envs' actions."""
        return (self.copies.num_envs, *(self._stack.action_space.shape or ()))

    def answers_for_each_env(self) -> bool:
        answer = self._predictors[0].ask_ahead(self.copies.observations())
        shape = self._stack.action_space.shape
        return shape is not None and fits(np.shape(answer), (self.copies.num_envs, *shape))

    def spread_episodes(self, phases: np.ndarray) -> None:
        """Bring each env to a point of its episode, given as a share of the episode's length.

        Were all at the same point, a wrapper that counts time would give them all the same error.
        The copies get there by a rehearsal, after which each network begins its traffic afresh.
        """
        length = self._stack.episode_length
        if length > LONGEST_SPREAD_EPISODE:
            return
        leads = (phases * length).astype(np.int64)
        if isinstance(self.copies, KnownCopies):  # Nothing in it remembers more than a few steps.
            self.copies.steps_taken[:] = leads
            return
        leads = leads[:: len(leads) // len(self.copies.envs)]
        for simulator in self.simulators:
            simulator.rehearse()
        for steps_left in range(leads.max(), 0, -1):
            self._step(np.flatnonzero(leads >= steps_left).tolist())
        for simulator in self.simulators:
            simulator.begin_again()

    def run(self, steps: int) -> None:
        if self._is_asked_directly:
            self._run_directly(steps)
        else:
            for _ in range(steps):
                self._step(range(len(self.copies.envs)))

    @cached_property
    def _is_asked_directly(self) -> bool:
        """Whether there is one copy, whose observations the agent takes as they are."""
        is_batch = not isinstance(self.copies, SingleCopies)
        return len(self.copies.envs) == 1 and self._as_batch == is_batch

    def _run_directly(self, steps: int) -> None:
        (predictor,), copies = self._predictors, self.copies
        latest, starting = copies.latest, copies.starting
        for _ in range(steps):
            predictor.starting = starting[0]
            answer = predictor.ask(latest[0])
            copies.step_copy(0, self._as_actions(answer) if self._as_batch else answer)

    def _step(self, numbers: Any) -> None:
        """Step the copies of these numbers."""
        if self._is_asked_directly:
            return self._run_directly(1)
        observations, starting = self.copies.observations(), self.copies.episode_starts()
        answers = []
        for predictor in self._predictors:
            predictor.starting = starting
            answers.append(predictor.ask(row_of(observations, predictor.rows)))
        actions = self._as_actions(answers[0] if self._as_batch else answers)
        return self.copies.step(actions, numbers)

    def _as_actions(self, answers: Any) -> np.ndarray:
        actions, shape = np.asarray(answers), self._batch_shape
        needs_shaping = actions.shape != shape and fits(actions.shape, shape)
        return actions.reshape(shape) if needs_shaping else actions
