"""``Terminal``: all that one terminal's problem depends on, but for its weight."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from aoi_gym import Scenario
from aoi_gym.model.channel import memories
from aoi_gym.model.cost import penalties_of
from aoi_gym.model.fields import filled
from aoi_gym.model.traffic import Table, slots_at_each_age
from aoi_gym.support.errors import UnsupportedError

# The features that a Terminal accounts for, with those of the network around it.
DESCRIBED: tuple[str, ...] = (
    *("channels", "feedback_loss", "period", "jitter", "arrival_table", "outage_length"),
    *("sees_channel", "sees_packets", "harvest_rate", "battery", "age_power", "deadline"),
)


class Terminal(NamedTuple):
    arrivals: Table  # the chance of an arrival at a = 1, 2, ...; the last holds for ever
    success: float
    memory: float  # of its channel
    sees_channel: bool
    sees_packets: bool
    harvest_rate: float
    battery: int  # 0 for none
    power: float
    deadline: int  # 0 for none

    @property
    def is_plain(self) -> bool:
        """Whether it is the paper's terminal, with losses and bursts, which has a faster solver."""
        has_more = self.memory or self.sees_channel or self.battery or self.deadline
        return len(self.arrivals) <= 2 and self.sees_packets and self.power == 1 and not has_more

    @property
    def is_rigid(self) -> bool:
        """Whether its gaps are all the same, so that its phase never changes."""
        return len(self.arrivals) > 1 and self.arrivals[-1] == 1 and not any(self.arrivals[:-1])

    @property
    def cycles(self) -> tuple[int, int]:
        """The periods of its arrivals and of its channel, as Markov chains; 1 for none."""
        gaps = [age for age, chance in enumerate(self.arrivals, 1) if chance > 0]
        return math.gcd(*gaps) if self.arrivals[-1] == 1 else 1, 2 if self.memory == -1 else 1

    @property
    def packet_wait(self) -> float:
        """About the longest that it usually waits for a packet."""
        table = self.arrivals
        return 1 / table[-1] + (len(table) - 1 if len(table) > 2 else 0)

    @property
    def channel_wait(self) -> float:
        """The slots over which a wait for a good channel and for energy gets e times rarer."""
        staying_bad = (1 - self.success) + self.success * max(self.memory, 0)
        waits = [staying_bad, 1 - self.harvest_rate * self.success if self.battery else 0]
        return sum(-1 / math.log(each) for each in waits if each > 0)

    def mean_packet_age(self) -> float:
        ages = np.arange(1.0, len(self.arrivals) + 1)
        ages[-1] += 1 / self.arrivals[-1] - 1
        return float(np.average(ages, weights=slots_at_each_age(self.arrivals)))

    def threshold(self, price: float) -> float:
        """About the AoI at which a fresh packet is worth ``price``."""
        if self.deadline:
            return float(self.deadline)
        return (price * (1 + 1 / self.power) / self.success) ** (1 / (self.power + 1))

    def price(self, threshold: float) -> float:
        """The inverse of ``threshold``."""
        if self.deadline:
            return self.success * min(threshold, self.deadline)
        return self.success * threshold ** (self.power + 1) / (1 + 1 / self.power)


def have_locked_cycles(terminals: Iterable[Terminal]) -> bool:
    """Whether two of their periods share a factor, so that how they line up never changes."""
    periods = [period for terminal in terminals for period in terminal.cycles]
    return math.lcm(*periods) < math.prod(periods)


def locked_cycles_error(what: str) -> UnsupportedError:
    return UnsupportedError(
        "Two cycles of this scenario never drift apart, as a period and a channel that alternates "
        f"do. So its chain has several closed classes, and the {what} depends on the phases that "
        "an episode starts with. Give a jitter, or an outage_length above 1."
    )


def require_described(scenario: Scenario, who: str) -> None:
    scenario.require_only(DESCRIBED, who, "Leave that field out.")


def terminals_of(scenario: Scenario) -> tuple[list[Terminal], np.ndarray]:
    """The terminals that differ, and which of them each terminal is."""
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
    distinct: dict[tuple, tuple[int, Terminal]] = {}
    kinds = [  # Equal tables are one object, which spares hashing a long one many times.
        distinct.setdefault((id(table), own), (len(distinct), Terminal(table, *own)))[0]
        for table, own in zip(tables, rest, strict=True)
    ]
    return [terminal for _, terminal in distinct.values()], np.array(kinds)
