"""Version 1 of the inputs, for base terminals: ages over one scale for the whole network.

The first release's policies read these, and so do those for contention. Saved weights depend on
every constant here, so none may change.
"""

import numpy as np
import torch
from torch import Tensor

from aoi_agents.learning.inputs.interface import (
    OWN_TRAITS,
    PATIENCE_IN_WAITS,
    Inputs,
    Reading,
    guard_score,
    trait_table,
)
from aoi_agents.learning.runs import TRAFFIC_FEATURES
from aoi_agents.mdp.time_scales import mean_inter_delivery_times
from aoi_gym import Scenario

_AGE_FEATURES, _TRAIT_FEATURES = 8, 7
INPUTS = _AGE_FEATURES + _TRAIT_FEATURES
# The traits after those that are inputs.
SCALE, PACE, SUCCESS, PATIENCE, CLOCK = (OWN_TRAITS + _TRAIT_FEATURES + k for k in range(5))
# A large network is shown as a small one on a slower clock, to which it is nearly equivalent. That
# keeps the inputs where a generalist has been trained. Busy terminals keep their own clock.
_MOST_UNSHRUNK, _SHOWN_TERMINALS, _SHOWN_RATE = 50, 24, 0.3


def age_scale(scenario: Scenario) -> float:
    """Return a typical AoI: half of a round, plus half of the median wait for a packet."""
    advice = "Use lagrange, or train a policy for it with scheduled access."
    scenario.require_only(TRAFFIC_FEATURES, "A policy for the paper's model", advice)
    waits = 1 / scenario.arrival_chances()[1]
    return float(np.sum(1 / np.array(scenario.success_prob)) + np.median(waits)) / 2


def traits(scenario: Scenario) -> np.ndarray:
    """Return ``[terminal, trait]``: seven inputs, and five traits that ``features`` uses."""
    after_arrival, after_quiet = scenario.arrival_chances()
    count, scale = scenario.n_terminals, age_scale(scenario)
    weight, success = np.log(scenario.weight), np.log(scenario.success_prob)
    shrinking = count / _SHOWN_TERMINALS if count > _MOST_UNSHRUNK else 1.0
    clock = np.clip(_SHOWN_RATE / after_quiet, 1, shrinking)
    memory = after_arrival - after_quiet
    columns = [
        after_quiet * clock,
        np.sign(memory) * np.abs(memory) ** shrinking,
        2 / np.sqrt(1 + after_quiet * clock * scale / shrinking) - 1,
        success - success.mean(),
        weight - weight.mean(),
        success.mean(),
        2 * shrinking / count,
        scale,
        after_quiet,
        scenario.success_prob,
        PATIENCE_IN_WAITS * (mean_inter_delivery_times(scenario) + 1 / after_quiet),
        clock,
    ]
    return trait_table(count, 1, columns)


def features(a: Tensor, d: Tensor, traits: Tensor) -> Tensor:
    """Return the inputs, in the ages' shape with one more axis.

    Each age comes both as a multiple of the scale and as a logarithm, so that the network sees
    differences among young packets as well as among old ones.
    """
    scale = traits[..., SCALE]
    gain, age = d / scale, a / scale
    ages = [
        gain - 1,
        age,
        (a + d) / scale - 1,
        torch.log(gain + 0.25),
        torch.log((a - 1) / traits[..., CLOCK] + 1) / 2,
        torch.log1p((a - 1) * traits[..., PACE]),
        (a == 1).to(a.dtype),
        (d == 0).to(a.dtype),
    ]
    fixed = traits[..., OWN_TRAITS:SCALE].expand(*a.shape, _TRAIT_FEATURES)
    return torch.cat([torch.stack(ages, dim=-1), fixed], dim=-1)


class BaseInputs(Inputs):
    count = INPUTS

    def traits(self, scenario: Scenario) -> np.ndarray:
        return traits(scenario)

    def reward_unit(self, scenario: Scenario) -> float:
        return float(np.mean(scenario.weight)) * age_scale(scenario) ** 2

    def read(self, rows: Tensor, traits: Tensor, with_outcomes: bool) -> Reading:
        a, d = rows.T
        inputs = [features(a, each, traits) for each in (d, 0 * d)[: 1 + with_outcomes]]
        guard = guard_score(d > 0, d, traits[:, PATIENCE])
        return Reading(torch.stack(inputs), traits[None, :, SUCCESS], guard)
