"""``solve``: the exact optimum of a small scenario.

No policy changes ``a``, so its mean is taken in closed form and only ``d`` is solved for. Ages are
clipped at a cap, which can only lower ``d``: the clipped optimum is below the true one, and rises
to it as the cap does. Each round raises the cap by enough to cut that error to about a quarter, and
rounds go on until the last rise, which then exceeds what is left, is within the tolerance.
So must be what ``clipping`` finds hidden behind the caps of light terminals, which rise faster.
"""

import itertools
import math
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from aoi_agents.optimum.clipping import Hidden, hidden_by_caps
from aoi_agents.optimum.graph import NONE, bytes_needed, explore
from aoi_agents.optimum.policy import Optimal
from aoi_agents.optimum.states import count_states, seat_terminals
from aoi_agents.optimum.value_iteration import iterate
from aoi_agents.support.memo import remembered
from aoi_agents.support.progress import task
from aoi_agents.theory.arm import kinds_of
from aoi_agents.theory.closed_forms import (
    delivery_intervals,
    mean_packet_age,
    randomized_aoi,
    require_model,
    without_trace,
)
from aoi_gym import Scenario
from aoi_gym.scenario import ScenarioLike
from aoi_gym.support.errors import UnsupportedError, real_number

DEFAULT_TOLERANCE = 1e-4
DEFAULT_MEMORY_GB = 8.0
MOST_UPDATES = 1e13  # of a state's value: hours
_MOST_SWEEPS = 200_000


class TooLargeError(UnsupportedError):
    """The joint MDP does not fit in the memory or the work allowed."""


@dataclass(frozen=True, eq=False)
class Solution:
    """What ``solve`` found.

    Attributes:
        mean_aoi: The least mean AoI of any policy.
        error: How far that may be from the truth: an estimate of what the caps hide, plus value
            iteration's own bound.
        caps: Each terminal's age cap.
        states: How many states were solved for.
    """

    mean_aoi: float
    error: float
    caps: tuple[int, ...]
    states: int
    _problem: "_Problem" = field(repr=False)
    _keys: np.ndarray = field(repr=False)
    _choices: np.ndarray = field(repr=False)

    @cached_property
    def policy(self) -> Optimal:
        """The optimal agent."""
        problem = self._problem
        seats = seat_terminals(problem.scenario, problem.groups, self.caps)
        agent = Optimal(problem.scenario, seats, self._keys, self._choices)
        agent.parameters = {"tolerance": problem.tolerance}
        return agent

    @cached_property
    def whittle_aoi(self) -> float:
        """The exact mean AoI of ``whittle``, to the same tolerance."""
        return float(replace(self._problem, whittle=True).solved()["mean_aoi"])


def solve(
    scenario: ScenarioLike,
    tolerance: float | None = None,
    memory_gb: float = DEFAULT_MEMORY_GB,
    most_updates: float = MOST_UPDATES,
) -> Solution:
    """The least mean AoI of scheduled access, to ``tolerance``, by relative value iteration.

    The tolerance is by default 1e-4, times the largest weight if that is below 1. Raises
    ``TooLargeError``, before allocating, if the work could take over ``memory_gb``, and also if it
    does not settle within ``most_updates`` updates of a state's value.
    """
    scenario = Scenario.load(scenario)
    require_model(scenario, "the optimum")
    default = DEFAULT_TOLERANCE * min(1.0, max(scenario.weight))
    problem = _Problem(
        scenario,
        default if tolerance is None else real_number("tolerance", tolerance, min(1e-9, default)),
        real_number("memory_gb", memory_gb, 0, 100, above=True),
        real_number("most_updates", most_updates, 1),
    )
    found = problem.solved()
    return Solution(
        float(found["mean_aoi"]),
        float(found["error"]),
        tuple(found["caps"].tolist()),
        int(found["states"]),
        problem,
        found["keys"],
        found["choices"],
    )


def optimal_agent(
    scenario: Scenario,
    tolerance: float | None = None,
    memory_gb: float = DEFAULT_MEMORY_GB,
    most_updates: float = MOST_UPDATES,
) -> Optimal:
    """On a trace, this is the optimal policy of the fitted model."""
    agent = solve(without_trace(scenario), tolerance, memory_gb, most_updates).policy
    agent.scenario = scenario
    return agent


