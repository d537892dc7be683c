"""``Inputs``: how a terminal's row of the observation, and its traits, become a network's inputs.

*Traits* are what the scenario says of a terminal. No index and no solved table is among them.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from aoi_gym import Scenario
from aoi_gym.spaces import Spaces
from aoi_gym.stages.slot import OBSERVATION_BOUND

# The first traits, which every version has. A terminal that only pads a batch has a share of 0.
CLASS, SHARE, WORTH, OWN_TRAITS = range(4)
NEVER, ALWAYS = -1e9, 1e4  # scores; infinities would make NaNs
PATIENCE_IN_WAITS = 5  # A geometric wait is that much longer than its mean under 1% of the time.


class Reading(NamedTuple):
    """What a network is given. A transmission's outcomes are a delivery, and a loss if that
    matters.
    """

    inputs: Tensor  # [outcome, terminal, input], after those of a terminal that does not transmit
    probabilities: Tensor  # [outcome, terminal]
    guard: Tensor  # [terminal] a score that overrules the network's, or 0


class Inputs(ABC):
    """One version of the inputs, for observations with these ``columns``. ``count`` is their
    number.
    """

    count: int

    def __init__(self, columns: tuple[str, ...] = ("a", "d")) -> None:
        self.columns = columns

    @abstractmethod
    def traits(self, scenario: Scenario) -> np.ndarray:
        """Return ``[terminal, trait]``, in forms that stay in range for any number of terminals."""

    def caps(self, scenario: Scenario) -> np.ndarray:
        """Return ``[terminal, column]``: the values past which the network sees no difference."""
        return np.full((scenario.n_terminals, len(self.columns)), OBSERVATION_BOUND, np.float32)

    def lowest(self, spaces: Spaces) -> np.ndarray:
        """Return ``[column]``: the least value of each."""
        return spaces.bounds[0].copy()

    def rows_of(self, observations: Tensor) -> Tensor:
        """Return what ``read`` takes of each terminal, from ``[batch, terminal, column]``."""
        return observations

    @abstractmethod
    def reward_unit(self, scenario: Scenario) -> float:
        """Return about one terminal's part of a state's value. Rewards are divided by it."""

    @abstractmethod
    def read(self, rows: Tensor, traits: Tensor, with_outcomes: bool) -> Reading: ...


def guard_score(is_useful: Any, d: Any, patience: Any) -> Any:
    """Rule out a useless transmission, and put a terminal that is far overdue first.

    Training rarely sees such ages, and a network that misjudged them would starve it for good.
    """
    overdue = (d > patience) * ALWAYS * (2 - patience / (d + (d == 0)))
    return is_useful * overdue + (1 - 1 * is_useful) * NEVER


def trait_table(count: int, worth: Any, own: list) -> np.ndarray:
    """Put the traits that every version has before its ``own``.

    ``worth`` scales a terminal's values. Terminals with equal traits are of one class.
    """
    table = np.stack(np.broadcast_arrays(np.full(count, 1 / count), worth, *own), axis=1)
    class_of = np.unique(table.astype(np.float32), axis=0, return_inverse=True)[1]
    return np.column_stack([class_of, table]).astype(np.float32)
