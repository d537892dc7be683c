"""Errors of a mean that the spread of its replications does not show.

Student's interval is right if the replications are independent and their mean is nearly normal.
An agent breaks the first if it gives them all one coin or one clock. Rare, costly waits break the
second. The checks here measure both.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from aoi_agents.evaluation.tally import FIRST_INNOVATION, Tally, survival
from aoi_agents.mdp.terminal import terminal_classes
from aoi_agents.mdp.time_scales import longest_inter_delivery_times
from aoi_agents.support.estimates import estimate
from aoi_gym import Scenario
from aoi_gym.stages.cost import penalty
from aoi_gym.stages.fields import filled
from aoi_gym.stages.traffic import survival as gap_survival

_FALSE_ALARMS = 1e-4  # of the test for a common movement
_BATCHES = 16  # few enough to be nearly independent, and enough for Student's interval
# The mean's skewness is that of the replications over the root of their number. In trials,
# intervals covered under 93% of the time from about this value on.
_MOST_SKEWNESS = 0.45
_FEWEST_FOR_SKEWNESS = 32  # replications, below which it cannot be estimated
_DEPTHS = np.arange(0.25, 60, 0.5)  # of a wait, in units of its mean
_MOST_CLASSES = 200  # of terminal, whose waits are looked at: those that cost most


class CommonMovement(NamedTuple):
    """Half-widths that come from what all replications share."""

    of_mean: float = 0.0
    of_rise: float = 0.0  # between the halves of a run, at 99.9%, beyond any steady trend


def common_movement(block_means: np.ndarray, row: int) -> CommonMovement:
    """Whether the replications rise and fall together, and by how much.

    Let x[b, i] be the mean of ``row`` in block b of replication i, less that replication's mean.
    If the L replications are independent, the mean m[b] over them has the covariance C / L, where
    C is that of one replication. So L |m|^2 / trace(C) is near 1, and about F-distributed, with
    trace(C)^2 / trace(C^2) degrees of freedom (Satterthwaite's approximation). If it is far above
    1, they are in effect one run, and the interval is that of the batch means of m.
    """
    blocks, _, count = block_means.shape
    if blocks < _BATCHES:
        return CommonMovement()
    centred = block_means - block_means.mean(axis=0)
    # Taking out what the control variates explain makes the test as sharp as the score itself.
    controls = np.moveaxis(centred[:, FIRST_INNOVATION:], 1, 2)
    flat = controls.reshape(blocks * count, -1)
    x = centred[:, row] - controls @ np.linalg.lstsq(flat, centred[:, row].ravel(), rcond=1e-9)[0]
    common, covariance = x.mean(axis=1), np.cov(x)
    if np.abs(common).max() <= 1e-9 * abs(block_means[:, row].mean()):
        return CommonMovement()
    if (variance := np.trace(covariance)) > 0:
        freedom = variance**2 / np.sum(covariance**2)
        ratio = count * (common @ common) / variance
        if fdtrc(freedom, freedom * (count - 1), ratio) > _FALSE_ALARMS:
            return CommonMovement()
    batches = np.array([each.mean() for each in np.array_split(common, _BATCHES)])
    times = np.arange(_BATCHES)
    beyond_trend = batches - np.polyval(np.polyfit(times, batches, 1), times)
    # A difference of two halves has twice the standard error of the whole's mean.
    return CommonMovement(estimate(batches).ci95, 2 * estimate(beyond_trend, 0.999).ci95)


class _Waits(NamedTuple):
    """Geometric waits of one cause, for each terminal."""

    cause: str
    starts: np.ndarray  # in a slot
    lasting: np.ndarray  # the probability that one goes on for another slot


class RareWaits(NamedTuple):
    cost: float = 0.0
    cause: str = ""


def _waits(scenario: Scenario, terminal_aoi: np.ndarray, tally: Tally) -> list[_Waits]:
    """List each cause of a long wait, with how often one starts and how long it lasts."""
    classes, class_of = terminal_classes(scenario)
    success, count = np.array(scenario.success_prob), scenario.n_terminals
    outages = filled(scenario.outage_length, 0, count)
    # Past the end of its table, the gap between packets is geometric.
    reaching = [gap_survival((*each.arrivals, 0.0))[-1] for each in classes]
    quiet = np.array([1 - each.arrivals[-1] for each in classes])[class_of]
    waits = [
        _Waits("gaps between packets", np.array(reaching)[class_of] * scenario.arrival_rate, quiet),
        _Waits(
            "runs of losses",
            (outages == 0) * (1 - success) / longest_inter_delivery_times(scenario),
            1 - success,
        ),
        _Waits(
            "outages",
            (outages > 0) * (1 - success) / np.maximum(outages, 1),
            1 - 1 / np.maximum(outages, 1),
        ),
    ]
    if max(filter(None, scenario.age_power or ()), default=1) > 1:
        # The agent's own waits have no formula, so the tail that was seen is taken to go on.
        ages, shares = survival(tally)
        tail = slice(np.count_nonzero(shares > 1e-3) - 1, None)
        mean_length = np.diff(ages[tail]) @ shares[tail][:-1] / shares[tail][0]
        lengths = np.minimum(mean_length, terminal_aoi)
        waits.append(
            _Waits("long waits", 1 / (terminal_aoi + lengths), 1 - 1 / np.maximum(lengths, 1))
        )
    return waits


def rare_waits(scenario: Scenario, slots: int, terminal_aoi: np.ndarray, tally: Tally) -> RareWaits:
    """What the costliest waits add to the mean cost.

    Those are the waits of which the whole run expects just one. It may well have met none, and then
    nothing in it shows their cost. The model gives that cost, whether they were met or not.
    """
    classes, class_of = terminal_classes(scenario)
    groups = np.unique(
        np.c_[class_of, scenario.weight], axis=0, return_index=True, return_counts=True
    )
    oldest_first = np.argsort(-terminal_aoi[groups[1]] * groups[0][:, 1])[:_MOST_CLASSES]
    expected, costs, causes = [], [], []
    for waits in _waits(scenario, terminal_aoi, tally):
        for n, alike in zip(groups[1][oldest_first], groups[2][oldest_first], strict=True):
            if waits.starts[n] > 0:
                mean_length = -1 / math.log(max(waits.lasting[n], 1e-3))
                lengths = np.unique(np.ceil(_DEPTHS * mean_length))
                at_least = waits.lasting[n] ** np.r_[0, lengths[:-1]]
                own = (classes[class_of[n]].power, classes[class_of[n]].deadline)
                excess = penalty(terminal_aoi[n] + lengths, *own) - penalty(terminal_aoi[n], *own)
                expected.append(-slots * alike * waits.starts[n] * np.diff(at_least, append=0))
                costs.append(scenario.weight[n] * np.cumsum(excess * np.diff(lengths, prepend=0)))
                causes += [waits.cause] * len(lengths)
    if not causes:
        return RareWaits()
    order = np.argsort(-np.concatenate(costs))
    unmet = np.diff(np.minimum(np.cumsum(np.concatenate(expected)[order]), 1), prepend=0)
    parts = unmet * np.concatenate(costs)[order] / (slots * scenario.n_terminals)
    return RareWaits(float(parts.sum()), causes[order[parts.argmax()]])


def is_skewed(replications: np.ndarray) -> bool:
    """Whether a few replications decide the mean."""
    if len(replications) < _FEWEST_FOR_SKEWNESS:
        return False
    deviations = replications - replications.mean()
    return bool(np.sum(deviations**3) > _MOST_SKEWNESS * np.sum(deviations**2) ** 1.5)
