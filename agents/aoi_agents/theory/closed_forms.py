"""Closed forms: the paper's, for one terminal that pays a price to transmit, and a few others.

The paper treats thresholds as real numbers, so its forms are exact only where they are whole.
"""

import bisect
import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aoi_agents.theory.terminal import terminals_of
from aoi_gym import InputError, Scenario
from aoi_gym.model.fields import filled
from aoi_gym.scenario import ScenarioLike
from aoi_gym.support.compiler import inlined

_LOG_PRICES = np.arange(-30, 200, 0.05).tolist()  # beyond what any weight and power can give
_LONGEST_TURN = 2000  # slots. More would slow every agent's run, and one that needs more is warned.


def _index(a: Any, d: Any, rate: Any) -> Any:
    # The paper's two cases in one: x^2/2 + (1/rate - 1/2) x exceeds d/rate by (x-a)(x-a+1)/2.
    x = (d + 0.5 * rate * a * (a - 1.0)) / (1.0 - rate + a * rate)
    beyond = np.maximum(x - a, 0.0)
    return d * (1.0 / rate) + 0.5 * beyond * (beyond + 1.0)


index_kernel = inlined(_index)


def _checked(name: str, value: ArrayLike, low: float, high: float = np.inf) -> np.ndarray:
    array = np.asarray(value, np.float64)
    valid = np.isfinite(array) & (array >= low) & (array <= high)
    if not valid.all():
        wanted = "above 0 and at most 1" if high == 1 else f"of at least {low:g}"
        raise InputError(f"{name} is {array[~valid][0]:g}. Give a number {wanted}.")
    return array


def _rate(arrival_rate: ArrayLike) -> np.ndarray:
    return _checked("arrival_rate", arrival_rate, 1e-300, 1)


def whittle_index(a: ArrayLike, d: ArrayLike, arrival_rate: ArrayLike) -> Any:
    """The paper's index m(a, d) (Theorem 3): the most that a transmission is worth. Broadcasts."""
    return _index(_checked("a", a, 1), _checked("d", d, 0), _rate(arrival_rate))


def _first_threshold(price: np.ndarray, rate: np.ndarray) -> Any:
    linear = 1 / rate - 0.5
    return 2 * price / (linear + np.sqrt(linear**2 + 2 * price))


def decoupled_threshold(a: ArrayLike, price: ArrayLike, arrival_rate: ArrayLike) -> Any:
    """The paper's D_a (Theorem 1): a packet of age ``a`` is sent once ``d >= D_a``. Broadcasts."""
    age, price, rate = _checked("a", a, 1), _checked("price", price, 0), _rate(arrival_rate)
    beta = _first_threshold(price, rate)
    young = (1 - rate + age * rate) * beta - rate * age * (age - 1) / 2
    return np.where(age < beta, young, rate * price)[()]


def decoupled_cost(price: ArrayLike, arrival_rate: ArrayLike) -> Any:
    """The paper's least mean of AoI plus charges (Theorem 1): 1/rate + beta. Broadcasts."""
    rate = _rate(arrival_rate)
    return 1 / rate + _first_threshold(_checked("price", price, 0), rate)


def mean_packet_age(scenario: Scenario) -> np.ndarray:
    """Each terminal's mean ``a``, which with a buffer no policy changes."""
    terminals, kinds = terminals_of(scenario)
    return np.array([each.mean_packet_age() for each in terminals])[kinds]


def best_shares(scenario: Scenario) -> np.ndarray:
    """The chances of being served with which the stationary randomized policy does best."""
    needs = np.sqrt(np.divide(scenario.weight, scenario.success_prob))
    is_always = np.zeros(len(needs), bool)  # A terminal can use only one channel.
    while True:
        left = scenario.channels - is_always.sum()
        shares = np.where(is_always, 1.0, left * needs / (needs[~is_always].sum() or 1))
        if not (shares > 1).any():
            return shares
        is_always |= shares > 1


def delivery_intervals(scenario: Scenario) -> np.ndarray:
    """The mean slots between each terminal's deliveries under those shares."""
    return 1 / (best_shares(scenario) * scenario.success_prob)


def randomized_aoi(scenario: ScenarioLike) -> float:
    """The mean AoI of the best stationary randomized policy."""
    scenario = Scenario.load(scenario)
    unheeded = (
        "channels",
        "period",
        "jitter",
        "arrival_table",
        "sees_channel",
        "sees_packets",
        "age_power",
        "deadline",
        "feedback_loss",
    )
    scenario.require_only(unheeded, "This closed form", "Use evaluate('randomized', scenario).")
    ages = mean_packet_age(scenario) - 1 + delivery_intervals(scenario)
    return float(np.mean(ages * scenario.weight))


def is_random(scenario: Scenario) -> bool:
    """Whether its arrivals or its losses are."""
    chances = {chance for table in set(scenario.arrival_tables()) for chance in table}
    return not chances <= {0, 1} or min(scenario.success_prob) < 1


def turns(scenario: Scenario) -> np.ndarray:
    """About the most slots that a fair policy leaves between each terminal's deliveries."""
    success, count = np.array(scenario.success_prob), scenario.n_terminals
    in_rotation = count / scenario.channels / success
    for_energy = 1 / (filled(scenario.harvest_rate, 1, count) * success)
    for_price = _turns_under_unlike_powers(scenario)
    return np.maximum.reduce([delivery_intervals(scenario), in_rotation, for_energy, for_price])


def _turns_under_unlike_powers(scenario: Scenario) -> np.ndarray:
    """With unlike powers, a good policy may keep one terminal waiting for hundreds of slots.

    Each waits until a delivery is worth a common price, at which they just fill the channels. Ages
    are whole numbers, so each is taken to be served one slot early, which errs on the long side.
    """
    (terminals, kinds), count = terminals_of(scenario), scenario.n_terminals
    if (
        len({each.power for each in terminals if not each.deadline}) < 2
        or scenario.channels >= count
    ):
        return np.zeros(count)
    groups, own, sizes = np.unique(
        np.c_[kinds, scenario.weight], axis=0, return_inverse=True, return_counts=True
    )
    alike = [(terminals[int(kind)], weight) for kind, weight in groups]
    success = np.array([terminal.success for terminal, _ in alike])
    has_deadline = np.array([bool(terminal.deadline) for terminal, _ in alike])

    def thresholds(log_price: float) -> np.ndarray:
        waits = [terminal.threshold(np.exp(log_price) / weight) for terminal, weight in alike]
        return np.where(has_deadline, np.inf, waits)  # At a high price a deadline is given up.

    def is_within_channels(log_price: float) -> bool:
        shares = 1 / np.maximum(success * (thresholds(log_price) - 1), 1)
        return bool(sizes @ shares <= scenario.channels)

    log_price = _LOG_PRICES[bisect.bisect(_LOG_PRICES[:-1], False, key=is_within_channels)]
    return np.where(has_deadline, 0, np.minimum(thresholds(log_price), _LONGEST_TURN))[own.ravel()]


@functools.lru_cache(maxsize=16)
def timescale(scenario: Scenario) -> float:
    """The slots that the slowest terminal waits: for a packet, its turn, its channel and energy."""
    (terminals, kinds), count = terminals_of(scenario), scenario.n_terminals
    waits = [each.packet_wait + each.battery / each.harvest_rate / 2 for each in terminals]
    outages = filled(scenario.outage_length, 0, count)
    return float(np.max(turns(scenario) + np.array(waits)[kinds] + outages))
