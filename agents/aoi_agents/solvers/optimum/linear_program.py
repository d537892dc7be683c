"""The optimum under energy budgets, as a linear program.

Let x(s, u) be the long-run share of slots with the joint state s and the joint action u.

    minimize    sum of x(s, u) c(s, u)
    subject to  sum over u of x(s', u) = sum of x(s, u) P_u(s, s')    for every state s'
                sum of x(s, u) e_n(u) <= B_n                          for every terminal n
                sum of x(s, u) = 1,  and x >= 0

The optimal policy takes u in s with a probability in proportion to x(s, u). The solver's answer is
not taken on trust: its dual gives a value that no policy can beat, and the policy is evaluated.
"""

import contextlib
import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from aoi_agents.mdp.visits import closed_classes
from aoi_agents.solvers.optimum.limits import Limits, TooLargeError
from aoi_agents.solvers.optimum.policy_iteration import joint_matrix
from aoi_agents.solvers.optimum.reachable import JointAction, ReachableArm, reached_from
from aoi_gym.stages.spending import EnergyTerms
from aoi_gym.support.errors import UnsupportedError

_RESOLVED = 1e-10  # The solver's tolerance. A smaller share of slots is its rounding.
_KEPT_WITHIN = 1e-4  # of its budget, by a policy that keeps it
_COMMON = 0.1  # of an equal share of the slots
_OVERRULING = 1e9  # the length of a step by an action that the program does not take
_BYTES_PER_ENTRY = 400  # of the matrix, with its copies and its factors
_SWEEPS = 2000  # to mend the dual values, and to see whether a policy forgets its start
_UPDATES_PER_PAIR = 16  # of variables, which take as long as so many updates of a state's value


class Program(NamedTuple):
    """Its solution. The least mean cost is between ``low`` and ``high``."""

    low: float
    high: float
    probabilities: np.ndarray  # [joint state, joint action]; all 0 where the start does not lead
    shares: list[np.ndarray]  # each terminal's [action, state]
    multipliers: np.ndarray  # [terminal] for a unit of its energy, in the mean cost
    is_optimal: bool  # whether ``probabilities`` attains the value, within the budgets


class _Policy(NamedTuple):
    probabilities: np.ndarray  # [pair]
    shares: np.ndarray  # [pair]
    cost: float  # with any excess of energy charged at the multipliers
    follows_plan: bool
    is_optimal: bool
    mixes: bool


def work_of(sizes: Sequence[int], actions: int) -> float:
    """Estimate the work on arms of so many states, in updates of a state's value."""
    return _UPDATES_PER_PAIR * (math.prod(map(float, sizes)) * actions) ** 2


def require_size(
    arms: Sequence[ReachableArm], actions: Sequence[JointAction], limits: Limits, caps: list[int]
) -> None:
    """Refuse a program that is too large, before any of it is made."""
    sizes = [len(arm.states) for arm in arms]
    if work_of(sizes, len(actions)) > limits.most_updates:
        most = math.sqrt(max(limits.most_updates, 0) / _UPDATES_PER_PAIR)
        raise TooLargeError(
            f"Under energy budgets, solving {len(arms)} terminals with {limits.size(caps)} takes a "
            f"linear program of {math.prod(map(float, sizes)) * len(actions):,.0f} variables, over "
            f"the limit of {most:,.0f}. Use lower_bound and lagrange, or raise tolerance."
        )
    own = [[float((x @ arm.exogenous).nnz) for x in arm.decisions] for arm in arms]
    entries = sum(math.prod(x[u] for x, u in zip(own, each, strict=True)) for each in actions)
    limits.require_room(entries * _BYTES_PER_ENTRY / 1e9, caps)


