"""The joint problem of any terminals, solved on ever larger MDPs until the result stops rising.

Each round reaches far enough to cut what is left out to about a quarter. If the result rose by r,
and by a share s of the rise before, then about ``r s / (1 - s)`` is left. At least r is reported,
and a quarter of the rise before, since a round may happen to add no state that matters.
"""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from aoi_agents.optimum.limits import Limits
from aoi_agents.optimum.product import (
    BYTES_PER_STATE,
    Factor,
    factor_of,
    iterate_product,
    sender_sets,
)
from aoi_agents.optimum.product_policy import ProductOptimal, choices_of
from aoi_agents.scoring.agent import RuleAgent
from aoi_agents.support.memo import remembered
from aoi_agents.support.progress import task
from aoi_agents.theory.closed_forms import turns
from aoi_agents.theory.mdp import Reach, describe, size_of
from aoi_agents.theory.terminal import (
    Terminal,
    have_locked_cycles,
    locked_cycles_error,
    terminals_of,
)
from aoi_gym import Scenario
from aoi_gym.model.cost import penalty
from aoi_gym.support.errors import UnsupportedError

_E_FOLDS_A_ROUND = math.log(4)
_BYTES_PER_OWN_STATE = 600  # while a terminal's own MDP is built
_MOST_TERMINALS = 16
_SWEEPS_IF_LOCKED = 2000


@dataclass(frozen=True)
class ProductProblem:
    """With an ``agent``, it finds that agent's mean cost, or its mean AoI if ``of_aoi``."""

    scenario: Scenario
    limits: Limits
    agent: RuleAgent | None = None
    of_aoi: bool = False

    @cached_property
    def _terminals(self) -> list[Terminal]:
        terminals, kinds = terminals_of(self.scenario)
        return [terminals[kind] for kind in kinds]

    def _reaches(self, round_number: int) -> list[tuple[Terminal, Reach]]:
        reaches = []
        for terminal, turn in zip(self._terminals, turns(self.scenario), strict=True):
            # An agent may look at ages past a deadline, which the optimum has no need to.
            shown = terminal._replace(deadline=0) if self.agent else terminal
            chance = terminal.arrivals[-1]
            tail = -1 / math.log1p(-chance) if chance < 1 and terminal.sees_packets else 0
            stride = math.ceil(max(_E_FOLDS_A_ROUND * max(tail, terminal.channel_wait), turn / 4))
            dense = math.ceil(turn) + len(terminal.arrivals) + round_number * stride
            reaches.append((shown, Reach(_E_FOLDS_A_ROUND * (round_number + 1), dense, 1)))
        return reaches

    def _expected_rounds(self) -> int:
        pairs = zip(self._terminals, turns(self.scenario), strict=True)
        costs = [1 if t.deadline else (turn / 2 + t.packet_wait) ** t.power for t, turn in pairs]
        typical = np.mean(np.multiply(costs, self.scenario.weight))
        return max(3, math.ceil(math.log(typical / self.limits.tolerance, 4)) - 1)

    def _factors(self, round_number: int) -> tuple[list[Factor], list[int]]:
        """Refused, before anything large is made, if their product may not fit."""
        reaches = self._reaches(round_number)
        caps = [terminal.deadline + 1 if terminal.deadline else r.dense for terminal, r in reaches]
        fewest = math.prod(map(float, caps)) if len(caps) <= _MOST_TERMINALS else math.inf
        self.limits.require_room(fewest * BYTES_PER_STATE / 1e9, caps)
        own = sum(size_of(*each) for each in set(reaches)) * _BYTES_PER_OWN_STATE
        self.limits.require_room(own / 1e9, caps)
        distinct = {each: factor_of(describe(*each)) for each in set(reaches)}
        factors = [distinct[each] for each in reaches]
        states = math.prod(float(len(each.states)) for each in factors)
        self.limits.require_room((states * BYTES_PER_STATE + own) / 1e9, caps)
        return factors, caps

    def solved(self) -> dict[str, Any]:
        if sum(terminal.is_rigid for terminal in self._terminals) > 1:
            raise UnsupportedError(
                "Periodic terminals without jitter keep the phases that they start with, and the "
                "optimum depends on those. Use lower_bound, which still holds, or give a jitter."
            )
        self._factors(self._expected_rounds())
        if self.agent:
            return self._rounds()
        return remembered("solutions", (self.scenario, self.limits.tolerance), self._rounds)

    def policy(self, found: Mapping[str, Any]) -> ProductOptimal:
        factors = self._factors(int(found["round"]))[0]
        return ProductOptimal(self.scenario, factors, sender_sets(self.scenario), found["choices"])

    def _rounds(self) -> dict[str, Any]:
        limits, first, means = self.limits, self._expected_rounds() - 2, []
        for round_number in itertools.count(first):
            with task(f"Solving {self.scenario.name}, round {round_number - first + 1}"):
                found, updates = self._round(round_number, limits)
            limits = limits.less(updates)
            means.append(found["mean"])
            if len(means) >= 3:
                earlier, rise = np.abs(np.diff(means[-3:]))
                # Rises within the iteration's own error have no ratio to speak of.
                share = min(max(rise - 2 * found["error"], 0) / (earlier or 1e-300), 0.95)
                found["error"] += max(rise, rise * share / (1 - share), earlier / 4)
                if found["error"] <= limits.tolerance:
                    break
        return found

    def _round(self, round_number: int, limits: Limits) -> tuple[dict[str, Any], int]:
        factors, caps = self._factors(round_number)
        sets, count = sender_sets(self.scenario, every=bool(self.agent)), len(factors)
        costs = []
        for terminal, weight, each in zip(
            self._terminals, self.scenario.weight, factors, strict=True
        ):
            aoi = each.mdp.aoi[each.nodes]
            own = aoi if self.of_aoi else penalty(aoi, terminal.power, terminal.deadline)
            costs.append(own * weight / count)
        policy = choices_of(self.agent, factors, sets) if self.agent else None
        states = math.prod(len(each.states) for each in factors)
        # Locked cycles make several closed classes, which have one optimum only by chance.
        is_locked = have_locked_cycles(self._terminals)
        sweeps = min(limits.sweeps(states), _SWEEPS_IF_LOCKED if is_locked else math.inf)
        found = iterate_product(factors, costs, sets, limits.tolerance / 10, int(sweeps), policy)
        if found is None:
            raise locked_cycles_error("optimum") if is_locked else limits.unsettled(states, caps)
        solution = {
            "mean": (found.low + found.high) / 2,
            "error": (found.high - found.low) / 2,
            "caps": np.array(caps),
            "states": states,
            "round": round_number,
            "choices": found.choices.astype(np.min_scalar_type(len(sets))),
        }
        return solution, found.sweeps * states
