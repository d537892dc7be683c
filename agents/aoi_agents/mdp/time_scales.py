"""How long a scenario's terminals wait, roughly. Truncations, warm-ups and inputs scale by this.

A terminal's *inter-delivery time* is the number of slots from one of its deliveries to the next.
"""

import bisect
import functools
import math

import numpy as np

from aoi_agents.mdp.terminal import (
    TerminalClass,
    class_of_each_terminal,
    terminal_classes,
    weighted_classes,
)
from aoi_agents.mdp.visits import cost_spreads, visits_of
from aoi_gym import Scenario
from aoi_gym.stages.fields import filled
from aoi_gym.stages.spending import energy_terms

# A wait outlasts k timescales with a probability of about e^-k. After so many a start is forgotten.
SETTLING = 20
_LOG_PRICES = np.arange(-30, 200, 0.05).tolist()  # beyond what any weight and power can give
_LONGEST_WAIT = 2000  # slots. More would slow every agent's run, and one that needs more is warned.
# Transmissions that a budget pays for before a policy that keeps it by feedback has settled.
_TO_SETTLE_A_DEBT = 200


def best_shares(scenario: Scenario) -> np.ndarray:
    """Return the probabilities of being served with which a randomized policy does best.

    Minimizing the sum of ``weight / (share * success_prob)`` makes each share proportional to
    ``sqrt(weight / success_prob)``. None can exceed 1, since a terminal can use only one channel.
    A terminal model has no ``success_prob``, and counts as reliable.
    """
    if scenario.energy_price or scenario.energy_budget:
        return _shares_with_energy(scenario)
    needs = np.sqrt(np.divide(scenario.weight, scenario.success_prob or 1))
    is_always = np.zeros(len(needs), bool)
    while True:
        left = scenario.channels - is_always.sum()
        shares = np.where(is_always, 1.0, left * needs / (needs[~is_always].sum() or 1))
        if not (shares > 1).any():
            return shares
        is_always |= shares > 1


def _shares_with_energy(scenario: Scenario) -> np.ndarray:
    """Return ``sqrt(weight / (success_prob * (a transmission's energy price + x)))``, or what the
    budget pays for if that is less. The price x is the least at which they fit the channels.
    """
    terms, needs = energy_terms(scenario), np.divide(scenario.weight, scenario.success_prob or 1)
    if scenario.terminal_model:  # An AoI's spread is about a third of a round.
        spreads = cost_spreads(scenario)[scenario.model_stack.class_of]
        needs *= 3 * spreads * scenario.channels / scenario.n_terminals
    prices, most = terms.price * terms.usual_use, np.minimum(_affordable_shares(scenario), 1)

    def shares(log_price: float) -> np.ndarray:
        return np.minimum(np.sqrt(needs / (prices + needs.min() * math.exp(log_price))), most)

    low, high = _LOG_PRICES[0], _LOG_PRICES[-1]
    while high - low > 1e-12:
        middle = (low + high) / 2
        low, high = (middle, high) if shares(middle).sum() > scenario.channels else (low, middle)
    return shares(high)


def _affordable_shares(scenario: Scenario) -> np.ndarray:
    terms = energy_terms(scenario)
    return terms.extra_budget / terms.usual_use


def budget_settling(scenario: Scenario) -> int:
    """Return the slots after which a policy has found the pace that its budgets allow."""
    is_limited = energy_terms(scenario).can_bind if scenario.energy_budget else np.zeros(1, bool)
    if not is_limited.any():
        return 0
    return math.ceil(_TO_SETTLE_A_DEBT / _affordable_shares(scenario)[is_limited].min())


def mean_inter_delivery_times(scenario: Scenario) -> np.ndarray:
    """Return each terminal's under those shares."""
    return 1 / (best_shares(scenario) * scenario.success_prob)


def longest_inter_delivery_times(scenario: Scenario) -> np.ndarray:
    """Return each terminal's longest mean, under any of the usual fair policies."""
    success, count = np.array(scenario.success_prob), scenario.n_terminals
    in_rotation = count / scenario.channels / success
    for_energy = 1 / (filled(scenario.harvest_rate, 1, count) * success)
    for_price = _times_under_unlike_powers(scenario)
    times = [mean_inter_delivery_times(scenario), in_rotation, for_energy, for_price]
    if scenario.energy_price:
        prices = energy_terms(scenario).price / scenario.weight
        terminals = class_of_each_terminal(scenario)
        times.append(np.array(list(map(TerminalClass.threshold, terminals, prices))))
    return np.max(times, axis=0)


def _times_under_unlike_powers(scenario: Scenario) -> np.ndarray:
    """With unlike powers, a good policy may keep one terminal waiting for hundreds of slots.

    Each waits until a delivery is worth a common price, at which they just fill the channels. Ages
    are whole numbers, so each is taken to be served one slot early, which errs on the long side.
    """
    powers = {each.power for each in terminal_classes(scenario)[0] if not each.deadline}
    if len(powers) < 2 or scenario.channels >= scenario.n_terminals:
        return np.zeros(scenario.n_terminals)
    classes, class_of = weighted_classes(scenario)
    sizes = np.array([each.size for each in classes])
    success = np.array([each.terminal.success for each in classes])
    has_deadline = np.array([bool(each.terminal.deadline) for each in classes])

    def thresholds(log_price: float) -> np.ndarray:
        waits = [each.terminal.threshold(np.exp(log_price) / each.weight) for each in classes]
        return np.where(has_deadline, np.inf, waits)  # At a high price a deadline is given up.

    def is_within_channels(log_price: float) -> bool:
        shares = 1 / np.maximum(success * (thresholds(log_price) - 1), 1)
        return bool(sizes @ shares <= scenario.channels)

    log_price = _LOG_PRICES[bisect.bisect(_LOG_PRICES[:-1], False, key=is_within_channels)]
    return np.where(has_deadline, 0, np.minimum(thresholds(log_price), _LONGEST_WAIT))[class_of]


@functools.lru_cache(maxsize=16)
def timescale(scenario: Scenario) -> float:
    """Return the slowest terminal's wait: for a packet, the channel, an outage and energy."""
    if scenario.terminal_model:
        return _timescale_of_models(scenario)
    classes, class_of = terminal_classes(scenario)
    waits = np.array([each.packet_wait + each.battery / each.harvest_rate / 2 for each in classes])
    outages = filled(scenario.outage_length, 0, scenario.n_terminals)
    return float(np.max(longest_inter_delivery_times(scenario) + waits[class_of] + outages))


def _timescale_of_models(scenario: Scenario) -> float:
    """Return two rounds of all terminals, a cycle, or a model's memory, whichever is longest.

    A model settles in about 12 of its relaxation times. A memory of many rounds lengthens only the
    warm-up, which ``model_settling`` sees to.
    """
    fair, visits = scenario.n_terminals / scenario.channels, visits_of(scenario)
    a_round = min(max(fair, 1 / best_shares(scenario).min()), max(fair, _LONGEST_WAIT))
    memory = min(max(each.settling for each in visits) / 12, 8 * a_round + 50)
    return float(max(2 * a_round, memory, *(each.period for each in visits)))


def is_random(scenario: Scenario) -> bool:
    """Whether its arrivals or its losses are, or any outcome of its models."""
    if scenario.terminal_model:
        return any(each.table.probabilities.min() < 1 for each in scenario.model_stack.models)
    probabilities = {each for table in set(scenario.arrival_tables()) for each in table}
    return not probabilities <= {0, 1} or min(scenario.success_prob) < 1