@dataclass(frozen=True)
class _Problem:
    scenario: Scenario
    tolerance: float
    memory_gb: float
    most_updates: float
    whittle: bool = False  # whether to follow that policy instead of minimizing

    @cached_property
    def groups(self) -> list[Hashable]:
        """Equal for interchangeable terminals."""
        kinds = list(zip(kinds_of(self.scenario), self.scenario.weight, strict=True))
        if not self.whittle:
            return list(kinds)
        # Whittle breaks ties by number, so only neighbours are interchangeable.
        runs = enumerate(itertools.groupby(kinds))
        return [number for number, (_, run) in runs for _ in run]

    @cached_property
    def packet_cost(self) -> float:
        return float(np.mean(mean_packet_age(self.scenario) * self.scenario.weight))

    def caps(self, round_number: int) -> np.ndarray:
        """A turn's wait, and for each round the slots over which a long wait gets 4 times rarer."""
        lingering = 1 - np.minimum(self.scenario.arrival_chances()[1], self.scenario.success_prob)
        strides = np.ceil(math.log(4) / -np.log(np.clip(lingering, 0.25, 1 - 1e-12)) - 1e-9)
        turns = np.ceil(delivery_intervals(self.scenario) - 1e-9)
        return np.minimum(turns + round_number * strides, 2**62).astype(np.int64)

    def expected_rounds(self) -> int:
        waiting_cost = max(randomized_aoi(self.scenario) - self.packet_cost, self.tolerance)
        rounds = math.ceil(math.log(waiting_cost / self.tolerance, 4))
        # Where nothing is random there is no tail to wait for.
        certain = min(*self.scenario.arrival_rate, *self.scenario.success_prob) == 1
        return 2 if certain else max(2, rounds - 1)

    def sizes(self, caps: list[int]) -> tuple[float, float]:
        """The most states of a round, which is refused if they may not fit."""
        scenario = self.scenario
        sizes = count_states(scenario, self.groups, caps)
        needed = "over 1,000,000"
        if math.isfinite(sizes[0]):
            random_terminals = sum(rate < 1 for rate in scenario.arrival_rate)
            gigabytes = bytes_needed(*sizes, len(caps), random_terminals) / 1e9
            gigabytes += 100 * len(caps) * max(caps) ** 2 / 1e9  # the seats' own tables
            if gigabytes <= self.memory_gb:
                return sizes
            needed = f"up to {gigabytes:,.1f}" if gigabytes >= 1 else f"up to {gigabytes:.2g}"
        raise TooLargeError(
            f"Solving {len(caps):,} terminals to {self.tolerance:g}, with ages up to "
            f"{max(caps):,}, needs {needed} GB of memory, and {self.memory_gb:g} GB are allowed. "
            "Use lower_bound with the whittle or lagrange agent, or raise tolerance or memory_gb."
        )

    def solved(self) -> dict[str, np.ndarray]:
        self.sizes(self.caps(self.expected_rounds()).tolist())
        inputs = (self.scenario, self.tolerance, self.whittle)
        found = remembered("solutions", inputs, self._rounds, self._is_within_tolerance)
        if not self._is_within_tolerance(found):
            warnings.warn(
                f"{self.scenario.name} is solved only to {found['error']:.1e}, and not to "
                f"{self.tolerance:g}. Raise memory_gb to go further.",
                stacklevel=3,
            )
        return found

    def _is_within_tolerance(self, found: Mapping[str, Any]) -> bool:
        return bool(found["error"] <= self.tolerance)

    def _rounds(self) -> dict[str, Any]:
        previous, first, updates_left = -math.inf, self.expected_rounds() - 1, self.most_updates
        extra = np.zeros(self.scenario.n_terminals, np.int64)
        nearly = None  # the last round, if only the cautious estimate from the caps is too large
        for round_number in itertools.count(first):
            caps = self.caps(round_number) + extra
            try:
                with task(f"Solving {self.scenario.name}, round {round_number - first + 1}"):
                    found, hidden, updates = self._round(caps.tolist(), updates_left)
            except TooLargeError:
                if nearly is None:
                    raise
                return nearly
            rise, iteration_error = abs(found["mean_aoi"] - previous), found["error"]
            found["error"] += max(rise, hidden.cost.sum())
            if found["error"] <= self.tolerance:
                break
            is_near = max(iteration_error + rise, found["error"] / 10) <= self.tolerance
            nearly = found if is_near else None
            too_low = hidden.cost > self.tolerance / (2 * len(caps))
            extra += np.ceil(np.minimum(math.log(4) * hidden.wait, caps / 4) * too_low).astype(int)
            previous, updates_left = found["mean_aoi"], updates_left - updates
        return found

    def _round(self, caps: list[int], most_updates: float) -> tuple[dict[str, Any], Hidden, int]:
        sizes = self.sizes(caps)
        seats = seat_terminals(self.scenario, self.groups, caps)
        graph = explore(seats, sizes, self.whittle)
        states = len(graph.keys) + len(graph.cost)
        most_sweeps = int(min(_MOST_SWEEPS, most_updates / states))
        found = iterate(graph, seats.success, self.tolerance / 5, most_sweeps)
        if found is None:
            raise TooLargeError(
                f"Solving to {self.tolerance:g}, with ages up to {max(caps):,}, did not settle in "
                f"{most_sweeps:,} sweeps of {states:,} states. Use lower_bound with the whittle or "
                "lagrange agent, or raise tolerance."
            )
        stored = (found.choices != NONE) & (not self.whittle)
        solution = {
            "mean_aoi": self.packet_cost + (found.low + found.high) / 2,
            "error": (found.high - found.low) / 2,
            "caps": caps,
            "states": len(found.choices),
            "keys": graph.keys[stored],
            "choices": found.choices[stored],
        }
        hidden = hidden_by_caps(seats, graph, found.choices, found.sweeps)
        return solution, hidden, found.sweeps * states
