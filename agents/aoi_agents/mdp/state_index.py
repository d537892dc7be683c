"""The *state index*: finding the entry of a table that belongs to what an agent sees.

A table has an axis for each of an arm's columns. Its first axis is an age that may be thinned out,
and is interpolated. On every other axis the nearest value counts.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from aoi_agents.mdp.terminal import TerminalClass
from aoi_agents.mdp.view import View
from aoi_gym.jit.compiler import inlined
from aoi_gym.terminals import TabularArm

Axes = Mapping[str, np.ndarray]  # the ascending values of each column, the first varying slowest


def grid_of(arm: TabularArm) -> tuple[Axes, np.ndarray]:
    """Return the arm's axes, and the state in each cell of their grid.

    A cell whose AoI is past the cap has no state, and gets the last one on its first axis.
    """
    axes = {name: np.unique(values) for name, values in arm.columns.items()}
    cells = tuple(np.searchsorted(axes[name], values) for name, values in arm.columns.items())
    states = np.full([len(values) for values in axes.values()], -1, np.int32)
    states[cells] = np.arange(arm.n_states)
    for earlier, later in pairwise(states):
        np.copyto(later, earlier, where=later < 0)
    return axes, states


class StateIndex(NamedTuple):
    """The cells of several tables, which lie end to end in one flat array."""

    table_of: np.ndarray  # [terminal]
    first_cell: np.ndarray  # [table]
    strides: np.ndarray  # [table, coordinate] from one cell to the next on that axis
    first_position: (
        np.ndarray
    )  # [table, 2] where each of the two ages' part of ``positions`` begins
    beyond: np.ndarray  # [table, 2] the first age that is past the axis
    positions: np.ndarray  # where each age, from 0 to ``beyond``, falls on its axis
    overrun_rates: np.ndarray  # [table, 2] 1 over the last age, or 0 if passing it does not matter
    borders: np.ndarray  # [table, coordinate, :] halfway between two values, and then infinity


def state_index(
    tables: Sequence[tuple[TerminalClass, Axes]], table_of: np.ndarray, names: Sequence[str]
) -> StateIndex:
    """Index tables for views whose ``coordinates`` have these ``names``."""
    sizes = [math.prod(map(len, axes.values())) for _, axes in tables]
    longest = max(len(axes.get(name, "-")) for _, axes in tables for name in (*names[2:], ""))
    strides = np.zeros((len(tables), len(names)), np.uint64)
    borders = np.full((*strides.shape, 1 << (longest - 1).bit_length()), np.inf)
    positions, overrun_rates = [], []
    for number, (terminal, axes) in enumerate(tables):
        stride_of = dict(
            zip(axes, sizes[number] // np.cumprod([*map(len, axes.values())]), strict=True)
        )
        strides[number] = [stride_of.get(name, 0) for name in names]
        for axis, name in enumerate(names[2:], 2):
            values = axes.get(name, np.zeros(1))
            borders[number, axis, : len(values) - 1] = (values[1:] + values[:-1]) / 2
        ages = [axes[name] for name in names[:2]]
        positions += [np.interp(np.arange(x[-1] + 2), x, np.arange(len(x))) for x in ages]
        if (
            terminal.sees_packets
        ):  # The last a takes a packet to be due, which in a log it need not be.
            positions[-1][-1] = len(ages[1]) // 2
        # Past a deadline all ages are alike, and a seen packet's age does not make it urgent.
        matters = not terminal.deadline, not (terminal.deadline or terminal.sees_packets)
        overrun_rates.append(np.divide(matters, [max(x[-1], 1) for x in ages]))
    lengths = np.array([len(each) for each in positions])
    return StateIndex(
        np.asarray(table_of, np.uint64),
        np.cumsum([0, *sizes[:-1]]).astype(np.uint64),
        strides,
        (np.cumsum(lengths) - lengths).astype(np.uint64).reshape(-1, 2),
        (lengths - 1.0).reshape(-1, 2),
        np.concatenate(positions),
        np.array(overrun_rates),
        borders,
    )


@inlined
def _position(index: StateIndex, table: np.uint64, axis: int, age: float) -> float:
    within = np.uint32(min(max(age, 0.0), index.beyond[table, axis]))
    return index.positions[index.first_position[table, axis] + within]


@inlined
def locate(index: StateIndex, view: View, n: int, i: int) -> tuple[int, int, float, float]:
    """Return a terminal's cell, the next on the first axis, how far between them, and the overrun.

    The *overrun* is how many times older the terminal is than its table reaches, and at least 1.
    """
    table = index.table_of[n]
    first, second = view.coordinates[0][n, i], view.coordinates[1][n, i]
    position, stride = _position(index, table, 0, first), index.strides[table, 0]
    cell = index.first_cell[table] + np.uint32(position) * stride
    cell += np.uint32(_position(index, table, 1, second)) * index.strides[table, 1]
    for axis in range(2, len(view.coordinates)):
        value, nearest, step = view.coordinates[axis][n, i], 0, index.borders.shape[2]
        while step := step >> 1:  # a binary search
            nearest += step * (value > index.borders[table, axis, np.uint64(nearest + step - 1)])
        cell += np.uint64(nearest) * index.strides[table, axis]
    between = position - np.uint32(position)
    overrun = max(
        first * index.overrun_rates[table, 0], second * index.overrun_rates[table, 1], 1.0
    )
    return cell, cell + stride * np.uint64(between > 0), between, overrun
