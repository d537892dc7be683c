"""What is known of a terminal's packets: its *age state*, which decides the slot's cost.

**Packets seen.** The state is (a, d). A delivery sets d to 0, and the AoI a + d is charged. Then a
packet arrives with a probability that depends on a, and the state becomes (1, d + a). Otherwise it
becomes (a + 1, d).

**Packets hidden.** The state is the age c that the last delivered packet had then, and the slots k
since. The AoI is c + k. A delivery finds either no new packet, and the state becomes (c + k, 0), or
a new one of some age j <= k, and it becomes (j, 0). Then the AoI is charged, and k grows by 1.

The truncation only ever lowers the cost: an age stops growing, or an arrival or a delivery is given
for free. Where far ages are thinned out, an age x between two that have states goes to one of them
at random, in a way that keeps the mean of x^n. Here n is the cost's power, or 1 if that is more.
Each later cost (x + t)^power is concave in x^n, and so is the least mean of their sum. By Jensen's
inequality that too errs low.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np
from scipy import sparse

from aoi_agents.mdp.components.component import (
    Component,
    moves_to,
    rounded_at_random,
    thinning_ages,
    without_negligible,
)
from aoi_agents.mdp.sparse_rows import either
from aoi_agents.mdp.terminal import TerminalClass
from aoi_agents.mdp.truncation import Truncation, longest_gap
from aoi_gym.stages.slot import ARRIVAL, EVENTS
from aoi_gym.stages.traffic import slots_at_each_age, survival
from aoi_gym.terminals import RandomStep

CostOfAoI = Callable[[np.ndarray], np.ndarray]


def _axes(terminal: TerminalClass, truncation: Truncation) -> tuple[int, np.ndarray]:
    """Return how many values a or k takes, and the values of d or c."""
    gap, phases = longest_gap(terminal, truncation.tail_probability), len(terminal.arrivals)
    _, dense, cap, growth = truncation
    if terminal.sees_packets:
        if terminal.deadline:  # Past it, one AoI is as bad as another.
            return gap, np.arange(terminal.deadline + 1.0)
        return gap, thinning_ages(0, dense, cap, growth)
    if terminal.deadline:  # Unless arrivals are memoryless, k tells of the next one long after.
        last_slot = terminal.deadline + 1 + (dense if phases > 1 else 0)
        return last_slot + 1, np.arange(1.0, max(terminal.deadline + 1, phases) + 1)
    every_age = min(gap, max(phases, dense if truncation.is_dense else dense // 2))
    return dense + 1, thinning_ages(1, every_age, gap, growth)


def count_states(terminal: TerminalClass, truncation: Truncation) -> float:
    """Count them without making them."""
    if max(terminal.deadline, truncation.dense) > 1e7:
        return math.inf
    slots, ages = _axes(terminal, truncation)
    return float(slots) * len(ages)


def count_new_packet_outcomes(terminal: TerminalClass, truncation: Truncation) -> float:
    """Bound the entries of ``_new_packets``, which can far outnumber the states."""
    if terminal.sees_packets or math.isinf(count_states(terminal, truncation)):
        return 0
    slots, ages = _axes(terminal, truncation)
    return float(slots) * (min(len(terminal.arrivals), len(ages)) * len(ages) + slots)


def component(terminal: TerminalClass, truncation: Truncation, cost_of: CostOfAoI) -> Component:
    return (_seen if terminal.sees_packets else _hidden)(terminal, truncation, cost_of)


def _by_rising_aoi(
    aoi: np.ndarray, is_kept: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Number a table's kept cells. Return each one's row and column, and the numbers' table."""
    cells = np.flatnonzero(is_kept)
    cells = cells[np.argsort(aoi.ravel()[cells], kind="stable")]
    numbers = np.full(aoi.shape, -1, np.int32)
    numbers.flat[cells] = np.arange(len(cells))
    rows, columns = np.divmod(cells, aoi.shape[1])
    return rows, columns, numbers


def _to_ages(terminal: TerminalClass, wanted: np.ndarray, ages: np.ndarray) -> sparse.csr_array:
    """Round each wanted age to those that have states, keeping the mean of x^n."""
    power = max(terminal.power, 1.0)
    return rounded_at_random(np.asarray(wanted, np.float64) ** power, ages**power)


def _in_row(to_ages: sparse.csr_array, numbers: np.ndarray, width: int) -> sparse.csr_array:
    """Turn moves to ages into moves to the states of one row, which have these ``numbers``."""
    parts = (to_ages.data, numbers[to_ages.indices], to_ages.indptr)
    return sparse.csr_array(parts, (to_ages.shape[0], width))


def _start(terminal: TerminalClass, states_by_phase: np.ndarray, count: int) -> np.ndarray:
    """Nothing is waiting, and the traffic is in its long-run distribution."""
    slots = slots_at_each_age(terminal.arrivals)
    return np.bincount(states_by_phase[: len(slots)], slots / slots.sum(), count)


