"""Where a terminal model spends its time, and how long it takes to forget its start.

Both are worked out for a terminal that is served at random, about as often as a fair policy would
make sure that it is. Warm-ups and the networks' inputs scale by them. No score's mean depends on
them.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from aoi_agents.support.memo import remembered
from aoi_gym import Scenario, TabularArm, TerminalModel

_AT_REST = 1e-10  # of the probability moves in a slot, and the search stops
_SETTLED = 1e-4  # of the probability has yet to move
_MOST_SLOTS, _MOST_WORK = 50_000, 2e9  # the latter in outcomes times slots: a few seconds
_LOOK_EVERY = 8  # slots
_LONGEST_PERIOD = 1000
MIDDLE = 0.499  # a median, which rounding does not decide where two values have half the slots
_OUTLIERS = 0.01  # the share of the costs that count as no larger than the rest


class Visits(NamedTuple):
    shares: np.ndarray  # [state] of the slots, in the long run
    settling: int  # slots until then
    is_settled: bool  # or else the search gave up after so many slots
    period: int
    usual_cost: float  # the median
    cost_spread: float  # the mean distance from that, without outliers. It is above 0.
    widest_spread: float  # the largest distance that is no outlier


class CyclicClasses(NamedTuple):
    """For each state, its communicating class, and its place in that class's cycle."""

    class_of: np.ndarray
    phase: np.ndarray
    period: int  # the least common multiple of all classes' periods


def cyclic_classes(transitions: sparse.csr_array) -> CyclicClasses:
    """Find them for a chain whose steps are the entries that are not 0.

    With d the distance from one state of a class, its period is the greatest common divisor of
    ``d(s) + 1 - d(s')`` over its transitions.
    """
    from scipy.sparse.csgraph import connected_components, dijkstra

    classes = connected_components(transitions, connection="strong")[1]
    sources, targets = transitions.nonzero()
    is_inner = classes[sources] == classes[targets]
    sources, targets = sources[is_inner], targets[is_inner]
    inner = sparse.csr_array((np.ones(len(sources)), (sources, targets)), transitions.shape)
    roots = np.unique(classes, return_index=True)[1]
    distance = dijkstra(inner, indices=roots, unweighted=True, min_only=True).astype(np.int64)
    periods = np.zeros(len(roots), np.int64)
    np.gcd.at(periods, classes[sources], distance[sources] + 1 - distance[targets])
    periods = np.maximum(periods, 1)
    return CyclicClasses(classes, distance % periods[classes], math.lcm(*set(periods.tolist())))


def closed_classes(transitions: sparse.csr_array, class_of: np.ndarray) -> np.ndarray:
    """List those of its communicating classes that no step leaves."""
    sources, targets = (class_of[each] for each in transitions.nonzero())
    return np.setdiff1d(class_of, sources[sources != targets])


def _follow(arm: TabularArm, share: float) -> dict[str, Any]:
    """Move the start's distribution on, slot by slot, until it comes to rest."""
    idle, *others = map(arm.transition_matrix, range(arm.n_actions))
    transitions = (1 - share) * idle + share / len(others) * sum(others)
    period, forward = (
        min(cyclic_classes(transitions).period, _LONGEST_PERIOD),
        transitions.T.tocsr(),
    )
    stride, most = period * math.ceil(_LOOK_EVERY / period), _MOST_WORK / transitions.nnz
    now, moves = arm.start, [math.inf]
    while moves[-1] > _AT_REST * stride and (len(moves) - 1) * stride < min(_MOST_SLOTS, most):
        before, total = now, np.zeros(arm.n_states)
        for _ in range(stride):
            now = forward @ now
            now[now < 1e-200] = 0  # Subnormal numbers would slow every product.
            total += now
        moves.append(np.abs(now - before).sum() / 2)
    yet_to_move = np.cumsum(moves[:0:-1])
    return {
        "shares": total / stride,
        "settling": stride * np.count_nonzero(yet_to_move > _SETTLED),
        "is_settled": moves[-1] * len(moves) <= _SETTLED,
        "period": period,
    }


def _cost_sizes(costs: np.ndarray, shares: np.ndarray) -> tuple[float, float, float]:
    """Return the last three fields of ``Visits``, for costs that have these shares of the slots."""
    usual = float(np.quantile(costs, MIDDLE, weights=shares, method="inverted_cdf"))
    distances = np.abs(costs - usual)
    unusual = shares * (distances > 1e-9 * abs(usual))
    if not unusual.any():
        return usual, abs(usual) or 1.0, abs(usual) or 1.0
    widest = float(np.quantile(distances, 1 - _OUTLIERS, weights=unusual, method="inverted_cdf"))
    return usual, float(np.average(np.minimum(distances, widest), weights=shares)), widest


@functools.lru_cache(maxsize=64)
def _visits(model: TerminalModel, share: float) -> Visits:
    found = remembered("visits", (model.digest, share), lambda: _follow(model.arm, share))
    others = model.n_actions - 1
    by_action = np.outer([1 - share, *[share / others] * others], found["shares"])
    timing = (found[name].item() for name in ("settling", "is_settled", "period"))
    sizes = _cost_sizes(model.arm.costs.ravel(), by_action.ravel())
    return Visits._make((found["shares"], *timing, *sizes))


def visits_of(scenario: Scenario) -> list[Visits]:
    """Return each class's. Saved policies depend on these shares, so their rule may not change.

    Service at random with twice the fair share gives the mean wait that taking turns does.
    """
    fair = scenario.channels / scenario.n_terminals
    share = min(2 * fair, (1 + fair) / 2, 0.9)
    return [_visits(model, share) for model in scenario.model_stack.models]


def model_settling(scenario: Scenario) -> int:
    """Return the slots after which its terminal models have forgotten their start; 0 for none."""
    return max(each.settling for each in visits_of(scenario)) if scenario.terminal_model else 0


def cost_spreads(scenario: Scenario) -> np.ndarray:
    """Return each class's ``cost_spread``."""
    return np.array([each.cost_spread for each in visits_of(scenario)])


def cost_size(scenario: Scenario) -> float:
    """Return about how much its models' costs vary, for a weight of 1."""
    return float(cost_spreads(scenario).max())
