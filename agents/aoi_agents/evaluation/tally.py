"""Statistics of a run, in memory that does not grow with it.

Between deliveries a terminal's AoI rises by one a slot, in a *ramp*. A ramp from the age x to just
below y adds ``(y (y - 1) - x (x - 1)) / 2`` to the sum of the AoI, and one slot to each age in
between. So only the two ends of each ramp are recorded. That gives exact sums and an exact
distribution, for no work per terminal and slot.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from aoi_agents.evaluation.control_variates import (
    Controls,
    find_cells,
    note_innovations,
    note_senders,
    note_value,
)
from aoi_gym import Scenario
from aoi_gym.jit.compiler import inlined, kernel
from aoi_gym.stages.cost import AOI, COST
from aoi_gym.stages.dynamics import Model, end_slot, transmit
from aoi_gym.stages.energy import Energy
from aoi_gym.stages.slot import (
    DELIVERY,
    IDLE,
    INNOVATION_ROWS,
    OUTCOME,
    SENDER,
    Slot,
    unsigned_range,
)
from aoi_gym.stages.spending import Spending

# Ages below 2^11 have a bin each. Above that every doubling has 2^10 bins, so a percentile is right
# to 0.1%. They reach 2^53, up to which a float holds every whole number.
_BITS = 10
_BINS = (54 - _BITS) << _BITS

# Entries of ``Tally.events``. The first four count outcomes.
NEWS, PEAKS, WAITING = 4, 5, 6
FIRST_INNOVATION = 2  # the row of ``Window.block_sums`` after the cost and the AoI
DISTRIBUTION_POINTS = 48  # that a score keeps


class Tally(NamedTuple):
    """Whole numbers only, so that sums over envs are the same in any order."""

    events: np.ndarray
    area: np.ndarray  # [terminal] twice the sum of its AoI
    ramps: np.ndarray  # [bin] how many end there, less how many start
    past_first: np.ndarray  # [bin] the same sum, of their ages less the bin's first age
    outcomes: np.ndarray  # [outcome] how often each was drawn, where terminals follow a model


class Window(NamedTuple):
    """The slots that each env scores, and what they cost."""

    clock: np.ndarray  # [1] the next slot
    spans: np.ndarray  # [3, 2] the least and the greatest of each edge
    edges: np.ndarray  # [3, env] where the scored slots begin, their middle, and their end
    is_open: np.ndarray  # [env] 1 if this slot is scored, and else 0
    charged: np.ndarray  # [cost or AoI, half, env]
    last_aoi: np.ndarray  # [terminal, env] at the end; of a model, its slots at a cap, unserved
    energy_drawn: np.ndarray  # [terminal, env] a battery's level at the start less that at the end
    energy_used: np.ndarray  # [terminal, env] where the scenario counts it
    block_length: int  # in slots
    block_sums: np.ndarray  # [block, cost or AoI or innovation, env] from the start to its end


def new_window(
    begins: np.ndarray, lengths: np.ndarray, terminals: int, blocks: int = 0, block_length: int = 1
) -> Window:
    """Make the window in which env i scores ``lengths[i]`` slots from slot ``begins[i]``."""
    edges = np.array([begins, begins + lengths // 2, begins + lengths], np.int64)
    spans = np.c_[edges.min(axis=1), edges.max(axis=1)]
    return Window(
        np.zeros(1, np.int64),
        spans,
        edges,
        np.zeros(len(begins)),
        np.zeros((2, 2, len(begins))),
        np.zeros((terminals, len(begins))),
        np.zeros((terminals, len(begins))),
        np.zeros((terminals, len(begins))),
        block_length,
        np.zeros((blocks, FIRST_INNOVATION + INNOVATION_ROWS, len(begins))),
    )


def new_tally(scenario: Scenario) -> Tally:
    count = scenario.model_stack.first_outcome[-1] if scenario.terminal_model else 0
    outcomes = np.zeros(count, np.int64)
    ramps, area = np.zeros(_BINS, np.int64), np.zeros(scenario.n_terminals)
    return Tally(np.zeros(WAITING + 1), area, ramps, np.zeros(_BINS), outcomes)


def combined(tallies: list[Tally]) -> Tally:
    return Tally(*(functools.reduce(np.add, parts) for parts in zip(*tallies, strict=True)))


@inlined
def _mark(tally: Tally, age: float, sign: int) -> float:
    """Record that a ramp starts at ``age`` (sign -1), or stops just below it (sign 1).

    Returns what that adds to the terminal's ``area``.
    """
    position = int(age)
    if position >= 2 << _BITS:
        shift = 1  # A call of frexp here would slow the common case, by what it must save.
        while position >> shift >= 2 << _BITS:
            shift += 1
        past_first = position & ((1 << shift) - 1)
        position = (shift << _BITS) + (position >> shift)
        tally.past_first[position] += sign * past_first
    tally.ramps[np.uint64(position)] += sign
    return sign * age * (age - 1.0)


@kernel
def _mark_env(tally: Tally, slot: Slot, env_index: int, sign: int) -> None:
    """Start every terminal's ramp when scoring starts, or stop it when scoring stops."""
    for n in range(len(slot.a)):
        tally.area[n] += _mark(tally, slot.a[n, env_index] + slot.d[n, env_index], sign)


