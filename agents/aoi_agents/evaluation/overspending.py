"""Judging whether an agent has kept its energy budgets.

It has not if some terminal's mean energy is above its budget by over 0.5%, and beyond doubt. Doubt
is settled by Student's test on the replications, for each terminal and for their mean. The second
finds a small excess that many terminals share.
"""

import numpy as np

from aoi_agents.support.estimates import estimate
from aoi_gym import Scenario
from aoi_gym.stages.spending import energy_terms

_NEGLIGIBLE = 0.005  # of a budget
_FALSE_ALARMS = 0.002  # of each of the two tests, for an agent that spends just its budgets


def excess_over_budget(scenario: Scenario, energy: np.ndarray) -> tuple[int, float] | None:
    """Return the worst terminal and its relative excess, from ``[terminal, replication]``."""
    budget = energy_terms(scenario).budget
    if not len(limited := np.flatnonzero(np.isfinite(budget))):
        return None
    excess = energy[limited] / budget[limited, None] - 1

    def is_over(samples: np.ndarray, tests: int) -> bool:
        mean, doubt = estimate(samples, 1 - 2 * _FALSE_ALARMS / tests)
        return mean > max(doubt, _NEGLIGIBLE)

    means = excess.mean(axis=1)
    guilty = [k for k in np.flatnonzero(means > _NEGLIGIBLE) if is_over(excess[k], len(limited))]
    if not (guilty or is_over(excess.mean(axis=0), 1)):
        return None
    worst = max(guilty or range(len(limited)), key=means.__getitem__)
    return int(limited[worst]), float(means[worst])