class BudgetProgram:
    """Its *pairs* of a state and an action are the variables. The start leads to all its states."""

    def __init__(
        self,
        arms: Sequence[ReachableArm],
        weights: Sequence[float],
        actions: Sequence[JointAction],
        terms: EnergyTerms,
    ) -> None:
        self._arms, self._actions, self._terms = arms, np.array(actions), terms
        self._shape = [len(arm.states) for arm in arms]
        count = math.prod(self._shape)
        moves = [[decision @ arm.exogenous for decision in arm.decisions] for arm in arms]

        def joined(operation: np.ufunc, tables: Sequence[np.ndarray]) -> np.ndarray:
            own = ([x[u] for x, u in zip(tables, each, strict=True)] for each in actions)
            return np.concatenate([functools.reduce(operation.outer, x).ravel() for x in own])

        steps = sparse.vstack(
            [joint_matrix([x[u] for x, u in zip(moves, each, strict=True)]) for each in actions],
            "csr",
        )
        steps.eliminate_zeros()
        pairs = np.flatnonzero(joined(np.logical_and, [arm.allowed for arm in arms]))
        start = functools.reduce(np.multiply.outer, [x.arm.start[x.states] for x in arms])
        self._states = reached_from(
            _sums(pairs % count, count) @ steps[pairs], np.flatnonzero(start)
        )
        pairs = pairs[np.isin(pairs % count, self._states)]
        self._action_of = pairs // count
        self._state_of = np.searchsorted(self._states, pairs % count)
        self._steps = steps[pairs][:, self._states]
        self._by_state = _sums(self._state_of, len(self._states))
        own_costs = [weight * arm.costs for weight, arm in zip(weights, arms, strict=True)]
        self._costs = joined(np.add, own_costs)[pairs]
        self._limited = np.flatnonzero(terms.can_bind)
        use = np.array([terms.use[n, self._actions[self._action_of, n]] for n in self._limited])
        self._spending = use / terms.budget[self._limited, None]  # [limited terminal, pair]
        self._balance = sparse.vstack([self._by_state - self._steps.T, np.ones((1, len(pairs)))])
        self._totals = np.eye(1, len(self._states) + 1, len(self._states))[0]

    def solved(self, width: float) -> Program:
        """``width`` is the error of the mean cost that does not matter."""
        unit = float(np.quantile(np.abs(self._costs), 0.1)) or 1.0
        found = _minimize(self._costs / unit, self._spending, 1, self._balance, self._totals)
        shares, value = found.x, unit * found.fun
        self._require_one_closed_class(shares)
        multipliers = np.maximum(-unit * found.ineqlin.marginals, 0)
        values = unit * found.eqlin.marginals[:-1]
        low = self._dual_bound(values, multipliers, value - width / 100)
        policy = self._policy(shares, multipliers, most := value + width)
        if not (policy.is_optimal and policy.mixes):
            with contextlib.suppress(UnsupportedError):  # The first policy then stands.
                other = self._policy(self._joined(value + width / 10, unit), multipliers, most)
                policy = max(policy, other, key=lambda each: (each.is_optimal, each.mixes))
        table = np.zeros((math.prod(self._shape), len(self._actions)))
        table[self._states[self._state_of], self._action_of] = policy.probabilities
        prices = np.zeros(len(self._arms))
        prices[self._limited] = multipliers / self._terms.budget[self._limited]
        high = value
        if policy.is_optimal or policy.follows_plan:
            high, shares = policy.cost, policy.shares
        each = self._each_terminals(shares)
        return Program(low, max(high, low), table, each, prices, policy.is_optimal)

    def _dual_bound(self, values: np.ndarray, multipliers: np.ndarray, aim: float) -> float:
        """Return the least of the pairs' ``cost + multipliers (energy - budgets) + P v - v``.

        Whatever the values v are, no policy within the budgets costs less. The solver's are rough
        in rare states, and value iteration mends them until the bound is ``aim``.
        """
        charged = self._costs + multipliers @ (self._spending - 1)
        for _ in range(_SWEEPS):
            bounds = charged + self._steps @ values - values[self._state_of]
            if bounds.min() >= aim:
                break
            least = np.full(len(values), np.inf)
            np.minimum.at(least, self._state_of, bounds)
            values = values + (least - aim) / 2
        return float(bounds.min())

    def _policy(self, planned: np.ndarray, multipliers: np.ndarray, most: float) -> _Policy:
        """Make the policy for the ``planned`` shares, and see whether it costs at ``most`` that."""
        probabilities = self._probabilities(planned)
        chain = ((self._by_state * probabilities) @ self._steps).T.tocsr()
        is_commonest = np.arange(len(self._states)) == (self._by_state @ planned).argmax()
        shares = _stationary(chain, is_commonest)[self._state_of] * probabilities
        excess = self._spending @ shares - 1
        cost = self._costs @ shares + multipliers @ np.maximum(excess, 0)
        is_optimal = cost <= most and excess.max() <= _KEPT_WITHIN
        # Only rare states may join two cycles, and then no run would ever show the plan's shares.
        soon = 1.0 * is_commonest
        for _ in range(_SWEEPS):
            soon = (soon + chain @ soon) / 2
        gaps = self._spending @ (soon[self._state_of] * probabilities - shares)
        mixes = np.abs(gaps).max() <= _KEPT_WITHIN
        follows_plan = np.abs(shares - planned).sum() <= _KEPT_WITHIN
        return _Policy(probabilities, shares, cost, follows_plan, is_optimal, mixes)

    def _require_one_closed_class(self, shares: np.ndarray) -> None:
        """Else the program could stay where no policy can be sure to get."""
        from scipy.sparse.csgraph import connected_components

        graph = self._by_state @ self._steps
        classes = connected_components(graph, connection="strong")[1]
        closed = closed_classes(graph, classes)
        if len(closed) > 1 or shares @ (classes[self._state_of] != closed[0]) > 1e-6:
            raise UnsupportedError(
                "The joint state has several closed classes, or states that are left for good, so "
                "under a budget the optimum depends on where chance leads first. Let every state "
                "lead to every other, if only rarely; or use lower_bound."
            )

    def _probabilities(self, shares: np.ndarray) -> np.ndarray:
        """Return each pair's probability in its state.

        A state that the shares say nothing of, or from which they never lead to their commonest
        state, takes the likeliest way there. So the policy has one closed class.
        """
        from scipy.sparse.csgraph import dijkstra

        used = np.where(shares > _RESOLVED, shares, 0)
        mass, count = self._by_state @ used, len(self._states)
        steps = self._steps.copy()
        steps.data = 1 - np.log(steps.data.clip(max=1))
        entering = 1 + _OVERRULING * ((used == 0) & (mass[self._state_of] > 0))
        graph = sparse.block_array([[None, self._by_state * entering], [steps, None]])
        distances = entering + dijkstra(graph.T, indices=mass.argmax())[count:]
        order = np.lexsort((distances, self._state_of))
        nearest = order[np.searchsorted(self._state_of[order], np.arange(count))]
        is_followed = used[nearest] > 0
        is_followed[mass.argmax()] = True
        probabilities = used * is_followed[self._state_of] / np.where(mass, mass, 1)[self._state_of]
        probabilities[nearest[~is_followed]] = 1
        return probabilities

    def _joined(self, most: float, unit: float) -> np.ndarray:
        """Return shares that cost at ``most`` that, and whose common states lead to each other.

        Shares that use many pairs show which cycles can be joined. The second try keeps to the
        group of the commonest state.
        """
        from scipy.sparse.csgraph import connected_components

        shares = self._most_spread(most, unit, np.zeros(len(self._costs)))
        flows = (self._by_state * shares) @ self._steps
        groups = connected_components(flows > _COMMON / len(shares), connection="strong")[1]
        mass = self._by_state @ shares
        is_apart = (groups != groups[mass.argmax()]) & (np.bincount(groups)[groups] > 1)
        if not is_apart.any():
            return shares
        return self._most_spread(most, unit, 10.0 * is_apart[self._state_of])

    def _most_spread(self, most: float, unit: float, penalties: np.ndarray) -> np.ndarray:
        """Split each share in two, and maximize the sum of the first parts, which are capped."""
        count = len(self._costs)
        found = _minimize(
            np.append(penalties - 1, penalties),
            np.tile(np.vstack([self._spending, self._costs / unit]), 2),
            np.append(np.ones(len(self._spending)), most / unit),
            sparse.hstack([self._balance] * 2),
            self._totals,
            [(0, 0.5 / count)] * count + [(0, None)] * count,
        )
        return found.x.reshape(2, -1).sum(axis=0)

    def _each_terminals(self, shares: np.ndarray) -> list[np.ndarray]:
        found = [np.zeros(arm.costs.shape) for arm in self._arms]
        for n, states in enumerate(np.unravel_index(self._states[self._state_of], self._shape)):
            np.add.at(found[n], (self._actions[self._action_of, n], states), shares)
        return found


