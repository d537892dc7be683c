"""Signs that a run has no long-run mean, or has not reached it."""

import numpy as np

from aoi_agents.scoring.plan import Plan, longest_gap
from aoi_agents.scoring.score import estimate
from aoi_agents.theory.closed_forms import timescale


class DriftWarning(UserWarning):
    """An agent's AoI had not settled, so its mean depends on the length of the run."""


def rise_between_halves(plan: Plan, costs: np.ndarray, common_noise: float) -> tuple[float, bool]:
    """The rise in cost or AoI between the halves, and whether it is more than noise.

    ``common_noise`` is the rise that the replications may share by chance.
    """
    scenario, scale, half = plan.scenario, timescale(plan.scenario), int(plan.lengths.min()) // 2
    if not half:
        return 0.0, False
    early, late = costs[0] / (plan.lengths // 2), costs[1] / (plan.lengths - plan.lengths // 2)
    rise = estimate(late - early, confidence=0.99999)
    typical = float(np.median(early))
    one_starved = half * min(scenario.weight) / scenario.n_terminals
    negligible = 1e-3 * typical
    if not plan.stagger and np.ptp(late - early) < 1e-9 * typical:  # one cycle's phase shows in all
        negligible = max(negligible, typical * scale / half)
    everywhere = abs(rise.mean) > max(rise.ci95 + common_noise, min(negligible, one_starved / 4))
    # A bistable protocol collapses in a few replications, which a mean would blur. With few
    # terminals, one long wait for a packet must not look like that.
    jammed = 4 * typical + max(4, 20 / scenario.n_terminals) * scale * max(scenario.weight)
    long_enough = half > 5 * scale and scenario.trace is None
    somewhere = long_enough and np.any((late > jammed) & (late > early))
    return rise.mean, bool(everywhere or somewhere)


def energy_overdrawn(plan: Plan, energy_drawn: np.ndarray) -> float:
    """By what share the terminals used more energy than they harvested; 0 if that is only noise.

    In the long run none can, so such a run has lived on the charge that it started with.
    """
    harvest_rates = [each for each in plan.scenario.harvest_rate or () if each]
    if not (harvest_rates and plan.stagger):
        return 0.0
    drawn = estimate(energy_drawn.sum(axis=0) / plan.lengths / sum(harvest_rates), 0.99999)
    return drawn.mean if drawn.mean > max(drawn.ci95, 1e-3) else 0.0


def starved_terminals(plan: Plan, last_aoi: np.ndarray) -> tuple[int, ...]:
    """Those that got nothing through in a whole replication, and for far longer than is usual.

    That must be so in most replications, or else in one where the wait is beyond all chance.
    """
    scale, silence = timescale(plan.scenario), longest_gap(plan.scenario)
    unserved = last_aoi > np.maximum(plan.lengths + plan.warmup / 2, 10 * scale + silence)
    usual = np.quantile(last_aoi, 0.5, axis=1, method="lower", keepdims=True)
    freak = unserved & (last_aoi > 100 * usual + 25 * scale + silence)
    return tuple(np.flatnonzero((unserved.mean(axis=1) > 0.5) | freak.any(axis=1)).tolist())
