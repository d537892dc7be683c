"""The joint problem of built-in terminals, on arms with ever higher caps on their ages."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from aoi_agents.agent.base import RuleAgent
from aoi_agents.mdp.arm import built_in_arm, count_states
from aoi_agents.mdp.terminal import (
    TerminalClass,
    class_of_each_terminal,
    have_locked_cycles,
    locked_cycles_error,
)
from aoi_agents.mdp.time_scales import longest_inter_delivery_times
from aoi_agents.mdp.truncation import Truncation, age_cap
from aoi_agents.solvers.optimum.limits import MOST_TERMINALS, Limits
from aoi_agents.solvers.optimum.linear_program import (
    BudgetProgram,
    as_solution,
    require_size,
    work_of,
)
from aoi_agents.solvers.optimum.policy import JointOptimal, choices_of
from aoi_agents.solvers.optimum.reachable import JointAction, ReachableArm, reachable_part
from aoi_agents.solvers.optimum.rounds import solve_in_rounds
from aoi_agents.solvers.optimum.value_iteration import BYTES_PER_STATE, iterate_joint, joint_actions
from aoi_agents.support.memo import remembered
from aoi_gym import Scenario
from aoi_gym.spaces import idling_can_pay
from aoi_gym.stages.cost import penalty
from aoi_gym.stages.spending import EnergyTerms, energy_terms
from aoi_gym.support.errors import UnsupportedError
from aoi_gym.terminals.table import USUAL_ENERGY

_BYTES_PER_OWN_STATE = 600  # while a terminal's own arm is made and cut down
_SWEEPS_IF_LOCKED = 2000  # That is enough for policy iteration to have had its try.


@dataclass(frozen=True)
class JointProblem:
    """With an ``agent``, it finds that agent's mean cost, or its mean AoI if ``of_aoi``."""

    scenario: Scenario
    limits: Limits
    agent: RuleAgent | None = None
    of_aoi: bool = False

    @functools.cached_property
    def _terminals(self) -> list[tuple[TerminalClass, float]]:
        """Each terminal's class and inter-delivery time."""
        times = longest_inter_delivery_times(self.scenario).tolist()
        return list(zip(class_of_each_terminal(self.scenario), times, strict=True))

    @functools.cached_property
    def _terms(self) -> EnergyTerms:
        return energy_terms(self.scenario)

    def _expected_rounds(self) -> int:
        """Count the rounds that would quarter a typical cost down to the tolerance."""
        costs = [
            1 if x.deadline else (t / 2 + x.packet_wait) ** x.power for x, t in self._terminals
        ]
        typical = np.mean(np.multiply(costs, self.scenario.weight))
        return max(3, math.ceil(math.log(typical / self.limits.tolerance, 4)) - 1)

    def _kept(self, terminal: TerminalClass) -> TerminalClass:
        """An agent may look at ages past a deadline, which the optimum has no need to."""
        return terminal._replace(deadline=0) if self.agent else terminal

    def _arm(self, terminal: TerminalClass, truncation: Truncation, price: float) -> ReachableArm:
        """``price`` is that of energy, for a weight of 1."""
        power, deadline = (1.0, 0) if self.of_aoi else (terminal.power, terminal.deadline)
        cost_of = functools.partial(penalty, power=power, deadline=deadline)
        arm = built_in_arm(self._kept(terminal), truncation, cost_of)
        return reachable_part(arm.with_charges(price * np.array(USUAL_ENERGY) * (not self.of_aoi)))

    def _arms(self, round_number: int) -> tuple[list[ReachableArm], list[int]]:
        """Return them with their caps. Refuse, before anything large is made, what may not fit."""
        tail, truncated, caps = 4.0**-round_number, [], []
        prices = (self._terms.price / self.scenario.weight).tolist()
        for (terminal, time), price in zip(self._terminals, prices, strict=True):
            cap = age_cap(terminal, time, tail, with_packets=terminal.sees_packets) + 1
            truncated.append((terminal, Truncation.at(cap, tail / 4), price))
            caps.append(terminal.deadline + 1 if self._kept(terminal).deadline else cap)
        fewest = math.prod(map(float, caps)) if len(caps) <= MOST_TERMINALS else math.inf
        self.limits.require_room(fewest * BYTES_PER_STATE / 1e9, caps)
        own_states = sum(count_states(self._kept(x), y) for x, y, _ in set(truncated))
        own = own_states * _BYTES_PER_OWN_STATE
        self.limits.require_room(own / 1e9, caps)
        distinct = {each: self._arm(*each) for each in set(truncated)}
        arms = [distinct[each] for each in truncated]
        size = math.prod(float(arm.size) for arm in arms)
        self.limits.require_room((size * BYTES_PER_STATE + own) / 1e9, caps)
        if self._terms.can_bind.any():
            require_size(arms, self._actions(arms), self.limits, caps)
        return arms, caps

    def _actions(self, arms: list[ReachableArm]) -> list[JointAction]:
        """Where a transmission never does harm, the best policy uses every channel."""
        channels = self.scenario.channels
        fewest = 0 if self.agent or idling_can_pay(self.scenario) else channels
        return joint_actions(arms, fewest, channels)

    def solved(self) -> dict[str, Any]:
        if sum(terminal.has_fixed_gaps for terminal, _ in self._terminals) > 1:
            raise UnsupportedError(
                "Periodic terminals without jitter keep the phases that they start with, and the "
                "optimum depends on those. Use lower_bound, which still holds, or give a jitter."
            )
        self._arms(self._expected_rounds())  # It is refused now if its last round is too large.
        if self.agent:
            return self._rounds()
        return remembered("solutions", (self.scenario, self.limits.tolerance), self._rounds)

    def policy(self, found: Mapping[str, Any]) -> JointOptimal:
        arms = self._arms(int(found["round"]))[0]
        return JointOptimal(self.scenario, arms, self._actions(arms), found)

    def _rounds(self) -> dict[str, Any]:
        first = self._expected_rounds() - 2
        return solve_in_rounds(self.scenario.name, self._round, first, self.limits)

    def _round(self, round_number: int, limits: Limits) -> tuple[dict[str, Any], float]:
        """Solve one round's arms. Also return the updates of a state's value that it took."""
        arms, caps = self._arms(round_number)
        actions, weights = self._actions(arms), [x / len(arms) for x in self.scenario.weight]
        states = math.prod(sizes := [len(arm.states) for arm in arms])
        size = {"caps": np.array(caps), "states": states, "round": round_number}
        if self._terms.can_bind.any():
            require_size(arms, actions, limits, caps)
            program = BudgetProgram(arms, weights, actions, self._terms).solved(limits.tolerance)
            size["mean_aoi"] = self._mean_aoi(program.shares, round_number)
            return as_solution(program, self._terms) | size, work_of(sizes, len(actions))
        policy = choices_of(self.agent, arms, actions) if self.agent else None
        # Locked cycles make several closed classes, which have one optimum only by chance.
        is_locked = have_locked_cycles(terminal for terminal, _ in self._terminals)
        sweeps = min(limits.sweeps(states), _SWEEPS_IF_LOCKED if is_locked else math.inf)
        found = iterate_joint(arms, weights, actions, limits.tolerance / 10, int(sweeps), policy)
        if found is None:
            raise locked_cycles_error("optimum") if is_locked else limits.unsettled(states, caps)
        solution = {
            "mean": (found.low + found.high) / 2,
            "error": (found.high - found.low) / 2,
            "choices": found.choices.astype(np.min_scalar_type(len(actions))),
        }
        return solution | size, found.sweeps * states

    def _mean_aoi(self, shares: list[np.ndarray], round_number: int) -> float:
        """Return it under these shares of the slots. An arm keeps no AoI past its deadline."""
        if self.scenario.deadline:
            return math.nan
        arms = dataclasses.replace(self, of_aoi=True)._arms(round_number)[0]
        ages = [np.vdot(own, arm.costs) for own, arm in zip(shares, arms, strict=True)]
        return float(np.mean(np.multiply(ages, self.scenario.weight)))
