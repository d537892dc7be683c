"""What a run shows to be wrong with its mean or its interval, in warnings that name the cause.

Student's interval assumes that the replications have settled, are independent, and have a nearly
normal mean. ``drift`` tests the first, and ``intervals`` the other two. Where one fails, the
interval is widened by what was measured, and control variates are not used.
"""

import math
from typing import NamedTuple

import numpy as np

from aoi_agents.agent.randomness import took_the_same_actions
from aoi_agents.evaluation.drift import (
    DriftWarning,
    energy_overdrawn,
    rise_between_halves,
    starved_terminals,
)
from aoi_agents.evaluation.intervals import (
    CommonMovement,
    RareWaits,
    common_movement,
    is_skewed,
    rare_waits,
)
from aoi_agents.evaluation.model_tally import caps_met
from aoi_agents.evaluation.plan import Plan
from aoi_agents.evaluation.replications import Played
from aoi_agents.mdp.caps import warn_of_caps
from aoi_agents.mdp.time_scales import is_random
from aoi_agents.mdp.visits import visits_of
from aoi_agents.support.estimates import estimate
from aoi_agents.support.warning import warn
from aoi_gym import Scenario
from aoi_gym.stages.cost import AOI, COST

_MOST_NAMED = 5  # terminals in a warning
_NEGLIGIBLE = 1e-3  # of the mean cost
# The cost of the rarest waits, beside the interval's half-width and the mean. In trials, intervals
# covered as little as 92% of the time above both of the first two, and 85% above the third alone.
_RARE_BESIDE_WIDTH, _RARE_BESIDE_MEAN, _RARE_UNSEEN = 0.3, 0.035, 0.75


class Doubts(NamedTuple):
    """What was found. Each pair is for the cost and for the AoI."""

    drifting: bool
    starved: tuple[int, ...]
    drift: tuple[float, float]  # its size, or 0 for none
    unseen: tuple[float, float]  # half-widths that the spread of the replications does not show
    allows_control_variates: bool
    capped: dict[str, float]  # the caps of terminal models that mattered

    def widened(self, half_width: float, row: int) -> float:
        """Add the unseen error in quadrature. A drifting mean is at least as uncertain as its
        drift.
        """
        return max(math.hypot(half_width, self.unseen[row]), self.drift[row])


def diagnose(plan: Plan, played: Played, is_settled: bool, name: str, remark: str) -> Doubts:
    """Run every test, and warn of what fails. A warning of drift ends with ``remark``.

    ``is_settled`` is false for a run that is meant to score the start of an episode.
    """
    scenario, rows = plan.scenario, (COST, AOI)
    took_same_actions = is_random(scenario) and took_the_same_actions(*played.histories)
    if took_same_actions:
        warn(
            f"{name} took the same actions in separate replications, so the interval leaves out "
            "its own noise. If it draws random numbers, draw one for each row of a batch, or give "
            "it a method set_random_seed(seed)."
        )
    common = [
        common_movement(played.block_means, row) if is_settled else CommonMovement() for row in rows
    ]
    (cost_rise, cost_is_rising), (rise, is_rising) = (
        rise_between_halves(plan, played.charged[row], common[row].of_rise) for row in rows
    )
    starved, capped = starved_terminals(plan, played.last_aoi), {}
    if scenario.terminal_model:
        capped = caps_met(scenario.model_stack, played.tally)
        warn_of_caps(f"{name}'s score on {scenario.name}", capped)
        _warn_if_slow_to_settle(plan)
        rise, is_rising = cost_rise, cost_is_rising  # The AoI need not matter to a model's cost.
    aoi_drifts = is_rising or bool(starved)
    drifting = _cost_drifts(scenario, aoi_drifts, cost_is_rising, starved)
    if overdrawn := 0 if starved else energy_overdrawn(plan, played.energy_drawn):
        aoi_drifts = drifting = True
        warn(
            f"{name} on {scenario.name} used {overdrawn:.1%} more energy than it harvested, so its "
            "batteries are still drifting down from their full start, and its score is too good. "
            f"Raise warmup, which is {plan.warmup:,}.",
            DriftWarning,
        )
    elif aoi_drifts or drifting:
        warn(_drift_message(name, scenario, rise, starved, drifting) + remark, DriftWarning)
    if aoi_drifts or drifting:
        drift = (abs(cost_rise) * drifting, abs(rise) * aoi_drifts)
        return Doubts(drifting, starved, drift, (0.0, 0.0), False, capped)
    if common[COST].of_mean and not took_same_actions:
        warn(
            f"{name}'s replications on {scenario.name} rise and fall together, so the interval is "
            "widened to that of one long run. Either it or a wrapper follows a long cycle, and "
            "needs more slots or a longer stagger; or it draws one random number for a whole "
            "batch, and should draw one for each row."
        )
    rare, is_heavy = _heavy_tails(plan, played, name)
    unseen = [math.hypot(common[row].of_mean, rare[row]) for row in rows]
    return Doubts(False, (), (0.0, 0.0), (unseen[COST], unseen[AOI]), not is_heavy, capped)