def _stationary(inflow: sparse.csr_array, is_held: np.ndarray) -> np.ndarray:
    """Solve ``x = inflow x`` with one recurrent state's share held at 1, and scale it to sum 1."""
    from scipy.sparse.linalg import spsolve

    balance = sparse.eye_array(len(is_held)) - sparse.diags_array(1.0 * ~is_held) @ inflow
    mass = np.atleast_1d(spsolve(sparse.csc_array(balance), 1.0 * is_held))
    return mass / mass.sum()


def _sums(groups: np.ndarray, count: int) -> sparse.csr_array:
    """Make the ``[group, item]`` matrix that adds up each group's items."""
    entries = np.ones(len(groups)), (groups, np.arange(len(groups)))
    return sparse.csr_array(entries, (count, len(groups)))


def _minimize(
    costs: np.ndarray,
    upper: Any,
    most: Any,
    equal: Any,
    totals: np.ndarray,
    bounds: Any = (0, None),
) -> Any:
    from scipy.optimize import linprog

    options = {f"{side}_feasibility_tolerance": _RESOLVED for side in ("primal", "dual")}
    options["presolve"] = False  # Its search for dependent equations takes 50 times the solve.
    limits = np.broadcast_to(most, len(upper))
    for method in ("highs-ds", "highs-ipm"):
        found = linprog(costs, upper, limits, equal, totals, bounds, method, options=options)
        if found.success:
            return found
    raise UnsupportedError(
        f"The linear program was not solved: {found.message} That can be so where costs span many "
        "powers of ten. Lower the caps, or use lower_bound."
    )


def as_solution(program: Program, terms: EnergyTerms) -> dict[str, Any]:
    """Return what a round of ``solve`` keeps of it. See ``JointChoices`` for the policy."""
    table, count = program.probabilities, program.probabilities.shape[1]
    options = np.count_nonzero(table, axis=1)
    choices = np.where(options, table.argmax(axis=1), count)
    choices[options > 1] = count + 1 + np.arange(np.count_nonzero(options > 1))
    energy = [terms.use[n, : len(x)] @ x.sum(axis=1) for n, x in enumerate(program.shares)]
    return {
        "mean": (program.low + program.high) / 2,
        "error": (program.high - program.low) / 2,
        "choices": choices.astype(np.min_scalar_type(max(choices.max(), count))),
        "lotteries": table[options > 1],
        "charges": terms.price + program.multipliers * len(energy),
        "terminal_energy": np.array(energy),
        "has_policy": program.is_optimal,
    }
