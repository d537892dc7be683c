"""One terminal as a Markov decision process. The bound, the indices and the solver all read this.

A state is a *node*, which says what is known of the packets, and a *side*, which says what is known
of the channel and the battery. A slot goes so:

1. If the terminal sends, it is delivered with its side's ``chance``. That moves the node by
   ``delivery`` and the side to ``if_delivered``. A loss moves the side to ``if_lost``.
2. The node's AoI is charged.
3. The node moves by ``step`` and the side by ``drift``, independently.

Nodes form a table. With packets seen its rows are ``a`` and its columns ``d``. With packets hidden
its rows are the slots since the last delivery, and its columns the age of what was delivered.

Ages have no end, so a ``Reach`` cuts them off, in ways that can only lower the cost: they stop
growing, or an arrival or a delivery is given. Far columns are sparse, and an age x between two goes
to one of them at random, in a way that keeps the mean of x^k, where k is the cost's power or at
least 1. Each later cost (x + t)^power is concave in x^k, and so is the least mean of their sum. By
Jensen's inequality, that too errs low.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from aoi_agents.theory.terminal import Terminal
from aoi_gym.model.cost import penalty
from aoi_gym.model.traffic import survival

_NEGLIGIBLE = 1e-13  # of a move's chance


class Reach(NamedTuple):
    e_folds: float  # A gap, or a channel's memory, is followed until it weighs e to minus this.
    dense: int  # Every age up to here has a column.
    growth: float  # of the ages after that; 1 for none, and then the AoI stops at ``dense``


class TerminalMDP(NamedTuple):
    terminal: Terminal
    columns: np.ndarray  # the age that each stands for
    aoi: np.ndarray  # [node]
    step: sparse.csr_array
    delivery: sparse.csr_array
    beliefs: np.ndarray  # the chances of a good channel; a side is level * len(beliefs) + belief
    chance: np.ndarray  # [side]
    if_delivered: np.ndarray  # [side], or -1 where it cannot send
    if_lost: np.ndarray  # [side]
    drift: sparse.csr_array

    @property
    def cost(self) -> np.ndarray:
        return penalty(self.aoi, self.terminal.power, self.terminal.deadline)

    @property
    def rows(self) -> int:
        return len(self.aoi) // len(self.columns)


def _shared_out(values: np.ndarray, points: np.ndarray) -> sparse.csr_array:
    """A row for each value, which goes to the two ``points`` around it, keeping its mean."""
    place = np.interp(np.ravel(values), points, np.arange(len(points)))
    low = place.astype(np.int64)
    both = np.c_[low, np.minimum(low + 1, len(points) - 1)].ravel()
    shares = np.c_[low + 1 - place, place - low].ravel()
    matrix = sparse.csr_array(
        (shares, both, np.arange(0, len(both) + 1, 2)), (len(low), len(points))
    )
    return _tidy(matrix)


def _to_columns(terminal: Terminal, ages: np.ndarray, columns: np.ndarray) -> sparse.csr_array:
    power = max(terminal.power, 1.0)
    return _shared_out(np.asarray(ages, np.float64) ** power, columns**power)


def _tidy(matrix: sparse.sparray) -> sparse.csr_array:
    tidy = sparse.csr_array(matrix)
    tidy.data[tidy.data < _NEGLIGIBLE] = 0
    tidy.eliminate_zeros()
    return tidy


def _into_row(moves: sparse.csr_array, row: np.ndarray | int, rows: int) -> sparse.csr_array:
    """Moves to columns, as moves to those columns' nodes in ``row``."""
    width, counts = moves.shape[1], np.diff(moves.indptr)
    nodes = moves.indices + width * np.repeat(np.broadcast_to(np.ravel(row), len(counts)), counts)
    return sparse.csr_array((moves.data, nodes, moves.indptr), (moves.shape[0], rows * width))


def _weighted(chances: np.ndarray, moves: sparse.csr_array) -> sparse.csr_array:
    return sparse.diags_array(np.ravel(chances)) @ moves


def _longest_gap(terminal: Terminal, reach: Reach) -> int:
    table = terminal.arrivals
    tail = math.ceil(reach.e_folds / -math.log1p(-table[-1])) if table[-1] < 1 else 0
    return len(table) + tail


def _ages(first: int, dense: int, top: float, growth: float) -> np.ndarray:
    steps = math.ceil(math.log(max(top / dense, 1), growth)) if growth > 1 else 0
    far = np.ceil(dense * growth ** np.arange(1.0, steps + 1))
    return np.unique(np.append(np.arange(first, dense + 1.0), far))