@kernel
def _is_anyone_waiting(slot: Slot, env_index: int) -> bool:
    """Whether a terminal that does not transmit has something new."""
    for n in range(len(slot.d)):
        if slot.d[n, env_index] > 0:
            is_sending = False
            for k in range(len(slot.feedback)):
                is_sending |= slot.feedback[k, SENDER, env_index] == n
            if not is_sending:
                return True
    return False


@kernel
def _count_channel(slot: Slot, k: int, tally: Tally, is_open: np.ndarray) -> None:
    """Count a channel's outcome in each env. A useful delivery ends a ramp and starts one."""
    outcomes, senders = slot.feedback[k, OUTCOME], slot.feedback[k, SENDER]
    news, peaks = 0, 0.0
    for i in unsigned_range(0, len(outcomes)):
        if not is_open[i]:
            continue
        outcome, sender = np.uint64(outcomes[i]), np.uint64(senders[i])
        if outcome == DELIVERY and slot.d[sender, i] > 0:
            a, aoi = slot.a[sender, i], slot.a[sender, i] + slot.d[sender, i]
            tally.area[sender] += _mark(tally, aoi, 1) + _mark(tally, a, -1)
            news, peaks = news + 1, peaks + aoi - 1.0
        else:
            tally.events[outcome] += 1
            if outcome == IDLE:
                tally.events[WAITING] += _is_anyone_waiting(slot, i)
    tally.events[DELIVERY] += news
    tally.events[NEWS] += news
    tally.events[PEAKS] += peaks


@kernel
def _note_energy(energy: Energy | None, window: Window, env_index: int, sign: float) -> None:
    if energy is not None:
        for n in range(len(energy.level)):
            window.energy_drawn[n, env_index] += sign * energy.level[n, env_index]


@kernel
def _open(
    slot: Slot, energy: Energy | None, tally: Tally, window: Window, controls: Controls | None
) -> None:
    """Start scoring in the envs whose window begins in this slot."""
    for i in unsigned_range(0, len(window.is_open)):
        if window.clock[0] == window.edges[0, i] < window.edges[2, i]:
            window.is_open[i] = 1.0
            _mark_env(tally, slot, i, -1)
            note_value(controls, i, -1.0)
            _note_energy(energy, window, i, 1.0)


