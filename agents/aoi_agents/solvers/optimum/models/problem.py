"""The joint problem of terminal models, solved from their start on ever more of their states."""

import functools
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from aoi_agents.agent.base import RuleAgent
from aoi_agents.mdp.caps import capped_shares, largest
from aoi_agents.mdp.terminal import weighted_models
from aoi_agents.solvers.optimum.limits import MOST_TERMINALS, Limits, TooLargeError
from aoi_agents.solvers.optimum.linear_program import (
    BudgetProgram,
    as_solution,
    require_size,
    work_of,
)
from aoi_agents.solvers.optimum.models.occupation import Forward
from aoi_agents.solvers.optimum.models.policy import ModelOptimal
from aoi_agents.solvers.optimum.models.truncation import Kept, Ranking
from aoi_agents.solvers.optimum.policy import choices_of
from aoi_agents.solvers.optimum.reachable import JointAction, ReachableArm
from aoi_agents.solvers.optimum.rounds import solve_in_rounds
from aoi_agents.solvers.optimum.value_iteration import BYTES_PER_STATE, iterate_joint, joint_actions
from aoi_agents.solvers.relaxation.bound import energy_charges, relax, saturated_price
from aoi_agents.solvers.relaxation.subproblem import UnsettledError
from aoi_agents.support.memo import remembered
from aoi_gym import Scenario, TerminalModel
from aoi_gym.stages.spending import EnergyTerms, energy_terms
from aoi_gym.terminals.model import AOI_FIELD

_BYTES_PER_STATE = BYTES_PER_STATE + 24  # with those of following it forwards
_Solved = tuple[
    dict[str, Any], list[np.ndarray], float
]  # with each terminal's shares, and the work