def _warn_if_slow_to_settle(plan: Plan) -> None:
    slowest = max(visits_of(plan.scenario), key=lambda each: (not each.is_settled, each.settling))
    if not slowest.is_settled and plan.stagger and plan.warmup <= max(slowest.settling, 200):
        warn(
            f"A model of {plan.scenario.name} has not forgotten its start after {plan.warmup:,} "
            "slots, so this may not be its long-run cost. Raise warmup.",
            DriftWarning,
        )


def _cost_drifts(
    scenario: Scenario, aoi_drifts: bool, cost_is_rising: bool, starved: tuple[int, ...]
) -> bool:
    """Whether the cost drifts too. Past its deadline a terminal may rightly be given up."""
    has_deadline = [bool(each) for each in scenario.deadline or [None] * scenario.n_terminals]
    is_bounded = all(has_deadline[n] for n in starved) if starved else all(has_deadline)
    return (aoi_drifts and not is_bounded) or (cost_is_rising and any(has_deadline))


def _heavy_tails(plan: Plan, played: Played, name: str) -> tuple[list[float], bool]:
    """Return what rare waits add to the cost's and the AoI's half-widths, and whether it warned."""
    scenario, terminal_aoi = plan.scenario, played.tally.area / (2 * plan.slots)
    if scenario.trace or not plan.stagger:  # A log has no waits but those that it shows.
        return [0.0, 0.0], False
    costs, ages = played.charged.sum(axis=1) / plan.lengths
    rare = [RareWaits()] * 2  # A model does not say what it waits for.
    if not scenario.terminal_model:
        rare = [rare_waits(scenario, plan.slots, terminal_aoi, played.tally)] * 2
    if scenario.age_power or scenario.deadline:
        linear = scenario.replace(age_power=None, deadline=None)
        rare[AOI] = rare_waits(linear, plan.slots, terminal_aoi, played.tally)
    (mean, width), widths = estimate(costs), [estimate(each).ci95 for each in (costs, ages)]
    mean = abs(mean) or float(np.mean(scenario.weight))
    is_heavy = rare[COST].cost > max(_RARE_BESIDE_WIDTH * width, _RARE_BESIDE_MEAN * mean)
    least = _RARE_BESIDE_WIDTH if is_heavy else _RARE_UNSEEN
    # Where none of a kind of event is seen, up to three may be expected, with 95% confidence.
    added = [3 * x.cost * (x.cost > least * own) for x, own in zip(rare, widths, strict=True)]
    if is_heavy:
        cause = f"Rare {rare[COST].cause} carry much of {name}'s cost on {scenario.name}"
    elif is_skewed(costs) and width > _NEGLIGIBLE * mean:
        cause = f"Rare events in a few replications decide {name}'s cost on {scenario.name}"
    else:
        return added, False
    warn(
        f"{cause}, and {plan.slots:,} slots hold too few of them. With so heavy a tail the mean is "
        "usually too low, and its interval is only rough. Raise slots."
    )
    return added, True


def _drift_message(
    name: str, scenario: Scenario, rise: float, starved: tuple[int, ...], with_cost: bool
) -> str:
    cause = "It may starve a terminal or collapse"
    if starved:
        trace = scenario.trace
        named = [f"{n} ({trace.terminals[n]!r})" if trace else str(n) for n in starved]
        others = f" and {len(named) - _MOST_NAMED:,} more" * (len(named) > _MOST_NAMED)
        plural = "s" * (len(named) > 1)
        cause = f"It starves terminal{plural} {', '.join(named[:_MOST_NAMED])}{others}"
        if scenario.terminal_model:
            return f"{name} has no reliable mean on {scenario.name}. {cause}, up to a cap."
    elif scenario.outage_length:
        cause += ", or have met one of the long outages"
    measure = "cost" if scenario.terminal_model else "AoI"
    settled = " Its cost has settled, since a missed deadline costs no more with time."
    return (
        f"{name}'s {measure} on {scenario.name} is still drifting, by {rise:+.3g} between the "
        f"halves of a run, so it has no reliable mean. {cause}; if it is only slow to settle, "
        f"raise warmup.{settled * (not with_cost)}"
    )
