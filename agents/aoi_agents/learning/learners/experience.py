"""What a tabular learner has seen of each terminal: counts of its moves, and their costs.

It is told which terminals are alike, so that they share their counts, and what each terminal's
slot has cost. It is told no probability.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from aoi_agents.agent.base import Agent
from aoi_agents.learning.learners.common import POINTS, require_scheduled
from aoi_agents.learning.learners.seen_states import SeenStates, row_keys
from aoi_agents.mdp.terminal import terminal_classes
from aoi_gym import Scenario
from aoi_gym.stages.cost import penalties_of, penalty
from aoi_gym.stages.tabular import actions_of_terminals

_ENVS = 32
_AT_ONCE = 10**6  # moves of terminals, which are counted together
_EXPLORATION = 0.2  # the probability of a random action
_LEAST_TRIES = 10  # of an action. With fewer it is taken to do what it does in the nearest state.
_LEAST_VISITS = 30  # A state with fewer is merged into the nearest that has so many.


class Moves(NamedTuple):
    """One class's experience."""

    states: SeenStates
    counts: list[sparse.csr_array]  # for each action, [state, next state]
    costs: np.ndarray  # [action, state] the mean
    commonest: int  # state


class _Counts:
    """One class's moves, among all the rows that it has shown."""

    def __init__(self, columns: int, actions: int) -> None:
        self._rows = np.zeros((0, columns))
        self._counts = [sparse.csr_array((1, 1)) for _ in range(actions)]
        self._costs = np.zeros((actions, 0))  # their sums

    def add(self, rows: np.ndarray, actions: np.ndarray, costs: np.ndarray) -> None:
        """Take ``rows``, ``[slot, ..., column]``, with the actions and costs between them."""
        known = len(self._rows)
        together = np.vstack([self._rows, rows.reshape(-1, rows.shape[-1])])
        numbers, distinct = pd.factorize(row_keys(together))
        self._rows = np.empty((count := len(distinct), together.shape[1]))
        self._rows[numbers] = together
        self._costs = np.pad(self._costs, ((0, 0), (0, count - known)))
        path = numbers[known:].reshape(rows.shape[:-1])
        for action, counts in enumerate(self._counts):
            before, after = path[:-1][actions == action], path[1:][actions == action]
            counts.resize((count, count))
            moves = sparse.csr_array((np.ones(len(before)), (before, after)), counts.shape)
            self._counts[action] = counts + moves
            self._costs[action] += np.bincount(before, costs[actions == action], count)

    def moves(self) -> Moves:
        visits = np.sum([counts.sum(axis=1) for counts in self._counts], axis=0)
        is_kept = visits >= min(_LEAST_VISITS, np.max(visits))
        states = SeenStates(self._rows[is_kept])
        merge = sparse.eye_array(len(states.rows), format="csr")[states.nearest(self._rows)]
        all_counts, costs = list[sparse.csr_array](), list[np.ndarray]()
        for counts, total in zip(self._counts, self._costs, strict=True):
            counts = sparse.csr_array(merge.T @ counts @ merge)
            if not counts.nnz:  # It was never tried, and is taken to do what idling does.
                all_counts.append(all_counts[0])
                costs.append(costs[0])
                continue
            tries = counts.sum(axis=1)
            tried = np.flatnonzero(tries >= min(_LEAST_TRIES, tries.max()))
            source = tried[SeenStates(states.rows[tried]).nearest(states.rows)]
            all_counts.append(counts[source])
            costs.append((total @ merge)[source] / tries[source])
        return Moves(states, all_counts, np.array(costs), int(np.argmax(visits[is_kept])))


def classes_of(scenario: Scenario) -> np.ndarray:
    """Return each terminal's class. Those of one class are alike but for their weights."""
    is_modelled = scenario.terminal_model
    return scenario.model_stack.class_of if is_modelled else terminal_classes(scenario)[1]


def _slot_costs(scenario: Scenario, rows: np.ndarray, actions: np.ndarray) -> np.ndarray:
    """Return ``[slot, env, terminal]``: the costs of those moves, without weight or energy."""
    if scenario.terminal_model:
        stack = scenario.model_stack
        costs = stack.by_action([model.arm.costs for model in stack.models])
        states = stack.states_of(rows[:-1].reshape(-1, *rows.shape[2:])).reshape(actions.shape)
        return costs[actions, stack.offsets + states]
    is_age = [name in ("a", "d", "aoi") for name in scenario.columns()]
    ages = rows[1:, ..., is_age].sum(axis=-1, dtype=float) - 1  # A slot is charged before it ages.
    each = zip(np.moveaxis(ages, -1, 0), *penalties_of(scenario), strict=True)
    return np.stack([penalty(*own) for own in each], axis=-1)


def learn_in_rounds(task: Any, plan: Callable[[list[Moves]], Agent]) -> Agent:
    """Play a tenth of the steps, ``plan`` a policy from all that was seen, and go on with that.

    The first round is played at random. Later ones explore with a random action now and then.
    """
    require_scheduled(task, "A tabular learner")
    scenario, rng = task.scenario, np.random.default_rng(task.seed)
    envs = max(min(_ENVS, task.steps // 1000), 1)
    env = task.make_vector_env(envs, max_episode_steps=None)
    env.action_space.seed(task.seed)
    class_of, terminals = classes_of(scenario), scenario.n_terminals
    counts = [
        _Counts(len(scenario.columns()), scenario.n_actions) for _ in range(class_of.max() + 1)
    ]
    observations, policy = env.reset()[0], None
    for slots in np.diff(np.linspace(0, task.steps // envs, POINTS + 1).astype(int)):
        for first in range(0, slots, stride := max(_AT_ONCE // (envs * terminals), 1)):
            seen, taken = [observations], []
            for _ in range(min(stride, slots - first)):
                choices = env.action_space.sample()
                if policy:
                    is_greedy = rng.random(envs) >= _EXPLORATION
                    choices[is_greedy] = policy.predict(observations)[0][is_greedy]
                seen.append(observations := env.step(choices)[0])
                taken.append(actions_of_terminals(choices, terminals, scenario.n_actions))
            rows, actions = np.reshape(seen, (len(seen), envs, terminals, -1)), np.array(taken)
            costs = _slot_costs(scenario, rows, actions)
            for k, own in enumerate(counts):
                own.add(*(each[:, :, class_of == k] for each in (rows, actions, costs)))
        if slots:
            policy = plan([own.moves() for own in counts])
            if task.steps_taken + envs <= task.steps:
                task.report(policy)
    assert policy
    return policy
