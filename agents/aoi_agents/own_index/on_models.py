"""A user's index on terminal models. It is called as plain Python, once for each state."""

import collections
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from aoi_agents.agent.base import PolicyState
from aoi_agents.agent.randomness import generators_among, seeded
from aoi_agents.agent.state_ranking import StateRanking, serve_best_states, state_scores
from aoi_agents.mdp.view import View
from aoi_agents.own_index.freezing import draws_random_numbers, plain_python
from aoi_agents.own_index.inputs import Terminal
from aoi_agents.support.references import reachable
from aoi_agents.support.warning import warn
from aoi_gym import InputError, Scenario
from aoi_gym.support.errors import UnsupportedError

_MOST_CALLS = 5_000_000  # terminals times states: about ten seconds
_OF_THE_NETWORK = ("weight", "number", "n_terminals")  # unless a model has such a field


class OwnIndexOfStates(StateRanking):
    """The index is given the observation's columns, and ``weight``, ``number``, ``n_terminals``."""

    index: Callable[[Any], float]
    decide: Any

    def __init__(self, scenario: Scenario) -> None:
        stack, self.scenario, self._python = (
            scenario.model_stack,
            scenario,
            plain_python(self.index),
        )
        self._extra = [name for name in _OF_THE_NETWORK if name not in stack.columns]
        if stack.n_actions > 2 and "action" in stack.columns:
            raise UnsupportedError("An index is given action, which is also a field. Rename that.")
        self._extra += ["action"] * (stack.n_actions > 2)
        self._terminal: Any = collections.namedtuple("Terminal", [*stack.columns, *self._extra])  # type: ignore[misc]
        self._rows = np.column_stack([stack.column(name) for name in stack.columns])
        counts = np.diff(stack.first_state)[stack.class_of].tolist()
        self._generators = generators_among(reachable(self._python).values())
        is_random = draws_random_numbers(self._python)
        if is_random or sum(counts) * (stack.n_actions - 1) > _MOST_CALLS:
            cause = "draws random numbers" if is_random else f"has {sum(counts):,} states to score"
            warn(f"{type(self).__name__} {cause}. So it runs in every slot, which is far slower.")
            self.decide, counts = self._decide_in_python, [1] * len(counts)
        with seeded(0, self._generators):
            tables = [self._scores(n, np.arange(count)) for n, count in enumerate(counts)]
        super().__init__(scenario, tables, np.arange(len(tables)))
        self.constants.factors[:] = 1  # The index sees the weight, and applies it itself.

    def _scores(self, n: int, states: np.ndarray) -> np.ndarray:
        """Return ``[action - 1, state]``, for the actions that the terminal has."""
        stack = self.scenario.model_stack
        actions = range(1, stack.models[stack.class_of[n]].n_actions)
        return np.array([self._scores_of(n, action, states) for action in actions])

    def _scores_of(self, n: int, action: int, states: np.ndarray) -> np.ndarray:
        """A state that the action cannot change is served only for a score above 0."""
        scenario, stack = self.scenario, self.scenario.model_stack
        known = {"weight": np.float64(scenario.weight[n]), "number": n, "action": action}
        extra = [known.get(name, scenario.n_terminals) for name in self._extra]
        states = stack.offsets[n] + states
        with np.errstate(all="ignore"):
            scores = np.array(self._called(self._terminal(*x, *extra) for x in self._rows[states]))
        return np.where((scores > 0) | stack.is_useful[action, states], scores, -np.inf)

    def _called(self, terminals: Iterable[Any]) -> list[float]:
        scores = []
        for terminal in terminals:
            try:
                scores.append(float(self._python(terminal)))
            except Exception as error:
                if isinstance(error, AttributeError) and error.name in Terminal._fields:
                    raise UnsupportedError(
                        f"{type(self).__name__} reads {error.name}, which this model lacks. "
                        f"Here an index is given {', '.join(terminal._fields)}."
                    ) from None
                error.add_note(f"That was the index of {_in_words(terminal)}.")
                raise
            if scores[-1] != scores[-1]:
                raise InputError(f"The index is NaN for {_in_words(terminal)}. Look for 0 / 0.")
        return scores

    def _decide_in_python(
        self, usual: Any, view: View, state: PolicyState, out: np.ndarray
    ) -> None:
        with seeded(int(state.stream[0]), self._generators):
            scores = [self._scores(n, own) for n, own in enumerate(view.coordinates[0])]
        count, num_envs = view.a.shape
        tables = state_scores(scores, np.arange(count), [1.0] * count)._replace(
            actions=usual.actions
        )
        places = np.tile(np.arange(num_envs, dtype=np.uint32), (count, 1))
        serve_best_states(tables, view._replace(coordinates=(places,)), state, out)


def _in_words(terminal: Any) -> str:
    return ", ".join(f"{name}={value:g}" for name, value in terminal._asdict().items())
