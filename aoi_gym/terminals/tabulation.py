"""Making a ``ModelTable``: from a plain Python ``step``, or from matrices."""

import itertools
import math
import numbers
from array import array
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from aoi_gym.support.errors import InputError, real_number, require_known, whole_number
from aoi_gym.terminals.arm import IDLE_ACTION
from aoi_gym.terminals.table import MAX_FIELDS, MAX_OUTCOMES, MAX_STATES, ModelTable, normalized

Step = Callable[[Any, int], Iterable[tuple[float, Any, float]]]
_WANTED = "Yield (probability, next state, cost) for each outcome."


class _Search:
    """A breadth-first search from the start, which calls ``step`` once for each row."""

    def __init__(self, start: Any, step: Step, caps: Mapping[str, float], n_actions: int) -> None:
        self._type, self._step, self._n_actions = type(start), step, n_actions
        self._caps = [(start._fields.index(name), cap) for name, cap in caps.items()]
        self._states, self._numbers = [start], {start: 0}
        self._past_caps: dict[Any, tuple[int, int]] = {}  # the clipped state's number, and its bits
        self._starts, self._targets, self._clipped = array("q", [0]), array("i"), array("I")
        self._probabilities, self._costs = array("d"), array("d")

    def table(self) -> ModelTable:
        for state in self._states:  # The list grows meanwhile.
            for action in range(self._n_actions):
                try:
                    self._add_row(state, action)
                except InputError as error:
                    raise InputError(f"step({state!r}, {action}) {error}") from None
                except Exception as error:
                    error.add_note(f"That was in step({state!r}, {action}).")
                    raise
                self._starts.append(len(self._targets))
            if len(self._states) > MAX_STATES or len(self._targets) > MAX_OUTCOMES:
                raise self._too_large()
        lists = (self._starts, self._probabilities, self._targets, self._costs, self._clipped)
        arrays: list[Any] = [np.asarray(each) for each in lists]
        return ModelTable(self._type._fields, 0, len(self._states), self._values(), *arrays)

    def _values(self) -> np.ndarray:
        values = np.fromiter(itertools.chain.from_iterable(self._states), np.float64)
        return values.reshape(len(self._states), -1) + 0.0  # which turns -0.0 into 0.0

    def _add_row(self, state: Any, action: int) -> None:
        outcomes = self._step(state, action)
        if not isinstance(outcomes, Iterable):
            raise InputError(f"returned {outcomes!r}. {_WANTED}")
        for count, outcome in enumerate(outcomes):
            try:
                probability, following, cost = outcome
                if count > MAX_STATES:
                    raise InputError(f"gave over {MAX_STATES:,} outcomes. Cut off their tail.")
                if probability == 0:
                    continue
                if type(following) is not self._type:
                    raise InputError(
                        f"gave the next state {following!r}, which is no {self._type.__name__} as "
                        f"the start is. {_WANTED}"
                    )
                number, bits = self._numbers.get(following), 0
                if number is None:
                    number, bits = self._past_caps.get(following) or self._add_state(following)
                self._probabilities.append(probability)
                self._costs.append(cost)
            except InputError:
                raise
            except (TypeError, ValueError, OverflowError):
                raise InputError(
                    f"gave {outcome!r:.200}, which is not three items made of numbers that fit a "
                    f"float. {_WANTED}"
                ) from None
            self._targets.append(number)
            self._clipped.append(bits)

    def _add_state(self, state: Any) -> tuple[int, int]:
        if not all(map(math.isfinite, state)):
            raise InputError(f"gave the next state {state!r}. Keep every field finite.")
        kept, bits = state, 0
        for field, cap in self._caps:
            if state[field] > cap:
                kept, bits = kept._replace(**{state._fields[field]: cap}), bits | 1 << field
        number = self._numbers.setdefault(kept, len(self._states))
        if number == len(self._states):
            self._states.append(kept)
        if bits:
            self._past_caps[state] = number, bits
        return number, bits

    def _too_large(self) -> InputError:
        counts = [len(np.unique(values)) for values in self._values().T]
        field = self._type._fields[int(np.argmax(counts))]
        limit = f"{MAX_STATES:,} states"
        if len(self._states) <= MAX_STATES:
            limit = f"{MAX_OUTCOMES:,} outcomes"
        return InputError(
            f"The model has over {limit}. The field that grows most is {field}, with "
            f"{max(counts):,} values so far. Give it a cap, or a lower one, as in "
            f"caps={{{field!r}: 100}}; or round it, if it is no whole number."
        )


