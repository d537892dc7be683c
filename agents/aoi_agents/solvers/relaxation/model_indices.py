"""``whittle_indices``: a terminal model's exact Whittle indices, and whether it has any.

A state's *excess* at a price is the advantage of transmitting there, less the price. Its index is
the price at which the excess falls through 0. The model is *indexable* if no excess ever rises
through 0 again.

While the best policy stays the same, every excess is a straight line in the price. So a solution at
one price, with its slopes, holds exactly up to the first price at which one of its lines meets 0.
The search splits ranges of prices until that settles every state whose index lies in them:

- If a state's lines from the two ends meet 0 at the same price, that is its index.
- Where many indices lie close together, each line from the lower end is bent to pass through the
  solution before that too. A range is done if a solution in its middle bears those curves out.
  That is evidence and no proof, so it is taken only for a tolerance of 1e-4 or more.
"""

from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from aoi_agents.mdp.visits import closed_classes
from aoi_agents.solvers.relaxation.index_scan import NotIndexableError
from aoi_agents.solvers.relaxation.model_subproblem import cost_unit
from aoi_agents.solvers.relaxation.subproblem import LagrangianSubproblem, Line, UnsettledError
from aoi_agents.support.memo import remembered
from aoi_agents.support.progress import Task, task
from aoi_gym import Scenario, TabularArm, TerminalModel
from aoi_gym.support.display import card
from aoi_gym.support.errors import UnsupportedError, real_number
from aoi_gym.support.threads import map_threads
from aoi_gym.terminals.model import arm_of
from aoi_gym.terminals.sources import model_of

# Tolerances. A finer one takes more prices, up to about one for each index.
_FINE, _FOR_RANKING, _FOR_LARGE_MODELS, _LARGE = 1e-6, 1e-4, 1e-3, 10_000  # the last in states
_CLEAR = 1e4  # times the solver's tolerance and the price: an excess beyond this is no rounding
_FLAT = 1e-9  # A slope this near to 0 never brings an excess to 0.
_FEWEST_FOR_CURVES = 16  # states that bear the curves out. With 4 some agreed by chance.
_CHECKED_THROUGHOUT = 500  # states. Larger models' closed classes are counted at fewer prices.
_EDGE = 0.05  # of a range, within which it is not split
_WORTH_THREADS = 20_000  # outcomes. With fewer, Python's own part takes most of the time.


class _Solved(NamedTuple):
    line: Line
    excess: np.ndarray  # [state]
    slopes: np.ndarray  # [state] of the excess
    sends: np.ndarray  # [state]

    @property
    def price(self) -> float:
        return self.line.price


