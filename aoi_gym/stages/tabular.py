"""Terminals that follow a ``TerminalModel``. A slot draws one outcome of each terminal's row.

This stage takes the place of the traffic, the channel and the cost of the built-in terminal. Its
kernels read only tables, so a new model compiles nothing.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.jit.compiler import inlined, kernel
from aoi_gym.stages.cost import AOI, COST, Charges
from aoi_gym.stages.fields import Field
from aoi_gym.stages.slot import NOBODY, SENDER, Slot, aligned_zeros, unsigned_range
from aoi_gym.support.errors import UnsupportedError
from aoi_gym.support.rng import TRAFFIC, skip, uniform
from aoi_gym.terminals.model import AOI_FIELD
from aoi_gym.terminals.sources import model_of
from aoi_gym.terminals.stack import ModelStack

FIELDS = {"terminal_model": Field(lambda _, source: model_of(source))}
# The only fields of a scenario that apply beside a model.
FIELDS_BESIDE = (
    *("n_terminals", "terminal_model", "weight", "channels", "energy_price", "energy_budget"),
)
_ONE = np.uint64(1)


def require_mode(scenario: Any, access: str, buffer: bool) -> None:
    if scenario.terminal_model and access != "scheduled":
        raise UnsupportedError(
            f"With a terminal_model access is scheduled, and not {access!r}, since the model does "
            "not say what a collision does to a terminal. Leave access out."
        )
    if scenario.terminal_model and not buffer:
        raise UnsupportedError(
            "buffer is false, but a terminal_model says itself what a terminal keeps. Leave it out."
        )


class Outcomes(NamedTuple):
    """The tables of all classes, end to end. A state's number is that in its own model."""

    starts: np.ndarray  # [action, state among all] the row's first outcome
    ends: np.ndarray  # [action, state among all] its last
    thresholds: np.ndarray  # [outcome] its row's probabilities, summed up to and with its own
    targets: np.ndarray  # [outcome] the next state
    charges: np.ndarray  # [outcome, COST or AOI]
    rows: np.ndarray  # [state among all, column] the observation


class Tabular(NamedTuple):
    outcomes: Outcomes
    offsets: np.ndarray  # [terminal] its first state among all
    start: np.ndarray  # [terminal]
    state: np.ndarray  # [terminal, env]
    drawn: np.ndarray  # [terminal, env] the last slot's outcome


class Choices(NamedTuple):
    """With A actions, terminal n's action u is the *choice* ``n + N (u - 1)``.

    The choice ``N (A - 1)`` is nobody.
    """

    n_actions: np.ndarray  # [terminal]
    taken: np.ndarray  # [channel, env] the action of the terminal that has the channel


def choice_of(terminal: Any, action: Any, terminals: int) -> Any:
    return terminal + terminals * (action - 1)


def terminal_and_action(choice: Any, terminals: int) -> tuple[Any, Any]:
    return choice % terminals, choice // terminals + 1


def actions_of_terminals(choices: np.ndarray, terminals: int, n_actions: int) -> np.ndarray:
    """Turn ``[env, channel]`` into ``[env, terminal]``. A terminal's first naming counts."""
    named, taken = terminal_and_action(
        np.reshape(choices, (len(choices), -1)).astype(int), terminals
    )
    actions = np.zeros((len(named), terminals + 1), np.int64)  # The last is nobody.
    for n, action in zip(named.T[::-1], taken.T[::-1], strict=True):
        actions[np.arange(len(named)), np.where(action < n_actions, n, terminals)] = action
    return actions[:, :-1]


choice_kernel, terminal_and_action_kernel = inlined(choice_of), inlined(terminal_and_action)


def _thresholds(table: Any) -> np.ndarray:
    """One long running sum would lose digits, so each row takes away the 1 that it adds."""
    steps = table.probabilities.copy()
    steps[table.starts[1:-1]] -= 1
    return np.cumsum(steps)


@functools.lru_cache(maxsize=16)
def outcomes_of(stack: ModelStack) -> Outcomes:
    tables = [model.table for model in stack.models]

    def by_action(edges: slice) -> np.ndarray:
        own = zip(tables, stack.first_outcome, strict=False)
        rows = [(x.starts[edges] + first).reshape(-1, x.n_actions).T for x, first in own]
        return np.ascontiguousarray(stack.by_action(rows), np.uint32)

    ages = stack.column(AOI_FIELD)
    own = zip(tables, stack.first_state, strict=False)
    return Outcomes(
        starts=by_action(slice(-1)),
        ends=by_action(slice(1, None)) - np.uint32(1),
        thresholds=np.concatenate([_thresholds(table) for table in tables]),
        targets=np.concatenate([table.targets for table in tables]).astype(np.uint32),
        charges=np.vstack([np.c_[x.costs, ages[first + x.targets]] for x, first in own]),
        rows=stack.rows,
    )


