"""Energy harvesting: a transmission uses a unit, and a terminal that has none stays silent.

    level' = min(battery, level - used + harvested)

A terminal without a battery is given one unit that comes back in every slot, which is the same.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.jit.compiler import kernel
from aoi_gym.stages.access import Contention, Schedule, has_transmitted, timer_of
from aoi_gym.stages.fields import Draft, Field, filled, is_list
from aoi_gym.stages.slot import (
    HARVEST,
    NOBODY,
    OUTCOME,
    SENDER,
    WAIT,
    Column,
    Innovations,
    Slot,
    happens,
    unsigned_range,
)
from aoi_gym.support.errors import probability, whole_number
from aoi_gym.support.rng import HARVESTS, skip, substream, uniform

MAX_BATTERY = 1_000_000

FIELDS = {
    "harvest_rate": Field(probability),
    "battery": Field(functools.partial(whole_number, low=1, high=MAX_BATTERY)),
}


def check(fields: Draft) -> None:
    pairs = [("battery", "harvest_rate"), ("harvest_rate", "battery")]
    for name, other in sorted(pairs, key=lambda pair: is_list(fields.given[pair[0]])):
        fits = [each is not None for each in fields[other]]
        fields.restrict(name, fits, f"it has no {other}. Give both, or neither.")


class Energy(NamedTuple):
    harvest_rate: np.ndarray  # [terminal]
    capacity: np.ndarray  # [terminal]
    level: np.ndarray  # [terminal, env]
    stream: np.ndarray  # [env]


def build(scenario: Any, count: int) -> dict[str, Any]:
    if not scenario.battery:
        return {}
    terminals = scenario.n_terminals
    rate = filled(scenario.harvest_rate, 1, terminals)
    capacity = filled(scenario.battery, 1, terminals)
    return {
        "energy": Energy(rate, capacity, np.zeros((terminals, count)), np.zeros(count, np.uint64))
    }


def columns(energy: Energy | None) -> list[Column]:
    return [] if energy is None else [Column("battery", 0, energy.capacity.max(), energy.level)]


@kernel
def reset_battery(energy: Energy | None, env_index: int, episode: np.uint64) -> None:
    if energy is not None:
        energy.stream[env_index] = substream(episode, HARVESTS)
        for n in range(len(energy.level)):
            energy.level[n, env_index] = energy.capacity[n]


@kernel
def silence_the_empty(
    energy: Energy | None,
    schedule: Schedule | None,
    contention: Contention | None,
    actions: np.ndarray,
    first: int,
    last: int,
) -> None:
    if energy is None:
        return
    for row in range(len(actions)):
        for i in unsigned_range(first, last):
            if schedule is not None:  # noqa: SIM102 (Numba drops a stage only on a plain test)
                if actions[row, i] != schedule.nobody and energy.level[actions[row, i], i] == 0:
                    actions[row, i] = schedule.nobody
            if contention is not None:  # noqa: SIM102
                if energy.level[row, i] == 0:
                    actions[row, i] = timer_of(contention, contention.minislots)


@kernel
def spend_and_harvest(
    energy: Energy | None,
    contention: Contention | None,
    slot: Slot,
    innovations: Innovations,
    actions: np.ndarray,
    first: int,
    last: int,
) -> None:
    if energy is None:
        return
    if contention is None:
        for k in range(len(slot.feedback)):
            for i in unsigned_range(first, last):
                sender = slot.feedback[k, SENDER, i]
                if sender != NOBODY:
                    energy.level[sender, i] -= 1.0
    else:
        outcome, wait = slot.feedback[0, OUTCOME], slot.feedback[0, WAIT]
        for n in range(len(actions)):
            for i in unsigned_range(first, last):
                used = has_transmitted(timer_of(contention, actions[n, i]), outcome[i], wait[i])
                energy.level[n, i] -= used
    for n in range(len(energy.level)):
        level, rate, capacity = energy.level[n], energy.harvest_rate[n], energy.capacity[n]
        for i in unsigned_range(first, last):
            harvests = happens(uniform(energy.stream[i], n), rate, innovations, HARVEST, n, i)
            level[i] = min(capacity, level[i] + harvests)
    for i in unsigned_range(first, last):
        energy.stream[i] = skip(energy.stream[i], len(energy.level))