def _checked_caps(start: Any, caps: Any) -> dict[str, float]:
    is_named = isinstance(start, tuple) and hasattr(start, "_fields")
    if not is_named or not all(isinstance(x, numbers.Real | np.bool_) for x in start):
        raise InputError(f"start is {start!r}. Give a typing.NamedTuple whose fields are numbers.")
    whole_number("The number of the state's fields", len(start), 1, MAX_FIELDS)
    if not isinstance(caps, Mapping | None):
        raise InputError(f"caps is {caps!r}. Give a number by field, such as {{'aoi': 100}}.")
    require_known("field in caps", caps or (), start._fields)
    for name, cap in (caps or {}).items():
        real_number(f"The cap of {name}", cap, getattr(start, name))
    return dict(caps or {})


def _by_rising_age(table: ModelTable) -> ModelTable:
    """Sort the states, first by the field that idling raises most often. Solvers gain by that."""
    rows = table.rows()
    idles = rows % table.n_actions == IDLE_ACTION
    sources, targets = rows[idles] // table.n_actions, table.targets[idles]
    rises = [np.count_nonzero(values[targets] > values[sources]) for values in table.states.T]
    return table.renumbered(np.lexsort(table.states.T[np.argsort(rises, kind="stable")]))


def table_of_step(start: Any, step: Step, caps: Any, energy: tuple[float, ...]) -> ModelTable:
    caps = _checked_caps(start, caps)
    if not callable(step):
        raise InputError(f"step is {step!r}. Give a function of a state and an action.")
    table = _Search(start, step, caps, len(energy)).table()._replace(energy=energy)
    return _by_rising_age(normalized(table))


def _as_matrix(action: int, given: Any) -> Any:
    from scipy import sparse

    try:
        matrix = sparse.csr_array(given if sparse.issparse(given) else np.asarray(given, float))
    except (TypeError, ValueError):
        matrix = None
    if matrix is None or matrix.ndim != 2 or not 0 < matrix.shape[0] == matrix.shape[1]:
        raise InputError(f"transitions[{action}] is no square matrix of numbers. Give one.")
    matrix = matrix.astype(np.float64, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def _as_costs(action: int, given: Any, count: int) -> np.ndarray:
    try:
        return np.broadcast_to(np.asarray(given, np.float64), count)
    except (TypeError, ValueError):
        raise InputError(
            f"costs[{action}] is {given!r:.80}. Give a number for each of the {count:,} states."
        ) from None


def table_of_matrices(
    transitions: Sequence[Any], costs: Sequence[Any], start: int, energy: tuple[float, ...]
) -> ModelTable:
    from scipy import sparse
    from scipy.sparse.csgraph import breadth_first_order

    matrices = list(itertools.starmap(_as_matrix, enumerate(transitions)))
    count, n_actions = matrices[0].shape[0], len(matrices)
    if any(each.shape[0] != count for each in matrices):
        sizes = " and ".join(f"{each.shape[0]:,}" for each in matrices)
        raise InputError(f"The matrices have {sizes} states. Give each action the same states.")
    whole_number("The number of states", count, 1, MAX_STATES)
    whole_number("The number of outcomes", sum(each.nnz for each in matrices), 1, MAX_OUTCOMES)
    by_row = np.column_stack([_as_costs(*each, count) for each in enumerate(costs)]).ravel()
    rows = sparse.vstack(matrices, "csr")[np.arange(count * n_actions).reshape(-1, count).T.ravel()]
    start = whole_number("start", start, 0, count - 1)
    is_reachable = np.zeros(count, bool)
    is_reachable[breadth_first_order(sum(map(abs, matrices)), start, return_predecessors=False)] = 1
    table = ModelTable(
        fields=("state",),
        start=start,
        n_reachable=int(is_reachable.sum()),
        states=np.arange(count, dtype=np.float64)[:, None],
        starts=rows.indptr.astype(np.int64),
        probabilities=rows.data,
        targets=rows.indices.astype(np.int32),
        costs=np.repeat(by_row, np.diff(rows.indptr)),
        clipped=np.zeros(rows.nnz, np.uint32),
        energy=energy,
    )
    return normalized(table).renumbered(np.argsort(~is_reachable, kind="stable"))
