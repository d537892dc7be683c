"""``@ranking_agent``: a user's own index, compiled wherever that gives what their Python gives."""

from collections.abc import Callable
from dataclasses import dataclass, field
from types import FunctionType
from typing import Any

import numpy as np

from aoi_agents.agent.base import PolicyState
from aoi_agents.agent.randomness import generators_among, seeded
from aoi_agents.agent.ranking import LARGEST_SCORE, RankingAgent, highest
from aoi_agents.mdp.view import View, delivery_probability
from aoi_agents.own_index.checking import first_difference, older_states, some_of, visited_states
from aoi_agents.own_index.freezing import draws_random_numbers, frozen_kernel, plain_python
from aoi_agents.own_index.inputs import (
    AOI,
    Terminal,
    states_in,
    terminal_at,
    terminal_in,
    terminals_in,
    traits_of,
)
from aoi_agents.own_index.on_models import OwnIndexOfStates
from aoi_agents.support.references import reachable
from aoi_agents.support.warning import warn
from aoi_gym import InputError, Scenario
from aoi_gym.jit.compiler import inlined, kernel
from aoi_gym.support.fingerprint import Fingerprint

_NAN = 1e305  # above every score, so that it wins and is noticed
_CHECKED_IN_PREDICT = 256  # states
_MOST_KEPT = 64  # compiled indices, and scenarios for each


def ranking_agent(index: Callable[[Terminal], float]) -> type[RankingAgent]:
    """Make an agent that serves the terminals with the highest ``index(terminal)``.

    The sign of a score does not matter, with one exception: where a channel may stay unused, it
    does so rather than serve a score of minus infinity, or one of 0 or less from a terminal that
    can deliver nothing. Ties go to the fresher packet, and then to the lowest terminal.

    The result is a class: pass it to ``evaluate`` or ``compare``, or call it with a scenario. The
    index may read constants and call functions from anywhere. They are read anew whenever an agent
    is made. It is compiled if that gives the same scores, and else runs in Python, with a warning.

    With a terminal model, the index is given the state's fields, ``weight``, ``number`` and
    ``n_terminals``. It is called once for each state that can be reached. Where a model has several
    actions besides idling, it is also given each ``action``, and the best one is taken.

    Under an ``energy_budget`` a terminal stays silent while it has used more than its allowance.
    """
    function = getattr(index, "py_func", index)
    if not isinstance(function, FunctionType):
        raise InputError(f"ranking_agent got {index!r}. Put it above a function of one terminal.")
    described = {key: getattr(function, key) for key in ("__module__", "__qualname__", "__doc__")}
    return type(function.__name__, (_OwnIndex,), {**described, "index": staticmethod(function)})


@inlined
def _deserves_a_channel(score: float, view: View, n: int, i: int) -> bool:
    can_deliver = (view.d[n, i] > 0) & (delivery_probability(view, n, i) > 0)
    return (score > 0) | (can_deliver & (score > -LARGEST_SCORE))


def _rule(index_at: Any) -> Callable[..., None]:
    @inlined
    def score(constants: np.ndarray, view: View, n: int, i: int) -> float:
        value = index_at(constants, view, n, i)
        return min(max(value, -LARGEST_SCORE), LARGEST_SCORE) if value == value else _NAN

    rank = highest(score, deserves_a_channel=_deserves_a_channel)
    rank = inlined(getattr(rank, "py_func", rank))

    @inlined
    def decide(constants: np.ndarray, view: View, state: PolicyState, out: Any) -> None:
        rank(constants, view, state, out)
        for i in range(out.shape[1]):
            if state.memory[0, i] == _NAN:
                raise InputError(
                    "The index is NaN for some terminal. Look for 0 / 0 or the logarithm of a "
                    "negative number: d is 0 where a terminal has nothing new."
                )

    return decide


@inlined
def _given_score(scores: np.ndarray, view: View, n: int, i: int) -> float:
    return scores[n, i]


_serve_given_scores = _rule(_given_score)


@dataclass
class _Checked:
    """How far a compiled index has been checked on one scenario."""

    states: np.ndarray  # that it visits
    oldest: float  # AoI
    difference: str | None


@dataclass
class _Compiled:
    decide: Callable[..., None]
    score_states: Callable[[np.ndarray, np.ndarray], None]
    checked: dict[Scenario, _Checked] = field(default_factory=dict)


