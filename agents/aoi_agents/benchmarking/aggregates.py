"""The aggregates of Agarwal et al., arXiv 2108.13264. Scores are ``[seed, scenario]``."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_RESAMPLES = 20_000
_AT_ONCE = 10**6  # scores


class Interval(NamedTuple):
    """A value, and the ends of its 95% interval."""

    value: float
    low: float
    high: float


def interquartile_mean(scores: np.ndarray) -> np.ndarray:
    """Return the mean of the middle half of all runs. Axes before the last two are a batch."""
    ordered = np.sort(scores.reshape(*scores.shape[:-2], -1), axis=-1)
    quarter = ordered.shape[-1] // 4
    return ordered[..., quarter : ordered.shape[-1] - quarter].mean(axis=-1)


def probability_of_improvement(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """Return how often a run of ours beats one of theirs on a scenario. A tie counts half."""
    signs = np.sign(ours[..., :, None, :] - theirs[..., None, :, :])
    return (signs.mean(axis=(-3, -2, -1)) + 1) / 2


def _batches(size: int) -> list[int]:
    batch = max(_AT_ONCE // size, 1)
    return [min(batch, _RESAMPLES - done) for done in range(0, _RESAMPLES, batch)]


def _resampled(scores: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw each scenario's seeds anew, with replacement: the *stratified* bootstrap."""
    seeds = rng.integers(len(scores), size=(count, *scores.shape))
    return scores[seeds, np.arange(scores.shape[1])]


def bootstrapped(statistic: Callable[..., np.ndarray], *tables: np.ndarray) -> Interval:
    """Return the statistic of the tables, with its percentile interval. One seed gives none."""
    value, rng = float(statistic(*tables)), np.random.default_rng(0)
    if min(map(len, tables)) < 2:
        return Interval(value, np.nan, np.nan)
    values = [
        statistic(*(_resampled(table, count, rng) for table in tables))
        for count in _batches(tables[0].size * len(tables[-1]))
    ]
    return Interval(value, *np.percentile(np.concatenate(values), [2.5, 97.5]).tolist())


def p_value(ours: np.ndarray, theirs: np.ndarray) -> float:
    """Return how often equal learners would be at least so far from an even probability.

    With a few seeds a bootstrap's interval is too narrow to decide that. So this is a permutation
    test, which deals each scenario's runs out anew between the two, and is valid for any number.
    """
    both, rng, as_far = np.vstack([ours, theirs]), np.random.default_rng(0), 0
    distance = abs(probability_of_improvement(ours, theirs) - 0.5)
    for count in _batches(ours.size * len(theirs)):
        dealt = rng.permuted(np.broadcast_to(both, (count, *both.shape)), axis=1)
        others = probability_of_improvement(dealt[:, : len(ours)], dealt[:, len(ours) :])
        as_far += int(np.sum(np.abs(others - 0.5) >= distance - 1e-12))
    return (as_far + 1) / (_RESAMPLES + 1)