def _layout(terminal: Terminal, reach: Reach) -> tuple[int, np.ndarray]:
    """The number of rows, and the columns' ages."""
    gap, memory, deadline = _longest_gap(terminal, reach), len(terminal.arrivals), terminal.deadline
    if terminal.sees_packets:
        if deadline:  # Past it, one AoI is as bad as another.
            return gap, np.arange(deadline + 1.0)
        return gap, _ages(0, reach.dense, gap + 3 * reach.dense, reach.growth)
    if deadline:
        settling = 0 if memory == 1 else reach.dense
        return deadline + 2 + settling, np.arange(1.0, max(deadline + 1, memory) + 1)
    dense = min(gap, max(memory, reach.dense if reach.growth == 1 else reach.dense // 2))
    return reach.dense + 1, _ages(1, dense, gap, reach.growth)


def _beliefs(terminal: Terminal, reach: Reach) -> np.ndarray:
    p, memory = terminal.success, terminal.memory
    if terminal.sees_channel and p < 1:
        return np.array([0.0, 1.0])
    if not memory:
        return np.array([p])
    # What is lost by forgetting is of the order of the square of what is left of the memory.
    steps = (
        reach.e_folds / (3 if reach.growth > 1 else 2) / -math.log(abs(memory))
        if abs(memory) < 1
        else 1
    )
    since = _ages(0, math.ceil(min(steps, 24) if reach.growth > 1 else steps), steps, 1.15)
    fading = memory ** since.astype(np.int64)
    return np.unique(np.clip(np.r_[p, p + (1 - p) * fading, p - p * fading], 0, 1).round(12))


def size_of(terminal: Terminal, reach: Reach) -> float:
    """About how many numbers ``describe`` and a solver hold, without making any."""
    is_vast = max(terminal.deadline, reach.dense) > 1e7 or terminal.memory > 1 - 1e-6
    if is_vast:
        return math.inf
    rows, columns = _layout(terminal, reach)
    sides = len(_beliefs(terminal, reach)) * (terminal.battery + 1)
    moves = 0 if terminal.sees_packets else len(columns) / 4
    return float(rows) * len(columns) * (sides + moves + 1)


def _seen_packets(terminal: Terminal, reach: Reach) -> tuple:
    rows, columns = _layout(terminal, reach)
    a, d = np.meshgrid(np.arange(1, rows + 1), columns, indexing="ij")
    arrives = np.array(terminal.arrivals)[np.minimum(a, len(terminal.arrivals)) - 1]
    arrives[-1] = 1.0
    cap = terminal.deadline + 1 if terminal.deadline else np.inf
    cap = reach.dense + 1 if reach.growth == 1 and not terminal.deadline else cap
    renewed = _into_row(_to_columns(terminal, np.minimum(d + a, cap - 1), columns), 0, rows)
    kept = _shared_out(np.clip(cap - (a + 1), 0, d), columns)
    older = _into_row(kept, np.minimum(a, rows - 1), rows)
    step = _weighted(arrives, renewed) + _weighted(1 - arrives, older)
    return columns, (a + d).ravel(), step, _into_row(_shared_out(0 * d, columns), a - 1, rows)


def _hidden_packets(terminal: Terminal, reach: Reach) -> tuple:
    from scipy.linalg import toeplitz
    from scipy.signal import lfilter

    rows, columns = _layout(terminal, reach)
    since, known = np.meshgrid(np.arange(rows), columns, indexing="ij")
    table = np.array(terminal.arrivals + terminal.arrivals[-1:] * rows)
    lasting = survival(tuple(table[:rows]))
    to_columns = _weighted(
        lasting, _to_columns(terminal, np.arange(1, rows + 1), columns)
    ).toarray()
    phases = np.minimum(columns, len(terminal.arrivals)).astype(int)
    new, none = np.zeros((*since.shape, len(columns))), np.zeros(since.shape)
    for phase in np.unique(phases):
        chances, own = table[phase - 1 :][:rows], phases == phase
        quiet = survival(tuple(chances))  # that nothing comes in 0, 1, ... slots
        # An arrival is the first since the delivery, or else it ends a gap after another.
        arrives = lfilter([1], np.r_[1, -lasting * table[:rows]], np.r_[0, quiet * chances][:rows])
        new[:, own] = (toeplitz(arrives, np.zeros(rows)) @ to_columns)[:, None]
        none[:, own] = quiet[:, None]
    found = sparse.csr_array(new.reshape(-1, len(columns)))
    found = _tidy(found + _weighted(none, _to_columns(terminal, known + since, columns)))
    step = _into_row(_shared_out(known, columns), np.minimum(since + 1, rows - 1), rows)
    delivery = _into_row(found, 0, rows)
    if not terminal.deadline:  # From the last row it is delivered for free, and cannot rest there.
        is_last = since == rows - 1
        step = _weighted(1.0 - is_last, step) + _weighted(1.0 * is_last, delivery) @ step
    return columns, (known + since).ravel(), step, delivery


def _sides(terminal: Terminal, reach: Reach) -> tuple:
    beliefs, p, rate = _beliefs(terminal, reach), terminal.success, terminal.harvest_rate
    fading = _shared_out(p + (beliefs - p) * terminal.memory, beliefs)
    levels = np.arange(terminal.battery + 1)
    harvest = rate * _shared_out(levels + 1, levels) + (1 - rate) * _shared_out(levels, levels)
    after = np.repeat(levels - 1 if terminal.battery else levels, len(beliefs)) * len(beliefs)
    if_delivered = np.where(after < 0, -1, after + len(beliefs) - 1)
    drift = _tidy(sparse.kron(harvest, fading))
    return beliefs, np.tile(beliefs, len(levels)), if_delivered, np.maximum(after, 0), drift


def describe(terminal: Terminal, reach: Reach) -> TerminalMDP:
    packets = _seen_packets if terminal.sees_packets else _hidden_packets
    columns, aoi, step, delivery = packets(terminal, reach)
    return TerminalMDP(terminal, columns, aoi, _tidy(step), delivery, *_sides(terminal, reach))


def next_means(mdp: TerminalMDP, values: np.ndarray) -> np.ndarray:
    """From ``[node, side]`` after a decision, the mean of ``values`` in the next slot."""
    return (mdp.step @ values) @ mdp.drift.T


def by_action(mdp: TerminalMDP, after: np.ndarray) -> np.ndarray:
    """``[node, side, waits or sends]``: the mean of what holds ``after`` the decision."""
    after = np.broadcast_to(after, (len(mdp.aoi), len(mdp.chance)))
    delivered = (mdp.delivery @ after)[:, mdp.if_delivered]
    sent = mdp.chance * delivered + (1 - mdp.chance) * after[:, mdp.if_lost]
    return np.stack([after, np.where(mdp.if_delivered < 0, after, sent)], axis=-1)