class _Search:
    def __init__(self, arm: TabularArm, tolerance: float, progress: Task) -> None:
        self._arm, self._tolerance, self._progress = arm, tolerance, progress
        self._unit, self._solver_tolerance = cost_unit(arm), np.clip(tolerance / 1e5, 1e-11, 1e-8)
        self._shared = LagrangianSubproblem(arm, self._unit)
        self._indices = np.empty(arm.n_states)
        self._both_actions = sparse.vstack([arm.transition_matrix(u) for u in (0, 1)], "csr")
        self._both_actions.sum_duplicates()

    def indices(self) -> np.ndarray:
        free = self._solve(self._shared, 1e-9 * self._unit, None)  # At 0 itself many states tie.
        ends = [*reversed(self._outwards(free, -1)), free, *self._outwards(free, 1)]
        for end in ends:
            self._require_one_closed_class(end)
        self._indices[~ends[0].sends], self._indices[ends[-1].sends] = -np.inf, np.inf
        is_large = sum(step.matrix.nnz for step in self._arm.decisions) > _WORTH_THREADS
        fullest_first = np.argsort(np.diff([end.sends.sum() for end in ends]), kind="stable")
        list((map_threads if is_large else map)(partial(self._settle, ends), fullest_first))
        return self._indices

    def _solve(self, problem: LagrangianSubproblem, price: float, near: Line | None) -> _Solved:
        problem.solve(price, self._solver_tolerance, near)
        line, slopes = problem.line(100 * self._solver_tolerance)
        after = self._arm.expected(slopes)
        excess = problem.advantages() - price
        return _Solved(line, excess, after[0] - after[1] - 1, problem.policy > 0)

    def _require_one_closed_class(self, solved: _Solved) -> None:
        """With several, V is not unique, and nor is any advantage that compares two of them."""
        from scipy.sparse.csgraph import connected_components

        count, states = self._arm.n_states, np.arange(self._arm.n_states)
        steps = self._both_actions[states + count * solved.sends]
        if len(closed_classes(steps, connected_components(steps, connection="strong")[1])) > 1:
            raise UnsettledError(
                f"At price {solved.price:.4g} the best policy has several closed classes, "
                "as where idling freezes a terminal. Use lagrange, which needs no index."
            )

    def _outwards(self, last: _Solved, direction: int) -> list[_Solved]:
        """Solve at ever higher or lower prices, until the last policy is best at all beyond."""
        found = []
        while (turns := np.where(last.sends, -1, 1) * direction * last.slopes > _FLAT).any():
            nearest = np.abs(last.excess[turns] / last.slopes[turns]).min()
            step = max(1.01 * nearest, 0.41 * abs(last.price), self._unit / 8)
            found.append(
                last := self._solve(self._shared, last.price + direction * step, last.line)
            )
        return found

    def _settle(self, ends: list[_Solved], number: int) -> None:
        """Find the indices that lie between this end and the next, by rising price."""
        problem, low, highs = self._shared.twin(), ends[number], [ends[number + 1]]
        before = ends[number - 1] if number else None
        left = np.flatnonzero(low.sends & ~highs[0].sends)
        while highs:
            high, states = highs[-1], left[~highs[-1].sends[left]]
            self._require_no_return(low, high)
            roots = _roots(low, None, states)
            is_narrow = self._agree(np.array(low.price), high.price)
            if not (is_narrow or self._agree(roots, _roots(high, None, states))):
                guesses = _roots(low, before, states)
                price = self._between(low.price, high.price, guesses.clip(low.price, high.price))
                nearer = min(low, high, key=lambda each: abs(each.price - price))
                middle = self._solve(problem, price, nearer.line)
                if self._arm.n_states <= _CHECKED_THROUGHOUT:
                    self._require_one_closed_class(middle)
                self._require_no_return(low, middle)
                self._require_no_return(middle, high)
                is_above = middle.sends[states]
                from_middle = _roots(middle, low, states).clip(price, high.price)
                roots = np.where(is_above, from_middle, guesses.clip(low.price, price))
                has_evidence = (
                    self._tolerance >= _FOR_RANKING and is_above.sum() >= _FEWEST_FOR_CURVES
                )
                if not (has_evidence and self._agree(roots, guesses)):
                    highs.append(middle)
                    continue
            self._indices[states] = roots.clip(low.price, high.price)
            before, low, left = low, highs.pop(), left[high.sends[left]]
            self._progress.advance(len(states))

    def _agree(self, roots: np.ndarray, others: Any) -> bool:
        sizes = np.minimum(np.abs(roots), np.abs(others)) + self._unit / 1000
        return bool((np.abs(roots - others) <= self._tolerance * sizes).all())

    def _between(self, low: float, high: float, roots: np.ndarray) -> float:
        """Choose a price that parts the roots about evenly, and lies clear of each."""
        edges = np.unique(np.r_[low, roots, high])
        gaps, middle = np.diff(edges), (len(edges) - 2) / 2
        widest = np.argmax(gaps / (1 + np.abs(np.arange(len(gaps)) - middle)) ** 3)
        margin = _EDGE * (high - low)
        return float(np.clip(edges[widest] + 0.47 * gaps[widest], low + margin, high - margin))

    def _require_no_return(self, low: _Solved, high: _Solved) -> None:
        """Refuse a state that idles at one price and clearly transmits at a higher one.

        That shows at the two ends, or on either end's lines as far as they hold.
        """
        width = high.price - low.price
        clear = _CLEAR * self._solver_tolerance * (abs(low.price) + abs(high.price) + self._unit)
        later = low.excess + low.slopes * _reach(low, low.sends, width)
        sooner = high.excess - high.slopes * _reach(high, ~high.sends, width)
        for before, after in (
            (low.excess, high.excess),
            (low.excess, later),
            (sooner, high.excess),
        ):
            if (returns := (before < -clear) & (after > clear)).any():
                state = self._arm.describe(int(returns.argmax()))
                raise NotIndexableError(
                    f"The model is not indexable: with {state}, "
                    f"idling is best at some price from {low.price:.4g} to {high.price:.4g}, and "
                    "transmitting at a higher one. Use lagrange, which needs no index."
                )


