"""Closed forms: the paper's, for one terminal that pays a price to transmit, and one other.

The paper treats thresholds as real numbers, so its forms are exact only where they are whole.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aoi_agents.mdp.terminal import terminal_classes
from aoi_agents.mdp.time_scales import mean_inter_delivery_times
from aoi_gym import InputError, Scenario
from aoi_gym.jit.compiler import inlined
from aoi_gym.scenario import ScenarioLike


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
    classes, class_of = terminal_classes(scenario)
    return np.array([each.mean_packet_age() for each in classes])[class_of]


def randomized_aoi(scenario: ScenarioLike) -> float:
    """Return the mean AoI of the best stationary randomized policy.

    A terminal's deliveries are then a geometric time apart, and independent of its packets. So its
    mean AoI is its mean packet age, plus its mean inter-delivery time, less 1.
    """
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
    ages = mean_packet_age(scenario) - 1 + mean_inter_delivery_times(scenario)
    return float(np.mean(ages * scenario.weight))
