"""How a scheduler keeps energy budgets: by each terminal's *debt*, what it has used beyond them.

    debt' = max(debt + energy used - budget, floor)

A terminal stays silent while its debt is above a ceiling, so in the long run it cannot overspend.
Below that, a rule may weigh a transmission's worth against a *charge* for each unit of energy:

    charge = base + pull * debt

The plain baselines have a ceiling of 0, no floor and no pull. So they stay silent while a terminal
has used more than its allowance so far.
"""

import math
from typing import NamedTuple

import numpy as np

from aoi_agents.mdp.view import View, entry
from aoi_gym import Scenario
from aoi_gym.jit.compiler import inlined, kernel
from aoi_gym.stages.spending import energy_terms
from aoi_gym.stages.tabular import choice_kernel, terminal_and_action_kernel

_ROUNDING = 1e-9  # of a transmission, by which a debt that is paid off may be left above 0
_NO_FLOOR = -1e300  # finite, so that a pull of 0 gives a charge of 0


class Accounts(NamedTuple):
    """Energy is counted beyond idling's. The arrays but the first are ``[terminal]``."""

    use: np.ndarray  # [terminal, action]
    budget: np.ndarray
    base: np.ndarray
    pull: np.ndarray
    floor: np.ndarray
    ceiling: np.ndarray


def within_allowance(scenario: Scenario) -> Accounts:
    """Make the plain baselines' accounts, which charge the scenario's own price."""
    terms = energy_terms(scenario)
    use, zeros = terms.extra_use, np.zeros(scenario.n_terminals)
    budget = np.minimum(terms.extra_budget, use.max(axis=1))
    return Accounts(use, budget, terms.price, zeros, zeros + _NO_FLOOR, _ROUNDING * terms.usual_use)


def at_fixed_charges(scenario: Scenario, charges: np.ndarray) -> Accounts:
    """Make accounts that silence nobody, for a policy that keeps its budgets by itself."""
    return within_allowance(scenario)._replace(base=charges, ceiling=charges + math.inf)


@kernel
def set_charges(accounts: Accounts | None, debt: np.ndarray, charges: np.ndarray) -> None:
    """A terminal that must stay silent gets an infinite one."""
    if accounts is None:
        return
    for n in range(len(debt)):
        for i in range(debt.shape[1]):
            charge = accounts.base[n] + accounts.pull[n] * debt[n, i]
            charges[n, i] = charge if debt[n, i] <= accounts.ceiling[n] else np.inf


@kernel
def note_debts(
    accounts: Accounts | None, debt: np.ndarray, view: View, choices: np.ndarray
) -> None:
    """Enter a slot's ``[channel, env]``. An empty battery, or a second naming, uses nothing."""
    if accounts is None:
        return
    for k in range(len(choices)):
        for i in range(debt.shape[1]):
            if choices[k, i] != view.nobody:
                n, action = terminal_and_action_kernel(choices[k, i], len(debt))
                sends = entry(view.battery, n, i, 1.0) > 0
                for earlier in range(k):
                    other = terminal_and_action_kernel(choices[earlier, i], len(debt))[0]
                    sends &= (other != n) | (choices[earlier, i] == view.nobody)
                debt[n, i] += accounts.use[n, action] * sends
    for n in range(len(debt)):
        for i in range(debt.shape[1]):
            debt[n, i] = max(debt[n, i] - accounts.budget[n], accounts.floor[n])


@inlined
def _less(worth: float, use: float, charges: np.ndarray | None, n: int, i: int) -> float:
    if charges is None:
        return worth
    return worth - use * charges[n, i] if use else worth


@inlined
def less_charge(worth: float, use: float, view: View, n: int, i: int) -> float:
    """Return a transmission's worth, less the charge for the energy that it would ``use``."""
    return _less(worth, use, view.energy_charge, n, i)


@inlined
def is_silenced(view: View, n: int, i: int) -> bool:
    return entry(view.energy_charge, n, i, 0.0) == np.inf


@inlined
def choice_if_allowed(view: View, n: int, action: int, i: int) -> int:
    """Return the env's choice for that terminal and action, or nobody if it must stay silent."""
    return view.nobody if is_silenced(view, n, i) else choice_kernel(n, action, len(view.a))
