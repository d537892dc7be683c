"""What the networks see of a terminal: its own scaled and log ages, and its traits.

No index or other score from the theory is among them.
"""

from functools import cached_property

import numpy as np
import torch

from aoi_agents.learning.runs import LEARNABLE
from aoi_agents.theory.closed_forms import delivery_intervals
from aoi_gym import Scenario

AGE_FEATURES = 8
# Columns of the traits: the inputs, and then what scales and guards the ages and the outputs.
TRAIT_FEATURES = 7
SCALE, PACE, SUCCESS, SHARE, PATIENCE, CLOCK, KIND = range(TRAIT_FEATURES, TRAIT_FEATURES + 7)
TRAIT_COLUMNS = KIND + 1
INPUTS = AGE_FEATURES + TRAIT_FEATURES
_PATIENCE = 5  # times a terminal's usual wait for a packet and a turn
# A large network is shown as a small one on a slower clock, to which it is nearly equivalent. That
# keeps the inputs where a generalist has been trained. Busy terminals keep their own clock.
_MOST_UNSHRUNK, _SHOWN_TERMINALS, _SHOWN_RATE = 50, 24, 0.3
_WORTH_SORTING = 600  # terminals in a batch


def require_plain(scenario: Scenario, handled: tuple[str, ...] = LEARNABLE) -> None:
    advice = "Use lagrange, or train Stable-Baselines3's own policies on the env."
    scenario.require_only(handled, "A policy that is trained on the paper's model", advice)


def age_scale(scenario: Scenario) -> float:
    """The slots of a round, plus those of a typical wait for a packet."""
    require_plain(scenario)
    waits = 1 / scenario.arrival_chances()[1]
    return float(np.sum(1 / np.array(scenario.success_prob)) + np.median(waits)) / 2


def traits(scenario: Scenario) -> np.ndarray:
    """``[terminal, column]``, in forms that stay in range for any number of terminals."""
    require_plain(scenario)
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
        1 / count,
        _PATIENCE * (delivery_intervals(scenario) + 1 / after_quiet),
        clock,
    ]
    table = np.stack(np.broadcast_arrays(*columns), axis=1).astype(np.float32)
    kinds = np.unique(table, axis=0, return_inverse=True)[1]
    return np.column_stack([table, kinds]).astype(np.float32)


def features(a: torch.Tensor, d: torch.Tensor, traits: torch.Tensor) -> torch.Tensor:
    """The ages' shape, with a last axis of features."""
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
    fixed = traits[..., :TRAIT_FEATURES].expand(*a.shape, TRAIT_FEATURES)
    return torch.cat([torch.stack(ages, dim=-1), fixed], dim=-1)


class Terminals:
    """A batch of states, ``[batch, terminal]``, whose distinct terminals are each encoded once.

    Ages are whole numbers, so a batch repeats a few hundred of them many times over.
    """

    def __init__(self, a: torch.Tensor, d: torch.Tensor, traits: torch.Tensor) -> None:
        self.d, self.share, self.success = d, traits[..., SHARE].contiguous(), traits[..., SUCCESS]
        self.patience = traits[..., PATIENCE]
        self._all = (a, d, traits)
        self._places: torch.Tensor | None = None

    @cached_property
    def _distinct(self) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        a, d, traits = self._all
        if traits.dim() > 2 or a.numel() < _WORTH_SORTING:
            return self._all
        count = len(traits)
        keys = (d.long() * (int(a.max()) + 1) + a.long()) * count + traits[:, KIND].long()
        unique, places = keys.flatten().unique(return_inverse=True)
        rows = unique.scatter(0, places, torch.arange(a.numel(), device=a.device))
        self._places = places
        return a.flatten()[rows], d.flatten()[rows], traits[rows % count]

    @cached_property
    def inputs(self) -> torch.Tensor:
        return features(*self._distinct)

    def inputs_once_served(self) -> torch.Tensor:
        a, d, traits = self._distinct
        return features(a, torch.zeros_like(d), traits)

    def spread(self, outputs: torch.Tensor) -> torch.Tensor:
        """A network's outputs for ``inputs``, as ``[output, batch, terminal]``."""
        columns = outputs.movedim(-1, 0).contiguous()
        if self._places is None:
            return columns
        return columns.gather(1, self._places.expand(len(columns), -1)).view(-1, *self.d.shape)

    def mean(self, values: torch.Tensor) -> torch.Tensor:
        """Over terminals, as ``[batch, output]``. Those that pad a batch have a share of 0."""
        if self.share.dim() == 1:
            return values.sum(dim=2).T * self.share[0]
        return (values * self.share).sum(dim=2).T

    @property
    def size(self) -> torch.Tensor:
        """The square root of their number."""
        return self.share[..., :1].rsqrt()