def _seen(terminal: TerminalClass, truncation: Truncation, cost_of: CostOfAoI) -> Component:
    longest, gains = _axes(terminal, truncation)
    aoi_cap = gains[-1] + 1 if terminal.deadline or truncation.is_dense else np.inf
    aoi = np.arange(1, longest + 1)[:, None] + gains
    row, column, number = _by_rising_aoi(aoi, (aoi <= aoi_cap) | (gains == 0))
    a, d, count = row + 1.0, gains[column], len(row)

    arrives = np.take(terminal.arrivals, row, mode="clip")
    arrives[a == longest] = 1.0
    renewed = _in_row(_to_ages(terminal, d + a, gains), number[0], count)
    # At the AoI's cap, d falls as a grows. All ages have states then, so d is its own column.
    kept = np.clip(aoi_cap - (a + 1), 0, column).astype(np.int64)
    older = moves_to(number[np.minimum(row + 1, longest - 1), kept], count)
    return Component(
        columns={"d": d, "a": a},
        start=_start(terminal, number[:, 0], count),
        if_delivered=moves_to(number[row, 0], count),
        if_lost=moves_to(np.arange(count), count),
        step=either(EVENTS[ARRIVAL], arrives, renewed, older),
        cost=cost_of(a + d),
    )


def _new_packets(
    terminal: TerminalClass, phases: np.ndarray, slots: int, ages: np.ndarray
) -> tuple[np.ndarray, sparse.csr_array]:
    """Work out what a delivery finds k slots after the last, whose packet had one of ``phases``.

    Return the probability ``[phase, k]`` that no packet has come, and else the distribution of the
    newest one's age, in the row ``phase * slots + k``. That age is j if a packet came j - 1 slots
    ago, and the gap after it is at least j long.
    """
    from scipy.linalg import toeplitz
    from scipy.signal import lfilter

    table = np.array(terminal.arrivals + terminal.arrivals[-1:] * slots)
    gap_is_at_least = survival(tuple(table[:slots]))
    rounded = _to_ages(terminal, np.arange(1, slots + 1), ages)
    lasts_to_age = sparse.diags_array(gap_is_at_least) @ rounded
    none_came, newest = np.empty((len(phases), slots)), []
    for number, phase in enumerate(phases):
        probabilities = table[phase - 1 :][:slots]
        none_came[number] = survival(tuple(probabilities))
        # The renewal equation: an arrival is the first since the delivery, or ends a later gap.
        first = np.r_[0, none_came[number] * probabilities][:slots]
        arrives = lfilter([1], np.r_[1, -gap_is_at_least * table[:slots]], first)
        found = toeplitz(arrives, np.zeros(slots)) @ lasts_to_age
        found /= np.maximum(found.sum(axis=1, keepdims=True), 1e-300)
        newest.append(without_negligible(sparse.csr_array(found)))
    return none_came, sparse.vstack(newest, "csr")


def is_delivered_for_free(terminal: TerminalClass, columns: Mapping[str, np.ndarray]) -> np.ndarray:
    """Mark the states at the largest k, where the truncation gives a delivery to end the wait."""
    if terminal.sees_packets or terminal.deadline:
        return np.zeros(len(next(iter(columns.values()))), bool)
    return columns["since_delivery"] == columns["since_delivery"].max()


def _hidden(terminal: TerminalClass, truncation: Truncation, cost_of: CostOfAoI) -> Component:
    """Many states can find the same new packets, so each distribution of those is an afterstate."""
    slots, ages = _axes(terminal, truncation)
    aoi = np.arange(slots)[:, None] + ages
    k, column, number = _by_rising_aoi(aoi, np.ones(aoi.shape, bool))
    c, count = ages[column], len(k)

    phases, phase_of = np.unique(np.minimum(ages, len(terminal.arrivals)), return_inverse=True)
    none_came, newest = _new_packets(terminal, phases.astype(int), slots, ages)
    afterstates = count + newest.shape[0]
    if_delivered = either(
        "",
        1 - none_came[phase_of[column], k],
        moves_to(count + phase_of[column] * slots + k, afterstates),
        _in_row(_to_ages(terminal, c + k, ages), number[0], afterstates),
    ).matrix

    older = moves_to(number[np.minimum(k + 1, slots - 1), column], count)
    step = sparse.vstack([older, _in_row(newest, number[1], count)], "csr")
    columns = {"delivered_age": c, "since_delivery": 1.0 * k}
    if (is_last := 1.0 * is_delivered_for_free(terminal, columns)).any():
        for_free = (sparse.diags_array(is_last) @ if_delivered) @ step
        step = sparse.vstack([either("", is_last, for_free, older).matrix, step[count:]], "csr")
    return Component(
        columns=columns,
        start=_start(terminal, number[0], count),
        if_delivered=if_delivered,
        if_lost=moves_to(np.arange(count), afterstates),
        step=RandomStep(step),
        cost=np.r_[cost_of(c + k), newest @ cost_of(ages)],
    )
