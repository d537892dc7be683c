"""``@ranking_agent``: a user's own index, run in the compiled loop."""

import warnings
from collections.abc import Callable
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np

from aoi_agents.scoring.agent import PolicyState
from aoi_agents.scoring.freezing import frozen_kernel
from aoi_agents.scoring.ranking import RankingAgent, highest
from aoi_agents.theory.beliefs import View, delivery_chance, entry
from aoi_gym import InputError, Scenario
from aoi_gym.model.cost import penalties_of
from aoi_gym.support.compiler import inlined
from aoi_gym.support.fingerprint import Fingerprint

_LARGEST = 1e300  # where infinite scores are put, so that they can tie
_NAN = 1e305  # above every score, so that it wins and is noticed


class Terminal(NamedTuple):
    """What an index is given. All are floats but ``number`` and ``n_terminals``.

    Where packets are hidden, ``a`` and ``d`` are their expected values.
    """

    a: float  # the age of its newest packet
    d: float  # what delivering that packet would lower its AoI by
    aoi: float  # a + d
    arrival_rate: float
    success_prob: float
    weight: float
    burst_length: float  # the mean run of slots with arrivals, for any traffic
    number: int
    n_terminals: int
    chance: float  # that a transmission would be delivered now, given what is seen
    battery: float  # its level; 1 without one
    age_power: float
    deadline: float  # 0 without one


def ranking_agent(index: Callable[[Terminal], float]) -> type[RankingAgent]:
    """Make an agent that serves the terminal with the highest ``index(terminal)``.

    Ties go to the fresher packet, and then to the lowest terminal. The result is a class: pass it
    to ``evaluate`` or ``compare``, or call it with a scenario. The index may read constants and
    call functions from anywhere. They are read anew whenever an agent is made.
    """
    function = getattr(index, "py_func", index)
    if not isinstance(function, FunctionType):
        raise InputError(f"ranking_agent got {index!r}. Put it above a function of one terminal.")
    described = {key: getattr(function, key) for key in ("__module__", "__qualname__", "__doc__")}
    return type(function.__name__, (_OwnIndex,), {**described, "index": staticmethod(function)})


def _rule(index: Any, compile: Callable[[Any], Any]) -> Callable[..., None]:
    @compile
    def score(traits: np.ndarray, view: View, n: int, i: int) -> float:
        a, d, count = view.a[n, i], view.d[n, i], traits.shape[1]
        rate, weight, burst = traits[0, n], traits[1, n], traits[2, n]
        chance, battery = delivery_chance(view, n, i), entry(view.battery, n, i, 1.0)
        now = (a, d, a + d, rate, view.success[n], weight, burst, n, count, chance, battery)
        terminal = Terminal(*now, traits[3, n], traits[4, n])
        value = 1.0 * index(terminal)
        return min(max(value, -_LARGEST), _LARGEST) if value == value else _NAN

    rank = highest(score)
    rank = compile(getattr(rank, "py_func", rank))

    @compile
    def decide(traits: Any, view: View, state: PolicyState, out: Any) -> None:
        rank(traits, view, state, out)
        for i in range(out.shape[1]):
            if state.memory[0, i] == _NAN:
                raise InputError(
                    "The index is NaN for some terminal. Look for 0 / 0 or the logarithm of a "
                    "negative number: d is 0 where a terminal has nothing new."
                )

    return decide


_RULES: dict[Any, tuple[Callable[..., None], list[Any]]] = {}


def _compiled_rule(function: Any) -> Callable[..., None]:
    index = frozen_kernel(function)
    code = Fingerprint(index)
    # Of what cannot be looked into, only the very same object is known to be the same.
    opaque = [each for each in code.reached if not hasattr(each, "py_func")]
    key = (code.digest, *map(id, opaque))
    if key not in _RULES:
        _RULES[key] = _rule(index, inlined), opaque
    return _RULES[key][0]


class _OwnIndex(RankingAgent):
    index: Callable[[Terminal], float]

    def __init__(self, scenario: Any = None) -> None:
        scenario = Scenario.load(scenario)
        with np.errstate(divide="ignore"):
            bursts = 1 / (1 - np.array([table[0] for table in scenario.arrival_tables()]))
        traits = [scenario.arrival_rate, scenario.weight, bursts, *penalties_of(scenario)]
        super().__init__(scenario, np.array(traits))
        try:
            self._try(_compiled_rule(self.index))
        except InputError:
            raise
        except Exception as error:  # Numba refuses in many ways. A real fault shows again below.
            cause = next(
                (line for line in str(error).splitlines() if line and "nopython" not in line), ""
            )
        else:
            return
        self._try(_rule(self.index, _in_python))
        warnings.warn(
            f"{type(self).__name__} cannot be compiled ({cause.strip()}), so it runs in Python, "
            "about a thousand times slower. Keep to numbers, arrays, math and NumPy.",
            stacklevel=2,
        )

    def _try(self, decide: Callable[..., None]) -> None:
        self.decide = decide
        self.predict(np.ones(self.spaces.observation_space().shape))
        self.set_random_seed(0)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.scenario,)


def _in_python(function: Any) -> Any:
    """A division by 0 gives infinity without a warning, as it does in a kernel."""
    return np.errstate(all="ignore")(function)
