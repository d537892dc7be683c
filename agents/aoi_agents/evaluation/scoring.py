"""One agent's score on one scenario: its long-run mean cost, with a 95% interval.

The method is that of *independent replications*. Each of R replications plays an episode of its
own, discards a warm-up, and gives the mean cost X_i of the slots after it. The score is

    mean(X) +- t(0.975, R - 1) * sd(X) / sqrt(R).

``plan`` chooses the slots, ``replications`` plays them, ``control_variates`` narrows the interval,
and ``diagnosis`` widens it where its assumptions fail. The seed alone decides the traffic, so two
agents' scores can be compared replication by replication.
"""

import math
from typing import Any

import numpy as np

from aoi_agents.agent.base import Agent, as_played, run_of
from aoi_agents.agent.predictor import name_of
from aoi_agents.evaluation.control_effects import VALUE, Effects, effects_for
from aoi_agents.evaluation.control_variates import adjusted
from aoi_agents.evaluation.diagnosis import diagnose
from aoi_agents.evaluation.model_tally import OutcomeEffects, model_statistics, outcome_effects
from aoi_agents.evaluation.overspending import excess_over_budget
from aoi_agents.evaluation.plan import DEFAULT_SLOTS, Plan, make_plan
from aoi_agents.evaluation.replications import Replications
from aoi_agents.evaluation.rollout import require_fit
from aoi_agents.evaluation.score import CONTROLLED, PLAIN, Score
from aoi_agents.evaluation.tally import DISTRIBUTION_POINTS, NEWS, PEAKS, WAITING, Tally, survival
from aoi_agents.mdp.fitted import without_trace
from aoi_agents.mdp.time_scales import is_random, timescale
from aoi_agents.support.estimates import estimate
from aoi_agents.support.progress import task
from aoi_agents.support.warning import warn
from aoi_gym import Scenario
from aoi_gym.scenario import FEATURES
from aoi_gym.stages.cost import AOI, COST
from aoi_gym.stages.slot import COLLISION, LOSS
from aoi_gym.stages.spending import energy_terms
from aoi_gym.support.errors import true_or_false

# Half of the replications fit up to five coefficients, and should be three times as many.
_FEWEST_CONTROLLED = 32
_SHORTEST_CONTROLLED = 5  # timescales, since an event's effect is on the slots that follow it
_WORTHWHILE = 0.85  # of the plain interval. A smaller gain could be the fit's own noise.


def score_agent(
    agent: Any,
    scenario: Scenario,
    slots: int = DEFAULT_SLOTS,
    seed: int = 0,
    *,
    warmup: int | None = None,
    replications: int | None = None,
    stagger: int | None = None,
    start: Any = None,
    deterministic: bool | None = None,
    control_variates: bool = True,
    name: str | None = None,
) -> Score:
    """``aoi_agents.evaluate`` for an object with ``predict``. Messages call it ``name``."""
    name = name or name_of(agent)
    plan = make_plan(scenario, slots, seed, warmup, replications, stagger)
    require_fit(agent, scenario)
    _warn_if_made_for_another(agent, name, scenario)
    if (run := run_of(agent)) and not run.finished:
        warn(
            f"{name} is unfinished, at {run.steps:,} of {run.hyperparameters['steps']:,} steps, "
            "and is scored as it is. To finish it, use aoi-gym train --resume."
        )
    if deterministic is not False:  # One of our agents may do the same as a model, but faster.
        agent = getattr(agent, "greedy_twin", agent)
    with task(f"{name} on {scenario.name}", 1) as progress:
        effects = _effects(plan) if true_or_false("control_variates", control_variates) else None
        played = Replications(agent, plan, start, deterministic, effects).play(progress)
        if isinstance(agent, Agent) and not agent.was_right_up_to(_oldest(played.tally)):
            played = Replications(agent, plan, start, deterministic, effects).play(progress)
    is_settled = plan.stagger > 0 and start is None
    doubts = diagnose(plan, played, is_settled, name, getattr(agent, "assumed_wrappers", ""))
    costs, ages = (played.charged[row].sum(axis=0) / plan.lengths for row in (COST, AOI))
    energy = played.energy_used / plan.lengths
    unpriced = costs - energy_terms(scenario).price @ energy / scenario.n_terminals
    plain_costs, estimator = costs, PLAIN
    if played.controls is not None and doubts.allows_control_variates:
        controls = played.controls[: VALUE + is_settled] / plan.lengths
        if (better := adjusted(costs, controls)).std() < _WORTHWHILE * costs.std():
            costs, ages, estimator = better, adjusted(ages, controls), CONTROLLED
            unpriced = adjusted(unpriced, controls) if scenario.counts_energy else costs
    if scenario.terminal_model:
        statistics = model_statistics(scenario, played.tally, plan.slots)
        ages = ages if scenario.model_stack.has_aoi else np.full_like(ages, np.nan)
    else:
        statistics = _statistics(played.tally, plan.slots, scenario.channels)
    if scenario.counts_energy:
        statistics |= _energy_statistics(plan, energy, name)
        statistics["unpriced_cost"] = float(unpriced @ plan.lengths / plan.slots)
        statistics["unpriced_ci95"] = doubts.widened(estimate(unpriced).ci95, COST)
    return Score(
        mean_aoi=float(ages @ plan.lengths / plan.slots),
        ci95=doubts.widened(estimate(ages).ci95, AOI),
        mean_cost=float(costs @ plan.lengths / plan.slots),
        cost_ci95=doubts.widened(estimate(costs).ci95, COST),
        unseen_ci95=doubts.unseen[COST],
        estimator=estimator,
        plain_replications=tuple(plain_costs.tolist()),
        cost_replications=tuple(costs.tolist()),
        drifting=doubts.drifting,
        slots=plan.slots,
        warmup=plan.warmup,
        seed=plan.seed,
        replications=tuple(ages.tolist()),
        scenario=scenario,
        stagger=plan.stagger,
        starved=doubts.starved,
        slot_seconds=scenario.trace.slot_seconds if scenario.trace else None,
        capped=doubts.capped,
        **statistics,
    )


