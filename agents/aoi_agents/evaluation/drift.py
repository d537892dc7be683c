"""*Drift*: signs that a run has no long-run mean, or has not reached it.

An agent that starves a terminal has an AoI that grows without end, so its mean depends on the
length of the run. Three tests look for that: a rise between the halves of a run, a terminal that
gets nothing through, and batteries that are still running down.
"""

import math

import numpy as np

from aoi_agents.evaluation.plan import Plan, longest_gap
from aoi_agents.mdp.time_scales import timescale
from aoi_agents.support.estimates import estimate

_CONFIDENCE = 0.99999  # so that a sweep of thousands of healthy runs seldom has a false alarm


class DriftWarning(UserWarning):
    """An agent's AoI had not settled, so its mean depends on the length of the run."""


def rise_between_halves(plan: Plan, costs: np.ndarray, common_noise: float) -> tuple[float, bool]:
    """Return the rise in cost or AoI between the halves, and whether it is more than noise.

    It is so if it lies outside its own interval and is not negligible: that is 0.1% of the cost, or
    a quarter of what one starved terminal would add. ``common_noise`` is the rise that the
    replications may share by chance.
    """
    scenario, scale, half = plan.scenario, timescale(plan.scenario), int(plan.lengths.min()) // 2
    if not half:
        return 0.0, False
    early, late = costs[0] / (plan.lengths // 2), costs[1] / (plan.lengths - plan.lengths // 2)
    rise = estimate(late - early, _CONFIDENCE)
    typical = abs(float(np.median(early)))
    one_starved = half * min(scenario.weight) / scenario.n_terminals
    if scenario.terminal_model:  # Its costs have any size, and are bounded.
        one_starved = math.inf
    negligible = 1e-3 * typical
    if not plan.stagger and np.ptp(late - early) < 1e-9 * typical:  # one cycle's phase shows in all
        negligible = max(negligible, typical * scale / half)
    everywhere = abs(rise.mean) > max(rise.ci95 + common_noise, min(negligible, one_starved / 4))
    # A bistable protocol collapses in a few replications, which a mean would blur. With few
    # terminals, one long wait for a packet must not look like that.
    jammed = 4 * typical + max(4, 20 / scenario.n_terminals) * scale * max(scenario.weight)
    long_enough = half > 5 * scale and not (scenario.trace or scenario.terminal_model)
    somewhere = long_enough and np.any((late > jammed) & (late > early))
    return rise.mean, bool(everywhere or somewhere)


def energy_overdrawn(plan: Plan, energy_drawn: np.ndarray) -> float:
    """Return by what share the terminals used more energy than they harvested; 0 if that is noise.

    In the long run none can, so such a run has lived on the charge that it started with.
    """
    harvest_rates = [each for each in plan.scenario.harvest_rate or () if each]
    if not (harvest_rates and plan.stagger):
        return 0.0
    drawn = estimate(energy_drawn.sum(axis=0) / plan.lengths / sum(harvest_rates), _CONFIDENCE)
    return drawn.mean if drawn.mean > max(drawn.ci95, 1e-3) else 0.0


def starved_terminals(plan: Plan, last_aoi: np.ndarray) -> tuple[int, ...]:
    """List those that got nothing through in a whole replication, and for far longer than is usual.

    That must be so in most replications, and for 10 timescales, which has a probability of about
    e^-10. One replication suffices if the wait is 25 timescales and 100 times the median.

    A model's terminal is starved if it stays at a cap, unserved, for half of most replications.
    """
    if plan.scenario.terminal_model:
        is_stuck = last_aoi > np.maximum(plan.lengths / 2, timescale(plan.scenario))
        return tuple(np.flatnonzero(is_stuck.mean(axis=1) > 0.5).tolist())
    scale, silence = timescale(plan.scenario), longest_gap(plan.scenario)
    unserved = last_aoi > np.maximum(plan.lengths + plan.warmup / 2, 10 * scale + silence)
    usual = np.quantile(last_aoi, 0.5, axis=1, method="lower", keepdims=True)
    freak = unserved & (last_aoi > 100 * usual + 25 * scale + silence)
    return tuple(np.flatnonzero((unserved.mean(axis=1) > 0.5) | freak.any(axis=1)).tolist())
