"""One agent's score on one scenario: independent replications, on traffic that a seed decides."""

import math
import warnings
from typing import Any

import numpy as np

from aoi_agents.scoring.agent import as_played, run_of
from aoi_agents.scoring.controls import adjusted
from aoi_agents.scoring.drift import DriftWarning, rise_between_halves, starved_terminals
from aoi_agents.scoring.plan import DEFAULT_SLOTS, Plan, make_plan
from aoi_agents.scoring.predictor import name_of
from aoi_agents.scoring.randomness import share_their_luck
from aoi_agents.scoring.replications import Replications
from aoi_agents.scoring.rollout import require_fit
from aoi_agents.scoring.score import CONTROLLED, PLAIN, Score, estimate
from aoi_agents.scoring.tally import NEWS, PEAKS, WAITING, Tally, survival
from aoi_agents.support.progress import task
from aoi_agents.theory.closed_forms import timescale
from aoi_agents.theory.effects import VALUE, Effects, effects_for
from aoi_agents.theory.fitted import without_trace
from aoi_gym import Scenario
from aoi_gym.model.cost import AOI, COST
from aoi_gym.model.slot import COLLISION, LOSS
from aoi_gym.scenario import FEATURES
from aoi_gym.support.errors import true_or_false

_MOST_NAMED = 5  # terminals in a warning
# Control variates are fitted on the replications, and are kept only where they help.
_FEWEST_CONTROLLED, _SHORTEST_CONTROLLED = 32, 5  # replications, and timescales in each
_WORTHWHILE = 0.85  # of the plain interval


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
        _warn(
            f"{name} is unfinished, at {run.steps:,} of {run.hyperparameters['steps']:,} steps, "
            "and is scored as it is. To finish it, use aoi-gym train --resume."
        )
    if deterministic is not False:  # One of our agents may do the same as a model, but faster.
        agent = getattr(agent, "greedy_twin", agent)
    with task(f"{name} on {scenario.name}", 1) as progress:
        effects = _effects(plan) if true_or_false("control_variates", control_variates) else None
        played = Replications(agent, plan, start, deterministic, effects).play(progress)
    if _is_random(scenario) and share_their_luck(*played.histories):
        _warn(
            f"{name} took the same actions in separate replications, so the interval leaves out "
            "its own luck. If it draws random numbers, draw one for each row of a batch, or give "
            "it a method set_random_seed(seed)."
        )
    costs, ages = (played.charged[row].sum(axis=0) / plan.lengths for row in (COST, AOI))
    rise, is_rising = rise_between_halves(plan, played.charged[AOI])
    starved = starved_terminals(plan, played.last_aoi)
    aoi_drifts = drifting = is_rising or bool(starved)
    cost_rise = rise
    if not scenario.is_linear:
        cost_rise, cost_is_rising = rise_between_halves(plan, played.charged[COST])
        # Past its deadline a terminal costs no more, so a policy may rightly give it up.
        has_deadline = [bool(each) for each in scenario.deadline or [None] * scenario.n_terminals]
        is_bounded = all(has_deadline[n] for n in starved) if starved else all(has_deadline)
        drifting = (aoi_drifts and not is_bounded) or (cost_is_rising and any(has_deadline))
    if aoi_drifts or drifting:
        _warn(_drift_message(name, scenario, rise, starved, drifting), DriftWarning)
    plain_costs, estimator = costs, PLAIN
    if played.controls is not None and not (aoi_drifts or drifting):
        is_settled = plan.stagger > 0 and start is None
        controls = played.controls[: VALUE + is_settled] / plan.lengths
        if (better := adjusted(costs, controls)).std() < _WORTHWHILE * costs.std():
            costs, ages, estimator = better, adjusted(ages, controls), CONTROLLED
    return Score(
        mean_aoi=float(ages @ plan.lengths / plan.slots),
        ci95=max(estimate(ages).ci95, abs(rise) * aoi_drifts),
        mean_cost=float(costs @ plan.lengths / plan.slots),
        cost_ci95=max(estimate(costs).ci95, abs(cost_rise) * drifting),
        estimator=estimator,
        plain_replications=tuple(plain_costs.tolist()),
        cost_replications=tuple(costs.tolist()),
        drifting=drifting,
        slots=plan.slots,
        warmup=plan.warmup,
        seed=plan.seed,
        replications=tuple(ages.tolist()),
        scenario=scenario,
        stagger=plan.stagger,
        starved=starved,
        **_statistics(played.tally, plan.slots, scenario.channels),
    )


def _effects(plan: Plan) -> Effects | None:
    is_long = plan.lengths.min() >= _SHORTEST_CONTROLLED * timescale(plan.scenario)
    is_enough = is_long and len(plan.lengths) >= _FEWEST_CONTROLLED
    return effects_for(plan.scenario) if is_enough and _is_random(plan.scenario) else None


def _warn(message: str, category: type[Warning] = UserWarning) -> None:
    warnings.warn(message, category, stacklevel=4)  # the caller of evaluate


def _is_random(scenario: Scenario) -> bool:
    chances = {chance for table in set(scenario.arrival_tables()) for chance in table}
    return not chances <= {0, 1} or min(scenario.success_prob) < 1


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
        warnings.warn(
            f"{name} was made for another scenario, {agent.scenario.name}, and {scenario.name} "
            f"differs in {', '.join(differing)}. It is scored as it is. For its best, make or "
            "train it for this scenario; a built-in agent's name is enough.",
            stacklevel=4,
        )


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
    return (
        f"{name}'s AoI on {scenario.name} is still drifting, by {rise:+.3g} between the halves of "
        f"a run, so it has no reliable mean. {cause}; if it is only slow to settle, raise warmup."
    ) + " Its cost has settled, since a missed deadline costs no more with time." * (not with_cost)


def _statistics(tally: Tally, slots: int, channels: int) -> dict[str, Any]:
    events = tally.events.tolist()
    ages, shares = survival(tally)
    kept = np.unique(np.linspace(0, len(ages) - 2, 48).round().astype(int))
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
