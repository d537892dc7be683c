"""Version 2 of the inputs, for extended terminals too. Each one's ages are over a scale of its own.

    scale = 0.6 sqrt(inter-delivery time^2 + packet wait^2),    or 0.6 (deadline + 1)

That is about its mean AoI. So a terminal of a large network, or a heavy one, looks like any other,
and one policy serves them all. Saved weights depend on every constant here, so none may change.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from aoi_agents.learning.inputs.interface import (
    OWN_TRAITS,
    PATIENCE_IN_WAITS,
    Inputs,
    Reading,
    guard_score,
    trait_table,
)
from aoi_agents.mdp.terminal import class_of_each_terminal
from aoi_agents.mdp.time_scales import mean_inter_delivery_times
from aoi_gym import Scenario
from aoi_gym.jit.compiler import inlined, kernel
from aoi_gym.stages.channel import memories
from aoi_gym.stages.cost import penalties_of
from aoi_gym.stages.fields import filled
from aoi_gym.stages.traffic import ArrivalTable

_FIXED = 12  # traits that are inputs as they are
SCALE, PACE, SUCCESS, PATIENCE, MEMORY, BATTERY, POWER, DEADLINE, STRIDE, PHASES = (
    OWN_TRAITS + _FIXED + k for k in range(10)
)
_MOST_PHASES = 64  # of a table of arrivals that the traits hold
_LARGEST_SEEN = 32  # terminals; a larger network is told that it has this many
_FORGOTTEN = 0.01  # of a channel's memory


class _State(NamedTuple):
    """Where packets are hidden, ``a`` is the last delivered one's age then, and ``d`` the rest."""

    a: float
    d: float
    phase: float  # slots since the last arrival that is known of
    good: float  # the probability that the channel is good in this slot
    level: float  # 1 without a battery
    polled: float  # 1 just after the delivery of a hidden packet, whose age is not yet seen


class _Columns(NamedTuple):
    """Where each is in a terminal's row, or -1. The first two are always ages."""

    since_delivery: int
    since_arrival: int
    channel_good: int
    last_result: int
    since_result: int
    battery: int


def age_scales(scenario: Scenario) -> np.ndarray:
    """Return each terminal's scale, in slots."""
    inter_delivery, wait = _waits(scenario)
    deadline = penalties_of(scenario).deadline
    return 0.6 * np.where(deadline > 0, deadline + 1, np.hypot(inter_delivery, wait))


def _waits(scenario: Scenario) -> tuple[np.ndarray, np.ndarray]:
    """Return each terminal's usual wait for a delivery, energy included, and for a packet."""
    harvest = filled(scenario.harvest_rate, 1, scenario.n_terminals) * scenario.success_prob
    inter_delivery = np.maximum(mean_inter_delivery_times(scenario), 1 / harvest)
    return inter_delivery, 1 / scenario.arrival_chances()[1]


def _worths(scenario: Scenario) -> np.ndarray:
    """Return about what each terminal costs over one scale of slots."""
    (power, deadline), scale = penalties_of(scenario), age_scales(scenario)
    return np.array(scenario.weight) * scale * np.where(deadline > 0, 0.4, power * scale**power)


