"""Learning under energy budgets, with a *multiplier* for each terminal.

The reward is charged the multiplier for each unit of energy. It rises while the terminal uses more
than its budget and falls while it uses less, so it rests where the budget is just met, or at 0. A
further part follows the recent excess itself, which damps the swings that the policy's lag causes.
"""

import numpy as np

from aoi_gym import Scenario
from aoi_gym.stages.spending import energy_terms

# In units of a transmission's usual worth, for an excess of one whole budget. With less, a policy
# settles on the costliest action before its charge has risen, and never tries another again.
_STEP, _PROPORTIONAL = 0.005, 3.0
_MEMORY = 20  # slots, of the recent excess


class Multipliers:
    """``worth`` is about the cost that a transmission saves. ``values`` is ``[terminal]``."""

    def __init__(self, scenario: Scenario, worth: float) -> None:
        self._terms = energy_terms(scenario)
        self._scale = worth / self._terms.usual_use * self._terms.can_bind
        self.values, self._recent = np.zeros((2, scenario.n_terminals))

    def charges_after(self, energy: np.ndarray) -> np.ndarray:
        """Take in a slot's ``[env, terminal]``, and return each terminal's charge for a unit."""
        used = energy.mean(axis=0) - self._terms.use[:, 0]
        excess = used / self._terms.extra_budget - 1
        self._recent += (excess - self._recent) / _MEMORY
        recent = self._scale * np.minimum(self._recent, 1)
        self.values = np.maximum(self.values + _STEP * recent, 0)
        return np.maximum(self.values + _PROPORTIONAL * recent, 0)
