"""The joint problem of base terminals on one channel, which has far fewer states than in general.

The mean AoI is the mean of a plus the mean of d. No policy changes a, so its mean is a closed form,
and only d is solved for. Identical terminals are interchangeable (see ``states``), and rare states
are left out (see ``rarity``).

Ages are clipped at a cap, which can only lower d. So the clipped optimum is below the true one, and
rises to it with the cap. Each *round* cuts the tail probability to a quarter, and with it about the
error. What is left is then a third of the last rise, and rounds go on until that rise is within the
tolerance. So must be what ``clipping`` finds hidden behind the caps of light terminals, which are
raised faster.
"""

import itertools
import math
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from aoi_agents.mdp.closed_forms import mean_packet_age, randomized_aoi
from aoi_agents.mdp.terminal import class_of_each_terminal
from aoi_agents.mdp.time_scales import mean_inter_delivery_times
from aoi_agents.mdp.truncation import age_cap
from aoi_agents.solvers.optimum.base.clipping import HiddenCost, hidden_by_caps
from aoi_agents.solvers.optimum.base.graph import NONE, bytes_needed, explore
from aoi_agents.solvers.optimum.base.policy import Optimal
from aoi_agents.solvers.optimum.base.rarity import Region, count_states, region_of
from aoi_agents.solvers.optimum.base.states import arms_of
from aoi_agents.solvers.optimum.base.value_iteration import iterate
from aoi_agents.solvers.optimum.limits import Limits, TooLargeError
from aoi_agents.support.memo import remembered
from aoi_agents.support.progress import task
from aoi_gym import Scenario


def _own_gigabytes(caps: list[int]) -> float:
    """Bound the memory of the terminals' own tables: 130 bytes for each pair of ages."""
    return 130 * len(caps) * max(caps) ** 2 / 1e9


@dataclass(frozen=True)
class BaseJointProblem:
    """Finds the optimum, or with ``whittle`` that policy's exact cost."""

    scenario: Scenario
    limits: Limits
    whittle: bool = False  # whether to follow that policy instead of minimizing

    @property
    def tolerance(self) -> float:
        return self.limits.tolerance

    def policy(self, found: Mapping[str, Any]) -> Optimal:
        region = self.region(int(found["round"]), found["caps"].tolist())
        arms = arms_of(self.scenario, self.groups, region)
        return Optimal(self.scenario, arms, found["keys"], found["choices"])

    @cached_property
    def groups(self) -> list[Hashable]:
        """A key for each terminal, which is equal for interchangeable ones."""
        classes = list(
            zip(class_of_each_terminal(self.scenario), self.scenario.weight, strict=True)
        )
        if not self.whittle:
            return list(classes)
        # Whittle breaks ties by number, so only neighbours are interchangeable.
        runs = enumerate(itertools.groupby(classes))
        return [number for number, (_, run) in runs for _ in run]

    @cached_property
    def packet_cost(self) -> float:
        """The part of the mean cost that is the packets' age, which no policy changes."""
        return float(np.mean(mean_packet_age(self.scenario) * self.scenario.weight))

    def caps(self, round_number: int) -> np.ndarray:
        """Return each terminal's largest AoI. Each round cuts the tail probability to a quarter."""
        times = mean_inter_delivery_times(self.scenario).tolist()
        own = zip(class_of_each_terminal(self.scenario), times, strict=True)
        return np.array([min(age_cap(*each, 4.0**-round_number), 2**62) for each in own])

    def expected_rounds(self) -> int:
        """Count the rounds that would quarter the cost of waiting down to the tolerance."""
        waiting_cost = max(randomized_aoi(self.scenario) - self.packet_cost, self.tolerance)
        rounds = math.ceil(math.log(waiting_cost / self.tolerance, 4))
        # Where nothing is random there is no tail to wait for.
        certain = min(*self.scenario.arrival_rate, *self.scenario.success_prob) == 1
        return 2 if certain else max(2, rounds - 1)

    def region(self, round_number: int, caps: list[int]) -> Region:
        """Choose the states to keep. Refuse if even each terminal's own tables may not fit."""
        fits_a_key = sum(map(math.log2, caps)) < 63
        self.limits.require_room(_own_gigabytes(caps) if fits_a_key else math.inf, caps)
        return region_of(self.scenario, caps, round_number * math.log(4))

    def sizes(self, region: Region) -> tuple[float, float]:
        """Return the most states and afterstates of a round, and refuse it if they may not fit."""
        scenario, caps = self.scenario, region.caps
        sizes = count_states(scenario, self.groups, region)
        gigabytes = math.inf
        if math.isfinite(sizes[0]):
            random_terminals = sum(rate < 1 for rate in scenario.arrival_rate)
            gigabytes = bytes_needed(*sizes, len(caps), random_terminals) / 1e9
        self.limits.require_room(gigabytes + _own_gigabytes(caps), caps)
        return sizes

    def require_room(self) -> None:
        last = self.expected_rounds()
        self.sizes(self.region(last, self.caps(last).tolist()))

    def solved(self) -> dict[str, np.ndarray]:
        self.require_room()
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
        previous, first, limits = -math.inf, self.expected_rounds() - 1, self.limits
        extra = np.zeros(self.scenario.n_terminals, np.int64)
        nearly = None  # the last round, if only the cautious estimate from the caps is too large
        for round_number in itertools.count(first):
            caps = self.caps(round_number) + extra
            try:
                with task(f"Solving {self.scenario.name}, round {round_number - first + 1}"):
                    found, hidden, updates = self._round(round_number, caps.tolist(), limits)
            except TooLargeError:
                if nearly is None:
                    raise
                return nearly
            rise, iteration_error = abs(found["mean"] - previous), found["error"]
            found["error"] += max(rise, hidden.cost.sum())
            if found["error"] <= self.tolerance:
                break
            is_near = max(iteration_error + rise, found["error"] / 10) <= self.tolerance
            nearly = found if is_near else None
            # A cap that hides over half of its share of the tolerance rises by one more quartering.
            too_low = hidden.cost > self.tolerance / (2 * len(caps))
            extra += np.ceil(np.minimum(math.log(4) * hidden.wait, caps / 4) * too_low).astype(int)
            previous, limits = found["mean"], limits.less(updates)
        return found

    def _round(
        self, number: int, caps: list[int], limits: Limits
    ) -> tuple[dict[str, Any], HiddenCost, int]:
        """Solve one round. Also return what its caps hide, and the updates that it took."""
        sizes = self.sizes(region := self.region(number, caps))
        arms = arms_of(self.scenario, self.groups, region)
        graph = explore(arms, sizes, self.whittle)
        states = len(graph.keys) + len(graph.cost)
        found = iterate(graph, arms.success, self.tolerance / 5, limits.sweeps(states))
        if found is None:
            raise limits.unsettled(states, caps)
        stored = (found.choices != NONE) & (not self.whittle)
        solution = {
            "mean": self.packet_cost + (found.low + found.high) / 2,
            "error": (found.high - found.low) / 2,
            "round": number,
            "caps": caps,
            "states": len(found.choices),
            "keys": graph.keys[stored],
            "choices": found.choices[stored],
        }
        hidden = hidden_by_caps(arms, graph, found.choices, found.sweeps)
        return solution, hidden, found.sweeps * states