def _reach(end: _Solved, among: np.ndarray, most: float) -> float:
    """Return how far from this end the first of these states' lines meets 0."""
    turns = among & (end.slopes < -_FLAT)
    return float(np.abs(end.excess[turns] / end.slopes[turns]).min(initial=most))


def _roots(end: _Solved, beyond: _Solved | None, states: np.ndarray) -> np.ndarray:
    """Return where each line meets 0, or each parabola that also passes through ``beyond``."""
    excess, slopes = end.excess[states], np.minimum(end.slopes[states], -_FLAT)
    if beyond is None:
        return end.price - excess / slopes
    distance = beyond.price - end.price
    bend = (beyond.excess[states] - excess - slopes * distance) / distance**2
    return end.price + 2 * excess / (np.sqrt(np.abs(slopes**2 - 4 * bend * excess)) - slopes)


def arm_indices(arm: TabularArm, tolerance: float) -> np.ndarray:
    """Return each state's index, or raise ``NotIndexableError``."""
    if arm.n_actions > 2:
        raise UnsupportedError(
            f"The Whittle index is defined for idling and one other action, and this model has "
            f"{arm.n_actions} actions. Use lagrange, which chooses among them."
        )

    def compute() -> dict[str, Any]:
        try:
            with task("Finding the indices", arm.n_states) as progress:
                return {"indices": _Search(arm, tolerance, progress).indices()}
        except NotIndexableError as error:
            return {"verdict": str(error)}
        except UnsettledError as error:
            raise UnsettledError(f"The Whittle index is not defined. {error}") from None

    found = remembered("indices", (arm.digest, tolerance), compute)
    if "verdict" in found:
        raise NotIndexableError(str(found["verdict"]))
    return found["indices"]


def index_tables(scenario: Scenario) -> list[np.ndarray]:
    """Return each of its models' indices, exactly enough to rank by."""
    arms = (model.arm for model in scenario.model_stack.models)
    return [arm_indices(arm, _default_tolerance(arm, _FOR_RANKING)) for arm in arms]


def _default_tolerance(arm: TabularArm, if_small: float) -> float:
    return if_small if arm.n_states <= _LARGE else _FOR_LARGE_MODELS


class WhittleIndices(Mapping[Any, float]):
    """Each state's index. A key is a state, or its one field's value.

    Attributes:
        indexable: Always true, since ``whittle_indices`` raises an error for any other model.
        array: The indices in the order of ``model.states``.
        tolerance: About their relative error.
    """

    indexable = True

    def __init__(self, model: TerminalModel, array: np.ndarray, tolerance: float) -> None:
        self.model, self.array, self.tolerance = model, array, tolerance

    @cached_property
    def _by_state(self) -> dict[Any, float]:
        return dict(zip(self.model.states, self.array.tolist(), strict=True))

    def __getitem__(self, state: Any) -> float:
        return self._by_state[state if isinstance(state, tuple) else (state,)]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._by_state)

    def __len__(self) -> int:
        return len(self.array)

    def _span(self) -> str:
        span = f"from {self.array.min():.6g} to {self.array.max():.6g}"
        return f"{len(self):,} states, {span}, each to about {self.tolerance:g} of its size"

    def __repr__(self) -> str:
        return f"<WhittleIndices of an indexable model: {self._span()}>"

    def _repr_html_(self) -> str:
        rows = {"Verdict": "indexable", "Indices": self._span()}
        return card(f"Whittle indices of {self.model.recipe or self.model.name}", rows)


def whittle_indices(model: Any, tolerance: float | None = None) -> WhittleIndices:
    """Each state's Whittle index: the most that a transmission is worth there, for a weight of 1.

    Args:
        model: A ``TerminalModel``, or whatever a scenario takes for one.
        tolerance: About the relative error of an index. By default it is 1e-6, or 1e-3 for a model
            of over 10,000 states. From 1e-4 up, close indices are extrapolated, and a few may be
            off by about ten times as much.

    Raises:
        NotIndexableError: If it has no indices. The message names a state that shows it.
        InputError: If a best policy has several closed classes, so that they are not defined.
    """
    model = model_of(model)
    arm = model.arm if model.whole_table is model.table else arm_of(model.whole_table)
    tolerance = _default_tolerance(arm, _FINE) if tolerance is None else tolerance
    tolerance = real_number("tolerance", tolerance, 1e-9, 0.1)
    return WhittleIndices(model, arm_indices(arm, tolerance), tolerance)
