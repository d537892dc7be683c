"""What the networks see of a terminal: its own scaled and log ages, and its traits.

No index or other score from the theory is among them.
"""

import numpy as np
import torch

from aoi_gym import Scenario

AGE_FEATURES = 8
# Columns of the traits: the inputs, and then what scales the ages and the outputs.
TRAIT_FEATURES = 7
SCALE, PACE, SUCCESS, SHARE = range(TRAIT_FEATURES, TRAIT_FEATURES + 4)
TRAIT_COLUMNS = SHARE + 1


def age_scale(scenario: Scenario) -> float:
    """The slots of a round, plus those of a typical wait for a packet."""
    waits = 1 / scenario.arrival_chances()[1]
    return float(np.sum(1 / np.array(scenario.success_prob)) + np.median(waits)) / 2


def traits(scenario: Scenario) -> np.ndarray:
    """``[terminal, column]``, in forms that stay in range for any number of terminals."""
    after_arrival, after_quiet = scenario.arrival_chances()
    count, scale = scenario.n_terminals, age_scale(scenario)
    weight, success = np.log(scenario.weight), np.log(scenario.success_prob)
    columns = [
        after_quiet,
        after_arrival - after_quiet,
        2 / np.sqrt(1 + after_quiet * scale) - 1,
        success - success.mean(),
        weight - weight.mean(),
        success.mean(),
        2 / count,
        scale,
        after_quiet,
        scenario.success_prob,
        1 / count,
    ]
    return np.stack(np.broadcast_arrays(*columns), axis=1).astype(np.float32)


def features(a: torch.Tensor, d: torch.Tensor, traits: torch.Tensor) -> torch.Tensor:
    """``[batch, terminal, feature]``, from ages ``[batch, terminal]``."""
    scale = traits[..., SCALE]
    gain, age = d / scale, a / scale
    ages = [
        gain - 1,
        age,
        (a + d) / scale - 1,
        torch.log(gain + 0.25),
        torch.log(a) / 2,
        torch.log1p((a - 1) * traits[..., PACE]),
        (a == 1).to(a.dtype),
        (d == 0).to(a.dtype),
    ]
    fixed = traits[..., :TRAIT_FEATURES].expand(*a.shape, TRAIT_FEATURES)
    return torch.cat([torch.stack(ages, dim=-1), fixed], dim=-1)
