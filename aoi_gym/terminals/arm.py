"""``TabularArm``: one terminal's Markov decision process (MDP), written out as tables.

The name is that of the restless bandit, in which each terminal is an *arm*. In the state s, the
action u costs c(s, u) and leads to the state s' with the probability P_u[s, s']. Action 0 idles,
and every other action takes a channel.

P_u is kept as a product of sparse matrices, one for each independent draw of a slot:

    P_u = D_u E_1 E_2 ... E_m

The *decision* D_u leads to an *afterstate*, which is the state just after the action. The
*exogenous* transitions E_k, such as a packet's arrival, are the same for every action. The factors
are far sparser than their product. There may be no E_k at all.
"""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import operator
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:  # Importing it would slow every start of the env.
    from scipy import sparse

IDLE_ACTION = 0


class RandomStep(NamedTuple):
    """One draw of a slot: a matrix in which each row is the distribution of the next row's number.

    A row's outcomes lie end to end on [0, 1) in their stored order, and a uniform draw picks one.
    So the order decides which outcomes of different states and actions happen together.

    Attributes:
        matrix: The probabilities. A row may have a column twice.
        event: The name of a yes-or-no event, such as "arrival", that the simulator reports.
        event_outcomes: For each row, how many of its first outcomes make up that event.
    """

    matrix: sparse.csr_array
    event: str = ""
    event_outcomes: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class TabularArm:
    """A terminal's MDP. Its arrays are made read-only.

    Solvers are fastest where idling leads from a state to states with higher numbers, as it does if
    they are numbered by rising age. Any numbering gives the same results.

    Attributes:
        columns: What the states are: for each name, such as ``"d"``, its value in every state.
        decisions: D_u for each action, from states to afterstates.
        exogenous: E_1 to E_m, from afterstates to next states.
        costs: ``[action, state]``, the slot's expected cost c(s, u).
        allowed: ``[action, state]``. Idling is always allowed.
        start: ``[state]``, the distribution of the first state.
    """

    columns: Mapping[str, np.ndarray]
    decisions: tuple[RandomStep, ...]
    exogenous: tuple[RandomStep, ...]
    costs: np.ndarray
    allowed: np.ndarray
    start: np.ndarray

    def __post_init__(self) -> None:
        shapes = [step.matrix.shape for step in (self.decisions[0], *self.exogenous)]
        fits = (
            [rows for rows, _ in shapes] + [self.n_states]
            == [self.n_states] + [n for _, n in shapes]
            and all(step.matrix.shape == shapes[0] for step in self.decisions)
            and self.costs.shape == self.allowed.shape == (self.n_actions, self.n_states)
            and all(len(values) == self.n_states for values in self.columns.values())
        )
        if not fits:
            raise ValueError(f"The arm's tables do not all fit its {self.n_states:,} states.")
        if not self.allowed[IDLE_ACTION].all():
            raise ValueError("The arm forbids idling in some state. Allow action 0 everywhere.")
        object.__setattr__(self, "columns", MappingProxyType(dict(self.columns)))
        for array in self._arrays():
            array.flags.writeable = False

    def __reduce__(self) -> tuple[Any, ...]:
        tables = (self.decisions, self.exogenous, self.costs, self.allowed, self.start)
        return type(self), (dict(self.columns), *tables)

    @property
    def n_states(self) -> int:
        return len(self.start)

    @property
    def n_actions(self) -> int:
        return len(self.decisions)

    def afterstate_values(self, values: np.ndarray) -> np.ndarray:
        """Return E_1 ... E_m V: the expected value of the next state, from each afterstate."""
        for step in reversed(self.exogenous):
            values = step.matrix @ values
        return values

    def expected(self, values: np.ndarray) -> np.ndarray:
        """Return P_u V, as ``[action, state]``: the expected value of the next state."""
        after = self.afterstate_values(values)
        return np.array([step.matrix @ after for step in self.decisions])

    def transition_matrix(self, action: int) -> sparse.csr_array:
        """Multiply P_u out. Only a small arm has room for that."""
        factors = (step.matrix for step in self.exogenous)
        return functools.reduce(operator.matmul, factors, self.decisions[action].matrix.copy())

    def with_charges(self, charges: np.ndarray) -> TabularArm:
        """Return the same arm, in which each action costs so much more. One not allowed idles."""
        extra = np.where(self.allowed, charges[:, None], charges[IDLE_ACTION])
        return dataclasses.replace(self, costs=self.costs + extra) if charges.any() else self

    def describe(self, state: int) -> str:
        """Say what a state is, by those of its columns that vary."""
        varying = {name: values for name, values in self.columns.items() if np.ptp(values)}
        return ", ".join(f"{name} = {values[state]:.4g}" for name, values in varying.items())

    @functools.cached_property
    def digest(self) -> str:
        """A hash of every table, which is the arm's identity in a cache."""
        events = [step.event for step in (*self.decisions, *self.exogenous)]
        digest = hashlib.sha256(repr((list(self.columns), events)).encode())
        for array in self._arrays():
            # SciPy picks the width of its indices, which changes no probability.
            canonical = np.ascontiguousarray(array, float if array.dtype.kind == "f" else np.int64)
            digest.update(repr(array.shape).encode())
            digest.update(canonical.data)
        return digest.hexdigest()

    def _arrays(self) -> list[np.ndarray]:
        arrays = [*self.columns.values(), self.costs, self.allowed, self.start]
        for matrix, _, event_outcomes in (*self.decisions, *self.exogenous):
            arrays += [matrix.indptr, matrix.indices, matrix.data]
            arrays += [] if event_outcomes is None else [event_outcomes]
        return arrays