def _compile(function: Any) -> _Compiled:
    index = frozen_kernel(function)

    @inlined
    def index_at(traits: np.ndarray, view: View, n: int, i: int) -> float:
        return 1.0 * index(terminal_at(traits, view, n, i))

    @kernel
    def score_states(states: np.ndarray, scores: np.ndarray) -> None:
        for row in range(len(states)):
            scores[row] = 1.0 * index(terminal_in(states[row]))

    score_states(np.zeros((0, len(Terminal._fields))), np.zeros(0))
    return _Compiled(_rule(index_at), score_states)


_COMPILED: dict[str, _Compiled] = {}


def _kept(store: dict[Any, Any], key: Any, make: Callable[[], Any]) -> Any:
    if key not in store:
        store[key] = make()
        if len(store) > _MOST_KEPT:
            del store[next(iter(store))]
    return store[key]


class _OwnIndex(RankingAgent):
    index: Callable[[Terminal], float]
    decide: Any
    _compiled: _Compiled | None

    def __new__(cls, scenario: Any = None) -> Any:
        if not (scenario := Scenario.load(scenario)).terminal_model:
            return super().__new__(cls)
        own = {"index": staticmethod(cls.index), "__reduce__": lambda x: (cls, (x.scenario,))}
        return type(cls.__name__, (OwnIndexOfStates,), own)(scenario)

    def __init__(self, scenario: Any = None) -> None:
        scenario = Scenario.load(scenario)
        super().__init__(scenario, traits_of(scenario))
        self._python, self._compiled = plain_python(self.index), None
        self._generators = generators_among(reachable(self._python).values())
        self._fingerprint = Fingerprint(self.index)
        if cause := self._try_compiling():
            self._use_python()
            # A plain fault in the index is an error now, and no mere warning.
            self.predict(np.ones(self.spaces.observation_space().shape))
            self.set_random_seed(0)
            self._fall_back(cause)

    def _try_compiling(self) -> str | None:
        """Returns why it cannot be run compiled, if it cannot."""
        if draws_random_numbers(self._python):
            return "cannot be compiled, because its random numbers would not follow the seed"
        store = _COMPILED if self._fingerprint.is_exact else {}
        try:
            compiled = _kept(store, self._fingerprint.digest, lambda: _compile(self._python))
        except (
            Exception
        ) as error:  # Numba refuses in many ways. A real fault shows again in Python.
            lines = (line.strip() for line in str(error).splitlines() if "nopython" not in line)
            return f"cannot be compiled ({next(filter(None, lines), type(error).__name__)})"
        self._compiled, self.decide = compiled, compiled.decide

        def check() -> _Checked:
            states = visited_states(self)
            return _Checked(states, states[:, AOI].max(), self._difference(states))

        self._check = _kept(compiled.checked, self.scenario, check)
        return self._check.difference

    def _difference(self, states: np.ndarray, are_visited: bool = True) -> str | None:
        assert self._compiled is not None
        found = first_difference(self._python, self._compiled.score_states, states, are_visited)
        # An agent keeps the constants that it was made with, even if the Python has new ones.
        if found and Fingerprint(self.index).digest == self._fingerprint.digest:
            return f"gives other scores when it is compiled: {found}"
        return None

    def _use_python(self) -> None:
        self.decide, self._compiled = self._decide_in_python, None

    def _fall_back(self, cause: str) -> None:
        self._use_python()
        warn(
            f"{type(self).__name__} {cause}. So it runs in Python, which is right, but several "
            "hundred times slower. Floats, arrays, math and NumPy compile as they are."
        )

    def was_right_up_to(self, oldest: float) -> bool:
        if self._compiled is None:
            return True
        checked = self._check
        if oldest > checked.oldest and not checked.difference:
            checked.difference = self._difference(older_states(checked.states, oldest), False)
            checked.oldest = oldest
        if checked.difference:
            self._fall_back(checked.difference)
        return not checked.difference

    def act_on(self, view: View, state: PolicyState, actions: np.ndarray) -> None:
        """``predict`` may be given states that the scenario never visits."""
        if self._compiled is not None:
            states = some_of(states_in(self.constants, view), _CHECKED_IN_PREDICT)
            if cause := self._difference(states):
                self._fall_back(cause)
        super().act_on(view, state, actions)

    def _decide_in_python(self, traits: Any, view: View, state: PolicyState, out: Any) -> None:
        states = states_in(traits, view)
        # A division by 0 gives infinity without a warning, as it does in a kernel.
        with seeded(int(state.stream[0]), self._generators), np.errstate(all="ignore"):
            scores = [float(self._python(terminal)) for terminal in terminals_in(states)]
        _serve_given_scores(np.reshape(scores, view.a.shape), view, state, out)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.scenario,)

    def __deepcopy__(self, memo: dict[int, Any]) -> "_OwnIndex":
        """Making it again would read the constants again, and repeat any warning."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin
