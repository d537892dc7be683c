"""``TerminalClass``: all that one built-in terminal's problem depends on, but for its weight."""

import math
from collections.abc import Iterable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from aoi_gym import Scenario, TerminalModel
from aoi_gym.stages.channel import memories
from aoi_gym.stages.cost import penalties_of
from aoi_gym.stages.fields import filled
from aoi_gym.stages.traffic import ArrivalTable, slots_at_each_age
from aoi_gym.support.errors import UnsupportedError

# The features that the arm accounts for, with those of the network around it. The solvers and the
# baselines refuse any other by name.
ENERGY_FIELDS = ("energy_price", "energy_budget")
DESCRIBED: tuple[str, ...] = (
    *("channels", "feedback_loss", "period", "jitter", "arrival_table", "outage_length"),
    *("sees_channel", "sees_packets", "harvest_rate", "battery", "age_power", "deadline"),
    *ENERGY_FIELDS,
)
OF_MODELS = ("channels", "terminal_model", *ENERGY_FIELDS)  # all that can go with a model
SOLVABLE = (*DESCRIBED, "terminal_model")
Kind = TypeVar("Kind")


class TerminalClass(NamedTuple):
    """The parameters that terminals of one class share. The defaults are a base terminal's."""

    arrivals: ArrivalTable  # the probability of an arrival at a = 1, 2, ...; the last one stays
    success: float  # the long-run share of slots in which its channel is good
    memory: float = 0.0  # the correlation of its channel's state from one slot to the next
    sees_channel: bool = False
    sees_packets: bool = True
    harvest_rate: float = 1.0
    battery: int = 0  # 0 for none
    power: float = 1.0
    deadline: int = 0  # 0 for none

    @property
    def is_base(self) -> bool:
        """Whether it is the paper's terminal, with losses and bursts. Any other is *extended*."""
        return len(self.arrivals) <= 2 and self == TerminalClass(self.arrivals, self.success)

    @property
    def has_fixed_gaps(self) -> bool:
        """Whether its packets are always equally far apart, so that its phase never changes."""
        return len(self.arrivals) > 1 and self.arrivals[-1] == 1 and not any(self.arrivals[:-1])

    @property
    def periods(self) -> tuple[int, int]:
        """The periods of its arrivals and of its channel, as Markov chains; 1 for none."""
        gaps = [age for age, probability in enumerate(self.arrivals, 1) if probability > 0]
        return math.gcd(*gaps) if self.arrivals[-1] == 1 else 1, 2 if self.memory == -1 else 1

    @property
    def fixed_packet_wait(self) -> int:
        """The slots of a gap between packets that its table spells out, beyond a burst's first."""
        return len(self.arrivals) - 1 if len(self.arrivals) > 2 else 0

    @property
    def packet_wait(self) -> float:
        """About the longest that it usually waits for a packet."""
        return self.fixed_packet_wait + 1 / self.arrivals[-1]

    @property
    def packet_tail(self) -> float:
        """The slots over which a long wait for a packet gets e times rarer."""
        return _tail_length(1 - self.arrivals[-1])

    @property
    def channel_tail(self) -> float:
        """The same for a wait for a good channel and for energy."""
        stays_bad = (1 - self.success) + self.success * max(self.memory, 0)
        stays_empty = 1 - self.harvest_rate * self.success if self.battery else 0
        return _tail_length(stays_bad) + _tail_length(stays_empty)

    def mean_packet_age(self) -> float:
        ages = np.arange(1.0, len(self.arrivals) + 1)
        ages[-1] += 1 / self.arrivals[-1] - 1
        return float(np.average(ages, weights=slots_at_each_age(self.arrivals)))

    def threshold(self, price: float) -> float:
        """Return about the AoI at which a fresh packet is worth ``price``.

        A delivery every T slots costs ``T^k / (k + 1) + price / (p T)`` a slot, for the power k and
        the success probability p. That is least at ``T^(k + 1) = (1 + 1 / k) price / p``.
        """
        if self.deadline:
            return float(self.deadline)
        return (price * (1 + 1 / self.power) / self.success) ** (1 / (self.power + 1))

    def price(self, threshold: float) -> float:
        """Invert ``threshold``. Under a deadline a delivery saves at most that many slots' cost."""
        if self.deadline:
            return self.success * min(threshold, self.deadline)
        return self.success * threshold ** (self.power + 1) / (1 + 1 / self.power)


