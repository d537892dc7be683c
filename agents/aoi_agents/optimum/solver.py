"""``solve``: the exact optimum of a small scenario.

No policy changes ``a``, so its mean is taken in closed form and only ``d`` is solved for. Ages are
clipped at a cap, which can only lower ``d``: the clipped optimum is below the true one, and rises
to it as the cap does. Each round raises the cap by enough to cut that error to about a quarter, and
rounds go on until the last rise, which then exceeds what is left, is within the tolerance.
"""

import itertools
import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from aoi_agents.optimum.graph import NONE, bytes_needed, explore
from aoi_agents.optimum.policy import Optimal
from aoi_agents.optimum.states import count_states, seat_terminals
from aoi_agents.optimum.value_iteration import iterate
from aoi_agents.support.memo import remembered
from aoi_agents.support.progress import status
from aoi_agents.theory.arm import kinds_of
from aoi_agents.theory.closed_forms import (
    delivery_intervals,
    mean_packet_age,
    randomized_aoi,
    require_model,
    without_trace,
)
from aoi_gym import Scenario
from aoi_gym.errors import UnsupportedError, real_number
from aoi_gym.scenario import ScenarioLike

DEFAULT_TOLERANCE = 1e-4
DEFAULT_MEMORY_GB = 8.0


class TooLargeError(UnsupportedError):
    """The joint MDP does not fit in the memory allowed."""


@dataclass(frozen=True, eq=False)
class Solution:
    """What ``solve`` found.

    Attributes:
        mean_aoi: The least mean AoI of any policy.
        error: How far that may be from the truth: the last round's rise, which is an estimate,
            plus value iteration's own bound.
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
    tolerance: float = DEFAULT_TOLERANCE,
    memory_gb: float = DEFAULT_MEMORY_GB,
) -> Solution:
    """The least mean AoI of scheduled access, to ``tolerance``, by relative value iteration.

    Raises ``TooLargeError``, before allocating, if that could take over ``memory_gb``.
    """
    scenario = Scenario.load(scenario)
    require_model(scenario, "the optimum")
    tolerance = real_number("tolerance", tolerance, 1e-9)
    problem = _Problem(scenario, tolerance, real_number("memory_gb", memory_gb, 0, 100, above=True))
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
    scenario: Scenario, tolerance: float = DEFAULT_TOLERANCE, memory_gb: float = DEFAULT_MEMORY_GB
) -> Optimal:
    """On a trace, this is the optimal policy of the fitted model."""
    agent = solve(without_trace(scenario), tolerance, memory_gb).policy
    agent.scenario = scenario
    return agent


@dataclass(frozen=True)
class _Problem:
    scenario: Scenario
    tolerance: float
    memory_gb: float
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

    def caps(self, round_number: int) -> list[int]:
        """A turn's wait, and for each round the slots over which a long wait gets 4 times rarer."""
        lingering = 1 - np.minimum(self.scenario.arrival_chances()[1], self.scenario.success_prob)
        strides = np.ceil(math.log(4) / -np.log(np.clip(lingering, 0.25, 1 - 1e-12)) - 1e-9)
        turns = np.ceil(delivery_intervals(self.scenario) - 1e-9)
        return [int(cap) for cap in turns + round_number * strides]

    def expected_rounds(self) -> int:
        waiting_cost = max(randomized_aoi(self.scenario) - self.packet_cost, self.tolerance)
        rounds = math.ceil(math.log(waiting_cost / self.tolerance, 4))
        # Where nothing is random there is no tail to wait for.
        certain = min(*self.scenario.arrival_rate, *self.scenario.success_prob) == 1
        return 2 if certain else max(2, rounds - 1)

    def sizes(self, round_number: int) -> tuple[float, float]:
        """The most states of a round, which is refused if they may not fit."""
        scenario, caps = self.scenario, self.caps(round_number)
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
        self.sizes(self.expected_rounds())
        with status(f"Solving {self.scenario.name}") as report:
            inputs = (self.scenario, self.tolerance, self.whittle)
            return remembered("solutions", inputs, lambda: self._rounds(report))

    def _rounds(self, report: Callable[[str], None]) -> dict[str, Any]:
        previous, round_number = -math.inf, self.expected_rounds() - 1
        while True:
            found = self._round(round_number, report)
            found["error"] += abs(found["mean_aoi"] - previous)
            if found["error"] <= self.tolerance:
                return found
            previous, round_number = found["mean_aoi"], round_number + 1

    def _round(self, round_number: int, report: Callable[[str], None]) -> dict[str, Any]:
        sizes, caps = self.sizes(round_number), self.caps(round_number)
        seats = seat_terminals(self.scenario, self.groups, caps)
        graph = explore(seats, sizes, self.whittle, report)
        (low, high), choices = iterate(graph, seats.success, self.tolerance / 5, report)
        stored = (choices != NONE) & (not self.whittle)
        return {
            "mean_aoi": self.packet_cost + (low + high) / 2,
            "error": (high - low) / 2,
            "caps": caps,
            "states": len(choices),
            "keys": graph.keys[stored],
            "choices": choices[stored],
        }
