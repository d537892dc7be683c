"""The energy that terminals use, which may have a price and a budget.

A unit adds ``energy_price`` to its terminal's cost, outside the weight. ``energy_budget`` limits a
terminal's long-run mean in a slot. The env only reports what was used, and a score judges that.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.jit.compiler import kernel
from aoi_gym.stages.access import Contention, has_transmitted, timer_of
from aoi_gym.stages.cost import COST, Charges
from aoi_gym.stages.fields import Draft, Field, filled
from aoi_gym.stages.slot import NOBODY, OUTCOME, SENDER, WAIT, Slot, unsigned_range
from aoi_gym.stages.tabular import Choices, action_on
from aoi_gym.support.errors import InputError, UnsupportedError, real_number
from aoi_gym.terminals.arm import IDLE_ACTION
from aoi_gym.terminals.table import USUAL_ENERGY

MAX_PRICE = 1e15


def _checked_budget(name: str, value: Any) -> float | None:
    if isinstance(value, float) and value == math.inf:
        return None
    if real_number(name, value, 0) == 0:
        raise InputError(
            f"{name} is 0, with which a terminal could never transmit. Give a number above 0, or "
            "inf for a terminal without a budget."
        )
    return float(value)


FIELDS = {
    "energy_price": Field(
        functools.partial(real_number, low=0, high=MAX_PRICE), zero_is_none=False
    ),
    "energy_budget": Field(_checked_budget, zero_is_none=False),
}


def check(fields: Draft) -> None:
    pairs = zip(fields["terminal_model"], fields["energy_budget"], strict=True)
    for n, (model, budget) in enumerate(pairs):
        if model and budget and budget <= model.energy[IDLE_ACTION]:
            raise InputError(
                f"energy_budget is {budget:g} for terminal {n}, but idling alone uses "
                f"{model.energy[IDLE_ACTION]:g}. Give more than that."
            )


def require_mode(scenario: Any, access: str) -> None:
    if scenario.energy_budget and access != "scheduled":
        raise UnsupportedError(
            f"energy_budget is not served with {access!r} access, where no protocol here keeps "
            "one. Use scheduled access, or energy_price in its place."
        )


class EnergyTerms(NamedTuple):
    use: np.ndarray  # [terminal, action]
    price: np.ndarray  # [terminal]
    budget: np.ndarray  # [terminal] infinite for none

    @property
    def extra_use(self) -> np.ndarray:
        """``[terminal, action]``: what an action uses beyond idling."""
        return self.use - self.use[:, :1]

    @property
    def use_of_choices(self) -> np.ndarray:
        """``[action - 1, terminal]``, which in this order are the env's choices: ``extra_use``."""
        return self.extra_use[:, 1:].T

    @property
    def extra_budget(self) -> np.ndarray:
        """``[terminal]``: what idling leaves of the budget."""
        return self.budget - self.use[:, IDLE_ACTION]

    @property
    def can_bind(self) -> np.ndarray:
        """``[terminal]``: whether any policy could exceed the budget."""
        return self.budget < self.use.max(axis=1)

    @property
    def usual_use(self) -> np.ndarray:
        """``[terminal]``: the mean extra energy of the actions that use any, or else 1."""
        counts = np.count_nonzero(self.extra_use, axis=1)
        return np.where(counts, self.extra_use.sum(axis=1) / np.maximum(counts, 1), 1.0)


def energy_terms(scenario: Any) -> EnergyTerms:
    count, has_models = scenario.n_terminals, bool(scenario.terminal_model)
    return EnergyTerms(
        scenario.model_stack.energy.copy() if has_models else np.tile(USUAL_ENERGY, (count, 1)),
        filled(scenario.energy_price, 0, count),
        filled(scenario.energy_budget, math.inf, count),
    )


class Spending(NamedTuple):
    terms: EnergyTerms
    used: np.ndarray  # [terminal, env] in the last slot


def build(scenario: Any, count: int) -> dict[str, Any]:
    if not scenario.counts_energy:
        return {}
    return {"spending": Spending(energy_terms(scenario), np.zeros((scenario.n_terminals, count)))}


@kernel
def forget_spending(spending: Spending | None, env_index: int) -> None:
    if spending is not None:
        for n in range(len(spending.used)):
            spending.used[n, env_index] = 0.0


@kernel
def note_spending(
    spending: Spending | None,
    contention: Contention | None,
    choices: Choices | None,
    slot: Slot,
    actions: np.ndarray,
    first: int,
    last: int,
) -> None:
    """A transmission uses its energy, whether it is delivered, is lost or collides."""
    if spending is None:
        return
    use, used = spending.terms.use, spending.used
    for n in range(len(used)):
        for i in unsigned_range(first, last):
            used[n, i] = use[n, IDLE_ACTION]
    for k in range(len(slot.feedback)):
        for i in unsigned_range(first, last):
            sender = slot.feedback[k, SENDER, i]
            if sender != NOBODY:
                used[sender, i] = use[sender, action_on(choices, k, i)]
    if contention is not None:
        outcome, wait = slot.feedback[0, OUTCOME], slot.feedback[0, WAIT]
        for n in range(len(used)):
            for i in unsigned_range(first, last):
                if has_transmitted(timer_of(contention, actions[n, i]), outcome[i], wait[i]):
                    used[n, i] = use[n, 1]


@kernel
def charge_spending(spending: Spending | None, charges: Charges, first: int, last: int) -> None:
    if spending is None:
        return
    for n in range(len(spending.used)):
        share = spending.terms.price[n] / len(spending.used)
        for i in unsigned_range(first, last):
            charges.charged[COST, i] += share * spending.used[n, i]