def _tail_length(goes_on: float) -> float:
    """Return t with ``goes_on^t = 1 / e``, for a wait that goes on with that probability."""
    return -1 / math.log(min(goes_on, 1 - 1e-15)) if goes_on > 0 else 0.0


def have_locked_cycles(terminals: Iterable[TerminalClass]) -> bool:
    """Whether two of their periods share a factor, so that how they line up never changes."""
    periods = [period for terminal in terminals for period in terminal.periods]
    return math.lcm(*periods) < math.prod(periods)


def locked_cycles_error(what: str) -> UnsupportedError:
    return UnsupportedError(
        "Two cycles of this scenario never drift apart, as a period and a channel that alternates "
        f"do. So its chain has several closed classes, and the {what} depends on the phases that "
        "an episode starts with. Give a jitter, or an outage_length above 1."
    )


def require_described(scenario: Scenario, who: str) -> None:
    scenario.require_only(SOLVABLE, who, "Leave that field out.")


def terminal_classes(scenario: Scenario) -> tuple[list[TerminalClass], np.ndarray]:
    """Return the scenario's classes, and the number of each terminal's class."""
    count, tables = scenario.n_terminals, scenario.arrival_tables()
    power, deadline = penalties_of(scenario)
    rest = zip(
        scenario.success_prob,
        memories(scenario).tolist(),
        [scenario.sees_channel] * count,
        [scenario.sees_packets] * count,
        filled(scenario.harvest_rate, 1, count).tolist(),
        filled(scenario.battery, 0, count).astype(int).tolist(),
        power.tolist(),
        deadline.astype(int).tolist(),
        strict=True,
    )
    distinct: dict[tuple, tuple[int, TerminalClass]] = {}
    class_of = [  # Equal tables are one object, which spares hashing a long one many times.
        distinct.setdefault((id(table), own), (len(distinct), TerminalClass(table, *own)))[0]
        for table, own in zip(tables, rest, strict=True)
    ]
    return [terminal for _, terminal in distinct.values()], np.array(class_of)


def class_of_each_terminal(scenario: Scenario) -> list[TerminalClass]:
    classes, class_of = terminal_classes(scenario)
    return [classes[number] for number in class_of]


class WeightedClass(NamedTuple, Generic[Kind]):
    """Terminals of one class, weight, energy price and budget, which are interchangeable."""

    terminal: Kind
    weight: float
    size: int  # how many there are
    first: int  # the number of the first of them


def weighted_classes(scenario: Scenario) -> tuple[list[WeightedClass[TerminalClass]], np.ndarray]:
    """Return them in the order of their first terminals, and the number of each terminal's."""
    return _by_weight(*terminal_classes(scenario), scenario)


def weighted_models(scenario: Scenario) -> tuple[list[WeightedClass[TerminalModel]], np.ndarray]:
    """Do the same for a scenario that has terminal models."""
    return _by_weight(scenario.model_stack.models, scenario.model_stack.class_of, scenario)


def _by_weight(
    classes: list[Kind], class_of: np.ndarray, scenario: Scenario
) -> tuple[list[WeightedClass[Kind]], np.ndarray]:
    numbers: dict[tuple, int] = {}
    of_energy = filter(None, (scenario.energy_price, scenario.energy_budget))
    keys = zip(class_of.tolist(), scenario.weight, *of_energy, strict=True)
    own = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
    _, firsts, sizes = np.unique(own, return_index=True, return_counts=True)
    found = zip(numbers, sizes.tolist(), firsts.tolist(), strict=True)
    return [WeightedClass(classes[k], weight, *rest) for (k, weight, *_), *rest in found], own
