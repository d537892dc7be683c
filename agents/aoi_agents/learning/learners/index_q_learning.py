"""``whittle-q``: Q-learning of each state's Whittle index.

There is a table Q for each price p of a transmission, on a grid. A replayed move (s, u, s') with
the cost c updates all of them, relative to a reference state r so that they stay finite:

    Q(s, u) += step * (c + p u + min Q(s', .) - min Q(r, .) - Q(s, u))

A state's index is the price at which Q(s, idle) = Q(s, send).
"""

import functools
from typing import Any

import numpy as np

from aoi_agents.agent.base import Agent
from aoi_agents.learning.learners.experience import Moves, classes_of, learn_in_rounds
from aoi_agents.learning.learners.seen_states import SeenStateRanking
from aoi_gym import Scenario
from aoi_gym.support.errors import UnsupportedError

_PRICES = 24
_SWEEPS = 1000  # in each of which every state and action replays one move
_HALVING = 10  # sweeps, after which the step is 1/2


def _indices(moves: Moves, round_slots: float, rng: np.random.Generator) -> np.ndarray:
    # A transmission saves at most about the range of the costs, for about a round.
    highest = 2 * round_slots * (np.ptp(moves.costs) or 1)
    prices = np.append(0, np.geomspace(highest / 2000, highest, _PRICES - 1)).astype(np.float32)
    replay = np.concatenate([np.repeat(x.indices, x.data.astype(int)) for x in moves.counts])
    tries = np.concatenate([x.sum(axis=1) for x in moves.counts]).astype(int)
    firsts = np.cumsum(tries) - tries
    costs = (moves.costs[..., None] + np.array([0, 1])[:, None, None] * prices).astype(np.float32)
    q = np.zeros_like(costs)  # [action, state, price]
    for sweep in range(_SWEEPS):
        values = np.minimum(*q)
        later = replay[firsts + (rng.random(len(tries)) * tries).astype(int)].reshape(2, -1)
        q += (costs + (values - values[moves.commonest])[later] - q) / (1 + sweep / _HALVING)
    return _crossing(prices, q[0] - q[1])


def _crossing(prices: np.ndarray, savings: np.ndarray) -> np.ndarray:
    """Return where each row of ``savings`` first falls to 0.

    Outside the grid it is taken to fall by one for each unit of the price.
    """
    above = np.cumprod(savings > 0, axis=1).sum(axis=1)
    low, high, rows = (above - 1).clip(0), above.clip(max=len(prices) - 1), np.arange(len(above))
    slope = np.ones(len(rows))
    fall = savings[rows, low] - savings[rows, high]
    np.divide(fall, prices[high] - prices[low], out=slope, where=low < high)
    return prices[low] + savings[rows, low] / slope


def _index_policy(scenario: Scenario, rng: np.random.Generator, moves: list[Moves]) -> Agent:
    class_of, round_slots = classes_of(scenario), scenario.n_terminals / scenario.channels
    tables = [_indices(own, round_slots, rng) for own in moves]
    return SeenStateRanking(scenario, [own.states for own in moves], class_of, tables, class_of)


def whittle_q(task: Any) -> Agent:
    if (count := task.scenario.n_actions) > 2:
        raise UnsupportedError(f"An index is for two actions, and these terminals have {count}.")
    rng = np.random.default_rng([task.seed, 1])
    return learn_in_rounds(task, functools.partial(_index_policy, task.scenario, rng))