@dataclass(frozen=True)
class ModelProblem:
    """With an ``agent`` that remembers nothing, it finds that agent's mean cost."""

    scenario: Scenario
    limits: Limits
    agent: RuleAgent | None = None

    @functools.cached_property
    def _terms(self) -> EnergyTerms:
        return energy_terms(self.scenario)

    @functools.cached_property
    def _prices(self) -> tuple[float, np.ndarray]:
        """The relaxation's, for a transmission and for each terminal's unit of energy."""
        try:
            return relax(self.scenario).price, energy_charges(self.scenario)
        except UnsettledError:
            return saturated_price(self.scenario), self._terms.price

    @functools.cached_property
    def _rankings(self) -> list[Ranking]:
        classes, class_of = weighted_models(self.scenario)
        price, charges = self._prices
        rankings = [
            Ranking(x.terminal, price / x.weight, charges[x.first] / x.weight) for x in classes
        ]
        return [rankings[number] for number in class_of]

    @functools.cached_property
    def _exit_cost(self) -> float:
        """About the most by which one exit misjudges the mean cost's sum over the slots."""
        return max(self._prices[0], saturated_price(self.scenario))

    def _require_room(self, round_number: int) -> list[int]:
        counts = [each.count(4.0**-round_number) for each in self._rankings]
        self.limits.require_room(math.prod(map(float, counts)) * _BYTES_PER_STATE / 1e9, counts)
        return counts

    def _kept(self, round_number: int) -> tuple[list[Kept], list[JointAction]]:
        own = zip(self._rankings, self._terms.price / self.scenario.weight, strict=True)
        kept = [ranking.kept(4.0**-round_number, price) for ranking, price in own]
        return kept, joint_actions([each.arm for each in kept], 0, self.scenario.channels)

    def solved(self) -> dict[str, Any]:
        if (count := self.scenario.n_terminals) > MOST_TERMINALS:
            raise TooLargeError(
                f"{count:,} terminals are too many to solve, and the limit is {MOST_TERMINALS}. "
                "Use tight_bound or lower_bound with the lagrange agent."
            )
        last = max(3, math.ceil(math.log(self._exit_cost / self.limits.tolerance, 4)))
        counts = self._require_room(last)  # It is refused now if its last round is too large.
        if self._terms.can_bind.any():
            kept, actions = self._kept(last)
            require_size([each.arm for each in kept], actions, self.limits, counts)
        rounds = functools.partial(
            solve_in_rounds, self.scenario.name, self._round, last - 2, self.limits
        )
        if self.agent:
            return rounds()
        return remembered("solutions", (self.scenario, self.limits.tolerance), rounds)

    def policy(self, found: Mapping[str, Any]) -> ModelOptimal:
        kept, actions = self._kept(int(found["round"]))
        advantages = [each.advantages for each in self._rankings]
        return ModelOptimal(self.scenario, advantages, [x.arm.states for x in kept], actions, found)

    def _round(self, round_number: int, limits: Limits) -> tuple[dict[str, Any], float]:
        counts, (kept, actions) = self._require_room(round_number), self._kept(round_number)
        arms, weights = [x.arm for x in kept], [x / len(kept) for x in self.scenario.weight]
        method = self._program if self._terms.can_bind.any() else self._iterate
        found, shares, work = method(arms, weights, actions, limits)
        exits = sum(np.vdot(own, x.exit_rates) for own, x in zip(shares, kept, strict=True))
        found |= {
            "exit_error": exits * self._exit_cost / len(arms),
            "is_whole": not any(each.exit_rates.any() for each in kept),
            "caps": np.array(counts),
            "states": math.prod(counts),
            "round": round_number,
        }
        return self._under(shares, kept) | found, work

    def _program(
        self, arms: list[ReachableArm], weights: list[float], actions: list, limits: Limits
    ) -> _Solved:
        require_size(arms, actions, limits, counts := [len(arm.states) for arm in arms])
        program = BudgetProgram(arms, weights, actions, self._terms).solved(limits.tolerance)
        return as_solution(program, self._terms), program.shares, work_of(counts, len(actions))

    def _iterate(
        self, arms: list[ReachableArm], weights: list[float], actions: list, limits: Limits
    ) -> _Solved:
        counts, forward = [len(arm.states) for arm in arms], Forward(arms, actions)
        work = math.prod(counts) * math.ceil(len(actions) * len(arms) / 2)  # in a pair's updates
        if (sweeps := limits.sweeps(work)) < 50:
            raise limits.unsettled(work, counts)
        policy = choices_of(self.agent, arms, actions) if self.agent else None
        is_left_out = ~forward.reachable(policy)
        width = limits.tolerance / 10
        found = iterate_joint(arms, weights, actions, width, sweeps, policy, is_left_out)
        if found is None:
            raise TooLargeError(
                f"{limits.unsettled(work, counts)} It never settles if the joint state has several "
                "closed classes that differ in their cost, since no one number is then the optimum "
                "from every state; nor if rounding in huge costs hides the tolerance."
            )
        shares, is_settled = forward.occupation(found.choices, 1000 + 3 * found.sweeps)
        choices = np.where(is_left_out, len(actions), found.choices)
        solution = {
            "mean": (found.low + found.high) / 2,
            "error": (found.high - found.low) / 2,
            "choices": choices.astype(np.min_scalar_type(len(actions))),
            **({} if is_settled else {"mean_aoi": math.nan}),
        }
        return solution, shares, 2 * found.sweeps * work

    def _under(self, shares: list[np.ndarray], kept: list[Kept]) -> dict[str, Any]:
        """Return the mean AoI, and the caps that matter, under these shares of the slots."""
        ages, capped = [], []
        for model, own, (arm, _) in zip(
            self.scenario.terminal_model or (), shares, kept, strict=True
        ):
            mean_of = functools.partial(_mean_of, model, own, arm.states)
            capped.append(capped_shares(model, mean_of))
            column = model.arm.columns.get(AOI_FIELD)
            ages.append(math.nan if column is None else mean_of(column[model.table.targets]))
        mean_aoi = np.mean(np.multiply(ages, self.scenario.weight))
        return {"mean_aoi": mean_aoi, "capped": json.dumps(largest(capped))}


def _mean_of(
    model: TerminalModel, shares: np.ndarray, states: np.ndarray, values: np.ndarray
) -> float:
    return float(np.vdot(shares, model.table.expected(values)[:, states]))
