"""How long a battery takes to forget that it started full.

Its level is a random walk between 0 and its capacity B. With a harvest rate h and a rate of use u,
the walk has the drift h - u and, if the use is regular, the variance s = h (1 - h) in a slot.

| drift    | the level                      | settles in about |
|----------|--------------------------------|------------------|
| negative | runs down to 0                 | B / (u - h)      |
| positive | stays within s / (h - u) of B  | s / (h - u)^2    |
| near 0   | wanders over the whole battery | B^2 / s          |
"""

import math

import numpy as np

from aoi_agents.mdp.time_scales import best_shares
from aoi_gym import Scenario
from aoi_gym.stages.fields import filled

# Multiples of those times. With them, whittle's and round robin's costs had settled to within their
# noise in trials with 2 to 50 terminals, batteries of 4 to 1,000, and drifts of either sign.
_WITH_DRIFT, _WITHOUT_DRIFT = 2, 5


def battery_settling(scenario: Scenario) -> int:
    """The slots that the slowest battery takes, at any of the usual rates of use.

    Those are an equal share of the channels and the best fixed share, each with and without the
    transmissions that have nothing new. A policy that drains more slowly is noticed in its run.
    """
    if not scenario.battery:
        return 0
    count = scenario.n_terminals
    capacity, harvest = filled(scenario.battery, 0, count), filled(scenario.harvest_rate, 1, count)
    shares = np.array([np.full(count, min(scenario.channels / count, 1)), best_shares(scenario)])
    with_news = np.minimum(shares, np.divide(scenario.arrival_rate, scenario.success_prob))
    drift, variance = harvest - np.r_[shares, with_news], harvest * (1 - harvest)
    with np.errstate(divide="ignore", invalid="ignore"):
        with_drift = capacity * (drift < 0) / np.abs(drift) + variance / drift**2
        slots = np.fmin(_WITH_DRIFT * with_drift, _WITHOUT_DRIFT * capacity**2 / variance)
    return math.ceil(np.where(variance > 0, slots, 0).max())