def build(scenario: Any, count: int) -> dict[str, Any]:
    stack, shape = scenario.model_stack, (scenario.n_terminals, count)
    start = np.array([model.table.start for model in stack.models], np.uint32)[stack.class_of]
    state, drawn = aligned_zeros(shape, np.uint32), aligned_zeros(shape, np.uint32)
    offsets = stack.offsets.astype(np.uint64)
    n_actions = np.array([model.n_actions for model in stack.models])[stack.class_of]
    choices = Choices(n_actions, np.ones((scenario.channels, count), np.int64))
    return {
        "choices": choices if stack.n_actions > 2 else None,
        "tabular": Tabular(outcomes_of(stack), offsets, start, state, drawn),
        "charges": Charges(np.array(scenario.weight), aligned_zeros((2, count))),
    }


@kernel
def reset_states(tabular: Tabular | None, env_index: int) -> None:
    if tabular is not None:
        for n in range(len(tabular.start)):
            tabular.state[n, env_index] = tabular.start[n]


@kernel
def split_choices(choices: Choices | None, actions: np.ndarray, first: int, last: int) -> None:
    """Note each choice's action, and leave its terminal in ``actions``, or N if it lacks that."""
    if choices is None:
        return
    terminals = len(choices.n_actions)
    for k in range(len(actions)):
        for i in unsigned_range(first, last):
            n, choices.taken[k, i] = terminal_and_action_kernel(actions[k, i], terminals)
            actions[k, i] = n if choices.taken[k, i] < choices.n_actions[n] else terminals


@inlined
def action_on(choices: Choices | None, channel: int, env_index: int) -> int:
    """Return the action of the terminal that has the channel."""
    if choices is None:
        return 1
    return choices.taken[channel, env_index]


@inlined
def _pick(thresholds: np.ndarray, first: Any, last: Any, draw: float) -> Any:
    """Find the outcome in whose stretch of [0, 1) the draw falls, by bisection."""
    low, high = np.uint64(first), np.uint64(last)
    while low < high:
        middle = (low + high) >> _ONE
        low, high = (middle + _ONE, high) if draw >= thresholds[middle] else (low, middle)
    return low


@kernel
def draw_outcomes(
    tabular: Tabular | None,
    choices: Choices | None,
    slot: Slot,
    charges: Charges,
    first: int,
    last: int,
) -> None:
    """Move every terminal, and charge the slot.

    A terminal has one draw in each slot, whatever it does, so all agents meet the same draws. All
    are first taken to idle, which keeps the long loop free of a test that cannot be predicted.
    """
    if tabular is None:
        return
    starts, ends, thresholds, targets, outcome_charges, _ = tabular.outcomes
    terminals, streams = len(tabular.start), slot.streams[TRAFFIC]
    for n in range(terminals):
        state, drawn = tabular.state[n], tabular.drawn[n]
        offset = tabular.offsets[n]
        for i in unsigned_range(first, last):
            low, high = starts[0, offset + state[i]], ends[0, offset + state[i]]
            drawn[i] = low if low == high else _pick(thresholds, low, high, uniform(streams[i], n))
    for k in range(len(slot.feedback)):
        for i in unsigned_range(first, last):
            sender = slot.feedback[k, SENDER, i]
            if sender != NOBODY:
                row = tabular.offsets[sender] + np.uint64(tabular.state[sender, i])
                u, draw = action_on(choices, k, i), uniform(streams[i], sender)
                tabular.drawn[sender, i] = _pick(thresholds, starts[u, row], ends[u, row], draw)
    cost, aoi = charges.charged[COST], charges.charged[AOI]
    for i in unsigned_range(first, last):
        cost[i] = aoi[i] = 0.0
        streams[i] = skip(streams[i], terminals)
    for n in range(terminals):
        state, drawn, weight = tabular.state[n], tabular.drawn[n], charges.weight[n]
        for i in unsigned_range(first, last):
            state[i] = targets[drawn[i]]
            cost[i] += weight * outcome_charges[drawn[i], COST]
            aoi[i] += weight * outcome_charges[drawn[i], AOI]
    for i in unsigned_range(first, last):
        cost[i] /= terminals
        aoi[i] /= terminals


@kernel
def observe_states(
    tabular: Tabular | None, observations: np.ndarray, first: int, last: int
) -> None:
    if tabular is None:
        return
    rows, width = tabular.outcomes.rows, np.uint64(tabular.outcomes.rows.shape[1])
    for block in range(first, last, 64):  # so that the rows being written stay in the cache
        some = unsigned_range(block, min(block + 64, last))
        for n in unsigned_range(0, len(tabular.start)):
            state, offset = tabular.state[n], tabular.offsets[n]
            for column in unsigned_range(0, rows.shape[1]):
                for i in some:
                    observations[i, n * width + column] = rows[offset + state[i], column]