def _energy_statistics(plan: Plan, energy: np.ndarray, name: str) -> dict[str, Any]:
    """Return the fields of ``Score`` that come from ``[terminal, replication]`` of mean energy."""
    means = energy @ plan.lengths / plan.slots
    if excess := excess_over_budget(plan.scenario, energy):
        n, share = excess
        warn(
            f"{name} is over budget on {plan.scenario.name}: terminal {n} used {means[n]:.4g} a "
            f"slot, which is {share:.1%} above its energy_budget. So its score gets no rank or gap."
        )
    return {
        "terminal_energy": tuple(means.tolist()),
        "mean_energy": float(means.mean()),
        "energy_ci95": estimate(energy.mean(axis=0)).ci95,
        "over_budget": bool(excess),
    }


def _oldest(tally: Tally) -> float:
    return survival(tally)[0][-1] if tally.ramps.any() else 0.0


def _effects(plan: Plan) -> Effects | OutcomeEffects | None:
    """Return the tables for control variates, if the run is long enough to fit them."""
    is_long = plan.lengths.min() >= _SHORTEST_CONTROLLED * timescale(plan.scenario)
    is_enough = is_long and len(plan.lengths) >= _FEWEST_CONTROLLED
    find = outcome_effects if plan.scenario.terminal_model else effects_for
    return find(plan.scenario) if is_enough and is_random(plan.scenario) else None


def _warn_if_made_for_another(agent: Any, name: str, scenario: Scenario) -> None:
    own = getattr(agent, "scenario", None)
    if not (isinstance(own, Scenario) and getattr(agent, "reads_scenario", True)):
        return
    fields = [
        "n_terminals",
        "success_prob",
        "weight",
        *(k for k in FEATURES if k != "arrival_table"),
    ]
    # Fitting on one part of a log and scoring on another is how it should be done.
    if not (own.trace and scenario.trace and own.trace.terminals == scenario.trace.terminals):
        fields += ["arrival_rate", "burst_length", "arrival_table"]
    access = getattr(agent, "access", "scheduled")
    own, model = (as_played(without_trace(each), access) for each in (own, scenario))
    if differing := [key for key in fields if getattr(own, key) != getattr(model, key)]:
        warn(
            f"{name} was made for another scenario, {agent.scenario.name}, and {scenario.name} "
            f"differs in {', '.join(differing)}. It is scored as it is. For its best, make or "
            "train it for this scenario; a built-in agent's name is enough."
        )


def _statistics(tally: Tally, slots: int, channels: int) -> dict[str, Any]:
    """Return the fields of ``Score`` that come from the tally."""
    events = tally.events.tolist()
    ages, shares = survival(tally)
    kept = np.unique(np.linspace(0, len(ages) - 2, DISTRIBUTION_POINTS).round().astype(int))
    return {
        "peak_aoi": events[PEAKS] / events[NEWS] if events[NEWS] else math.nan,
        "p99_aoi": float(ages[np.count_nonzero(shares > 0.01) - 1]),
        "delivery_rate": events[NEWS] / (slots * channels),
        "collision_rate": events[COLLISION] / (slots * channels),
        "loss_rate": events[LOSS] / (slots * channels),
        "waiting_rate": events[WAITING] / (slots * channels),
        "terminal_aoi": tuple((tally.area / (2 * slots)).tolist()),
        "distribution": tuple(zip(ages[kept].tolist(), shares[kept].tolist(), strict=True)),
    }