def _by_phase(scenario: Scenario) -> tuple[np.ndarray, np.ndarray]:
    """Tabulate the probability of an arrival and the mean wait for one, as
    ``[terminal, phase, 2]``.

    A long table keeps only every few phases, so also return each terminal's stride.
    """
    tables: list[ArrivalTable] = list(zip(*scenario.arrival_chances(), strict=True))
    if not scenario.trace:  # Of a log, a saved policy keeps only its on-off traffic.
        tables = [terminal.arrivals for terminal in class_of_each_terminal(scenario)]
    phases = max(min(max(map(len, tables)), _MOST_PHASES), 2)
    found = {}
    for table in set(tables):
        waits = [1 / table[-1]]
        for probability in table[-2::-1]:
            waits.append(1 + (1 - probability) * waits[-1])
        stride = -(-(len(table) - 1) // (phases - 1)) or 1
        found[table] = (
            np.c_[table, waits[::-1]].take(stride * np.arange(phases), 0, mode="clip"),
            stride,
        )
    by_phase, strides = zip(*map(found.get, tables), strict=True)
    return np.array(by_phase), np.array(strides)


class ExtendedInputs(Inputs):
    count = 22 + _FIXED

    def traits(self, scenario: Scenario) -> np.ndarray:
        count = scenario.n_terminals
        success, memory = np.array(scenario.success_prob), memories(scenario)
        (inter_delivery, wait), scale, worth = (
            _waits(scenario),
            age_scales(scenario),
            _worths(scenario),
        )
        power, deadline = penalties_of(scenario)
        after_arrival, after_quiet = scenario.arrival_chances()
        battery = filled(scenario.battery, 0, count)
        harvest = filled(scenario.harvest_rate, 0, count)
        # Under a heavy load this is the same for all, since turns go by the root of the weight.
        stake = np.log(worth * success)
        scarcity = wait / np.hypot(inter_delivery, wait)
        by_phase, strides = _by_phase(scenario)
        patience = PATIENCE_IN_WAITS * (
            inter_delivery + wait + filled(scenario.outage_length, 0, count)
        )
        fixed = [
            *(
                stake - stake.mean(),
                scarcity,
                scarcity.mean(),
                np.log(success),
                np.log(success).mean(),
            ),
            *(
                after_quiet,
                after_arrival - after_quiet,
                2 / min(count / scenario.channels, _LARGEST_SEEN),
            ),
            *(memory, np.minimum(harvest * inter_delivery, 4), np.log(power), deadline > 0),
        ]
        # Past its deadline a terminal costs no more, so it may rightly be left.
        own = [scale, 1 / wait, success, np.where(deadline > 0, 1e30, patience), memory, battery]
        own += [power, deadline, strides, *by_phase.reshape(count, -1).T]
        return trait_table(count, worth / worth.mean(), fixed + own)

    def caps(self, scenario: Scenario) -> np.ndarray:
        caps, deadline = super().caps(scenario), penalties_of(scenario).deadline
        if "d" in self.columns:
            caps[deadline > 0, self.columns.index("d")] = deadline[deadline > 0] + 1
        if "since_result" in self.columns:
            lasting = np.log(np.clip(np.abs(memories(scenario)), 1e-9, 1 - 1e-6))
            own = caps[:, self.columns.index("since_result")]
            own[:] = np.where(memories(scenario) < -0.9, own, np.ceil(np.log(_FORGOTTEN) / lasting))
        return caps

    def reward_unit(self, scenario: Scenario) -> float:
        return float(_worths(scenario).mean())

    def read(self, rows: Tensor, traits: Tensor, with_outcomes: bool) -> Reading:
        columns = _Columns(
            *(self.columns.index(x) if x in self.columns else -1 for x in _Columns._fields)
        )
        outcomes = with_outcomes * (1 + (max(columns.last_result, columns.battery) >= 0))
        shapes = (1 + outcomes, len(rows), self.count), (outcomes, len(rows)), len(rows)
        found = [np.empty(shape, np.float32) for shape in shapes]
        _read(columns, *(each.contiguous().cpu().numpy() for each in (rows, traits)), *found)
        return Reading(*(torch.from_numpy(each).to(rows.device) for each in found))


_guard_score = inlined(guard_score)


@inlined
def _state(columns: _Columns, row: np.ndarray, traits: np.ndarray) -> _State:
    """Decode a terminal's row of the observation."""
    a, d, good = 1.0 * row[0], 1.0 * row[1], 1.0 * traits[SUCCESS]
    phase = row[columns.since_arrival] if columns.since_arrival >= 0 else a
    if columns.since_delivery >= 0:
        a = max(a - d, 1.0)
    if columns.channel_good >= 0:
        good = row[columns.channel_good]
    if columns.last_result >= 0 and row[columns.last_result]:
        left = traits[MEMORY] ** int(row[columns.since_result])
        good += ((row[columns.last_result] > 0) - good) * left
    return _State(a, d, phase, good, row[columns.battery] if columns.battery >= 0 else 1.0, 0.0)


@kernel
def _write(state: _State, traits: np.ndarray, out: np.ndarray) -> None:
    """Write the inputs: ages, flags, traffic, the deadline, the channel, energy, and the traits."""
    scale, pace, deadline, battery = traits[SCALE], traits[PACE], traits[DEADLINE], traits[BATTERY]
    oldest = deadline + 1.0 if deadline else math.inf
    a, aoi = min(state.a, oldest), min(state.a + state.d, oldest)
    gain, missed, slack = (aoi - a) / scale, (a - 1) * pace, oldest - aoi
    place = min(PHASES + 2 * math.ceil((state.phase - 1) / traits[STRIDE]), len(traits) - 2)
    probability, wait, charge = traits[place], traits[place + 1], state.level * (battery > 0)
    cost = min(aoi / scale, 6.0) if traits[POWER] == 1 else min(aoi / scale, 6.0) ** traits[POWER]
    ages = (gain - 1, a / scale, aoi / scale - 1, math.log(gain + 0.25), math.log1p(missed))
    flags = (1.0 * (a == 1), 1.0 * (aoi == a), math.exp(-missed), cost / 3)
    traffic = (1.0 * probability - pace, 1.0 * wait * pace - 1, math.exp(1.0 - wait))
    due = (0.0, 0.0, 0.0, 0.0)
    if deadline:
        due = (1.0 * (slack == 0), math.exp(-slack / 1.5), math.exp(-slack / 4), 1.0 * (slack == 1))
    energy = (
        charge / max(battery, 1),
        1.0 * (state.level == 0),
        1.0 * (charge == 1),
        1.0 * (0 < charge == battery),
    )
    own = (*ages, *flags, *traffic, *due, 2 * (state.good - traits[SUCCESS]), *energy, state.polled)
    for k in range(len(own)):
        out[k] = own[k]
    for k in range(_FIXED):
        out[len(own) + k] = traits[OWN_TRAITS + k]


@kernel
def _read(
    columns: _Columns,
    rows: np.ndarray,
    traits: np.ndarray,
    inputs: np.ndarray,
    probabilities: np.ndarray,
    guard: np.ndarray,
) -> None:
    """Write the inputs of each terminal as it is, and as a delivery and a loss would leave it."""
    for n in range(len(rows)):
        own = traits[n]
        a, d, phase, good, level, _ = held = _state(columns, rows[n], own)
        _write(held, own, inputs[0, n])
        guard[n] = _guard_score(d > 0 and level > 0 and good > 0, d, own[PATIENCE])
        left = level - (level > 0 and own[BATTERY] > 0)
        for outcome in range(len(probabilities)):
            is_delivered, is_hidden = outcome == 0, columns.since_delivery >= 0
            probabilities[outcome, n] = (good if is_delivered else 1 - good) * (level > 0)
            known = 1.0 * is_delivered if columns.last_result >= 0 else good
            after = _State(a, d, phase, known, left, 0.0)
            if is_delivered:
                # Of a hidden packet's age a guess will do, since ``polled`` can correct it.
                none_came = (1.0 - own[PACE]) ** d if is_hidden else 1.0
                age = none_came * a + (1 - none_came) / own[PACE]
                after = _State(age, 0.0, phase, known, left, 1.0 * is_hidden)
            _write(after, own, inputs[1 + outcome, n])