@kernel
def _close(
    slot: Slot, energy: Energy | None, tally: Tally, window: Window, controls: Controls | None
) -> None:
    """Stop scoring in the envs whose window has just ended."""
    for i in unsigned_range(0, len(window.is_open)):
        if window.clock[0] == window.edges[2, i]:
            window.is_open[i] = 0.0
            _mark_env(tally, slot, i, 1)
            note_value(controls, i, 1.0)
            _note_energy(energy, window, i, -1.0)
            for n in range(len(slot.a)):
                window.last_aoi[n, i] = slot.a[n, i] + slot.d[n, i]


@kernel
def charge_window(window: Window, charged: np.ndarray) -> None:
    """Add the slot's cost and AoI to the first or the second half of each open window."""
    now, middle = window.clock[0], window.edges[1]
    for row in (COST, AOI):
        early, late = window.charged[row, 0], window.charged[row, 1]
        for i in unsigned_range(0, len(middle)):
            counted = charged[row, i] * window.is_open[i]
            early[i] += counted if now < middle[i] else 0.0
            late[i] += 0.0 if now < middle[i] else counted


@kernel
def count_energy(spending: Spending | None, window: Window) -> None:
    if spending is not None:
        for n in range(len(spending.used)):
            total, used = window.energy_used[n], spending.used[n]
            for i in unsigned_range(0, len(total)):
                total[i] += used[i] * window.is_open[i]


@kernel
def end_blocks(window: Window, controls: Any) -> None:
    """Note the running sums where a *block* ends. ``intervals`` compares blocks across envs."""
    for i in range(len(window.is_open)):
        blocks, beyond = divmod(window.clock[0] + 1 - window.edges[0, i], window.block_length)
        if beyond == 0 and 0 < blocks <= len(window.block_sums):
            sums = window.block_sums[blocks - 1]
            for row in (COST, AOI):
                sums[row, i] = window.charged[row, 0, i] + window.charged[row, 1, i]
            if controls is not None:
                for row in range(INNOVATION_ROWS):
                    sums[FIRST_INNOVATION + row, i] = controls.sums[row, i]


@kernel
def tallied_slot(parts: tuple[Model, np.ndarray, Tally, Window, Controls | None]) -> None:
    """Play a slot in every env, and count it in those whose window is open."""
    model, actions, tally, window, controls = parts
    slot, now, count = model.slot, window.clock[0], actions.shape[1]
    has_begun = now >= window.spans[0, 0]
    if has_begun:
        find_cells(controls)
        if now <= window.spans[0, 1]:
            _open(slot, model.energy, tally, window, controls)
    transmit(model, actions, 0, count)
    if has_begun:
        for k in range(len(slot.feedback)):
            _count_channel(slot, k, tally, window.is_open)
        note_senders(controls, slot, window.is_open)
    end_slot(model, 0, count)
    if has_begun:
        note_innovations(controls, window.is_open)
        charge_window(window, model.charges.charged)
        count_energy(model.spending, window)
        if len(window.block_sums):
            end_blocks(window, controls)
    window.clock[0] = now + 1
    if now + 1 >= window.spans[2, 0]:
        find_cells(controls)  # so that the last value is of a slot's start too
        _close(slot, model.energy, tally, window, controls)


def survival(tally: Tally) -> tuple[np.ndarray, np.ndarray]:
    """Return ages from 1 up, and the share of terminal-slots with at least that AoI, down to 0."""
    last_used = np.flatnonzero(np.logical_or(tally.ramps, tally.past_first))[-1]
    position = np.arange(_BINS)[1 : last_used + 2]
    shift = np.maximum((position >> _BITS) - 1, 0)
    ages = ((position - (shift << _BITS)) << shift).astype(np.float64)
    counts, beyond = tally.ramps[position], tally.past_first[position]
    number, total = (np.cumsum(each[::-1])[::-1] for each in (counts, counts * ages + beyond))
    at_least = total - ages * number
    used = np.count_nonzero(at_least > 0) + 1
    return ages[:used], at_least[:used] / at_least[0]
