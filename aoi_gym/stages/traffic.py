"""Traffic: when a terminal gets a new packet.

Bernoulli, bursty and periodic traffic are all renewal processes: the probability of an arrival
depends only on the slots since the last one. ``arrival_table`` gives those probabilities. Where a
table has just two entries, a faster kernel needs no counter and no look-up.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.jit.compiler import kernel
from aoi_gym.stages.fields import Draft, Field, is_list
from aoi_gym.stages.slot import (
    ARRIVAL,
    OBSERVATION_BOUND,
    Column,
    Innovations,
    Slot,
    happens,
    unsigned_range,
)
from aoi_gym.support.errors import InputError, probability, real_number, whole_number
from aoi_gym.support.rng import PHASES, TRAFFIC, skip, substream, uniform

DEFAULT_RATE = 0.3
MAX_PERIOD = 1_000_000
MAX_TABLE = 20_000  # entries of one that is given or fitted
_MAX_TABLES = 2**26  # entries, over all the terminals that differ

ArrivalTable = tuple[float, ...]


def _checked_table(name: str, probabilities: Any) -> ArrivalTable:
    if not is_list(probabilities) or not 1 <= len(probabilities) <= MAX_TABLE:
        raise InputError(
            f"{name} is {probabilities!r:.60}. Give a list for each terminal, of up to "
            f"{MAX_TABLE:,} probabilities."
        )
    table = [real_number(f"An entry of {name}", each, 0, 1) for each in probabilities[:-1]]
    table.append(probability(f"The last entry of {name}", probabilities[-1]))
    return tuple(table[: table.index(1) + 1] if 1 in table else table)


FIELDS = {
    "arrival_rate": Field(probability),
    "burst_length": Field(functools.partial(real_number, low=1)),
    "period": Field(functools.partial(whole_number, low=1, high=MAX_PERIOD)),
    "jitter": Field(lambda name, value: whole_number(name, value, 0, MAX_PERIOD) or None),
    "arrival_table": Field(_checked_table),
}


def check(fields: Draft) -> None:
    periods = fields["period"]
    if sum(2 * period for period in set(periods) if period) > _MAX_TABLES:
        raise InputError(
            "The periods are too many and too long. Use longer slots, or fewer different ones."
        )
    fields.restrict("jitter", [bool(each) for each in periods], "it has no period. Set one.")
    tables, is_fitted = fields["arrival_table"], fields.given["trace"] is not None
    if any(period and table for period, table in zip(periods, tables, strict=True)):
        raise InputError("A terminal has both a period and an arrival_table. Keep one.")
    # A log's own rate and bursts stand beside its table, for agents that know only those.
    by_rate = [is_fitted or not (x or y) for x, y in zip(periods, tables, strict=True)]
    fields.restrict("burst_length", by_rate, "its packets are periodic, or by a table. Keep one.")
    if any(by_rate) and not is_list(fields.given["arrival_rate"]):
        fields.restrict("arrival_rate", by_rate, "")
    implied = functools.cache(_mean_rate)
    for n, (rate, period) in enumerate(zip(fields["arrival_rate"], periods, strict=True)):
        if period:
            _check_period(period, fields["jitter"][n] or 0, rate)
            rate = 1 / period
        elif not by_rate[n]:
            if rate is not None and not math.isclose(rate, implied(tables[n])):
                raise InputError(
                    f"arrival_rate is {rate:g}, but arrival_table sets it. Leave it out."
                )
            rate = implied(tables[n])
        elif rate is None and is_list(fields.given["arrival_rate"]):
            raise InputError(f"Terminal {n} has no arrival_rate and no period. Give one of them.")
        fields["arrival_rate"][n] = rate or DEFAULT_RATE
        _check_burst(fields["arrival_rate"][n], fields["burst_length"][n])


def _mean_rate(table: ArrivalTable) -> float:
    return float(1 / slots_at_each_age(table).sum())


def _check_period(period: int, jitter: int, rate: float | None) -> None:
    if jitter >= period:
        raise InputError(f"jitter is {jitter}, but period is {period}. Give at most {period - 1}.")
    if rate is not None and not math.isclose(rate * period, 1):
        raise InputError(
            f"arrival_rate is {rate:g}, but period {period} means {1 / period:.6g}. Leave it out."
        )


def _shortest_burst(rate: float) -> float:
    """The burst length at which every quiet spell lasts one slot."""
    return rate / (1 - rate)


def _check_burst(rate: float, length: float | None) -> None:
    if length is None:
        return
    if rate == 1:
        raise InputError(
            f"burst_length is {length:g}, but at arrival_rate 1 a burst never ends. "
            "Lower the rate, or leave burst_length out."
        )
    if length < _shortest_burst(rate) * (1 - 1e-9):
        raise InputError(
            f"burst_length {length:g} is impossible at arrival_rate {rate:g}: the gaps between "
            f"bursts would last under a slot. Give at least {_shortest_burst(rate):.6g}, or a "
            f"rate of at most {length / (length + 1):.6g}."
        )


def inherited(fields: dict[str, Any], period: Any) -> dict[str, Any]:
    """What a scenario keeps of its traffic when it is given a new ``period``."""
    if not is_list(period):
        dropped = ("arrival_rate", "burst_length", "arrival_table") if period else ("jitter",)
        return {name: value for name, value in fields.items() if name not in dropped}
    kept = dict(fields)
    for name in ("arrival_rate", "burst_length", "arrival_table", "jitter"):
        if is_list(values := fields.get(name)) and len(values) == len(period):  # type: ignore[arg-type]
            pairs = zip(values, period, strict=True)  # type: ignore[arg-type]
            kept[name] = [x if bool(each) == (name == "jitter") else None for x, each in pairs]
    return kept


def arrival_table(
    rate: float,
    burst: float | None,
    period: int | None,
    jitter: int | None,
    given: ArrivalTable | None,
) -> ArrivalTable:
    """The probability of an arrival 1, 2, ... slots after the last one. The last entry stays."""
    if given:
        return given
    if period:  # The gap is uniform, so each of the values that are left is as likely.
        spread = 2 * (jitter or 0) + 1
        return (0.0,) * (period - (jitter or 0) - 1) + tuple(1 / n for n in range(spread, 0, -1))
    if burst:
        return 1 - 1 / burst, min(1.0, _shortest_burst(rate) / burst)
    return (rate,)


def survival(table: ArrivalTable) -> np.ndarray:
    """The probability that a gap lasts at least 1, 2, ... slots, as far as the table goes."""
    return np.cumprod([1.0, *(1 - np.array(table[:-1]))])


def slots_at_each_age(table: ArrivalTable) -> np.ndarray:
    """The mean slots of a gap that are spent at each entry. Their sum is the mean gap."""
    slots = survival(table)
    slots[-1] /= table[-1]
    return slots


class OnOff(NamedTuple):
    probabilities: np.ndarray  # [2, terminal] after an arrival, and after a slot without one


class Renewal(NamedTuple):
    tables: (
        np.ndarray
    )  # [2, entry] the probabilities, and the cumulative probabilities of the first phase
    ends: np.ndarray  # [2, terminal] the first and the last entry of its table
    since: np.ndarray  # [terminal, env] slots since the last arrival; ``a``, with a buffer

    def set_ages(self, slot: Slot, chosen: np.ndarray) -> None:
        self.since[:, chosen] = slot.a[:, chosen]


def build(scenario: Any, count: int) -> dict[str, Any]:
    if scenario.trace:
        return {}
    if not scenario.has_long_memory:
        return {"on_off": OnOff(np.array(scenario.arrival_chances()))}
    own = scenario.arrival_tables()
    tables = list({id(table): table for table in own}.values())
    firsts = np.cumsum([0, *map(len, tables)])
    place = {id(table): (firsts[k], firsts[k + 1] - 1) for k, table in enumerate(tables)}
    by_rate = (
        not any(each)
        for each in zip(
            *(x or [None] * len(own) for x in (scenario.period, scenario.arrival_table)),
            strict=True,
        )
    )
    starts_fresh = {id(table) for table, is_by_rate in zip(own, by_rate, strict=True) if is_by_rate}
    entries = np.hstack([[each, _first_phase(each, id(each) in starts_fresh)] for each in tables])
    ends = np.array([place[id(table)] for table in own]).T.copy()
    return {"renewal": Renewal(entries, ends, np.ones((scenario.n_terminals, count)))}


def _first_phase(table: ArrivalTable, starts_fresh: bool) -> np.ndarray:
    """A terminal with a period or a table starts in its long-run distribution; any other at 1."""
    slots = slots_at_each_age(table)
    return np.ones(len(table)) if starts_fresh else np.cumsum(slots) / slots.sum()


def columns(renewal: Renewal | None, buffer: bool) -> list[Column]:
    """A dropped packet takes the phase out of ``a``."""
    if renewal is None or buffer:
        return []
    return [Column("since_arrival", 1, OBSERVATION_BOUND, renewal.since)]


@kernel
def draw_phases(renewal: Renewal | None, slot: Slot, env_index: int, episode: np.uint64) -> None:
    if renewal is None:
        return
    stream = substream(episode, PHASES)
    for n in range(len(slot.a)):
        entry, draw = renewal.ends[0, n], uniform(stream, n)
        while entry < renewal.ends[1, n] and renewal.tables[1, entry] <= draw:
            entry += 1
        slot.a[n, env_index] = renewal.since[n, env_index] = entry - renewal.ends[0, n] + 1


@kernel
def draw_on_off(
    on_off: OnOff | None, slot: Slot, innovations: Innovations, first: int, last: int
) -> None:
    if on_off is None:
        return
    traffic = slot.streams[TRAFFIC]
    for n in range(len(slot.a)):
        after_arrival, after_quiet = on_off.probabilities[0, n], on_off.probabilities[1, n]
        a, arrived = slot.a[n], slot.arrived[n]
        for i in unsigned_range(first, last):
            probability = after_arrival if a[i] == 1.0 else after_quiet
            arrived[i] = happens(uniform(traffic[i], n), probability, innovations, ARRIVAL, n, i)
    for i in unsigned_range(first, last):
        traffic[i] = skip(traffic[i], len(slot.a))


@kernel
def draw_renewals(
    renewal: Renewal | None, slot: Slot, innovations: Innovations, first: int, last: int
) -> None:
    if renewal is None:
        return
    traffic, probabilities = slot.streams[TRAFFIC], renewal.tables[0]
    for n in range(len(slot.a)):
        before, end = renewal.ends[0, n] - 1.0, float(renewal.ends[1, n])
        since, arrived = renewal.since[n], slot.arrived[n]
        for i in unsigned_range(first, last):
            probability = probabilities[np.uint64(min(before + since[i], end))]
            comes = happens(uniform(traffic[i], n), probability, innovations, ARRIVAL, n, i)
            arrived[i], since[i] = comes, 1.0 if comes else since[i] + 1.0
    for i in unsigned_range(first, last):
        traffic[i] = skip(traffic[i], len(slot.a))
