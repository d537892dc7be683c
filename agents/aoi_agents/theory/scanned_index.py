"""The Whittle index of any terminal: the price at which sending in a state stops being best.

The price rises in steps, and each state's crossing is interpolated between two. A terminal is
indexable if no state that has stopped sending starts again. That is checked where the states are
likely enough not to feel the edges of their table.
"""

import math

import numpy as np

from aoi_agents.support.progress import task
from aoi_agents.theory.exact_index import NotIndexableError
from aoi_agents.theory.priced import PricedTerminal
from aoi_gym.support.compiler import kernel

_FINE_STEP, _COARSE_STEP = 1.02, 1.15
_TOLERANCE = 1e-6
_CLEAR_RETURN = 1e-3  # of the price


def scan_indices(priced: PricedTerminal, turn: float, fullness: float = 0) -> np.ndarray:
    """``[node, side]``. One that is not worth sending even for free has its gain, at most 0.

    ``fullness`` is the table's share of the states allowed. The fuller, the coarser the steps.
    """
    mdp, terminal = priced.mdp, priced.mdp.terminal
    step = min(max(1 + fullness / 4, _FINE_STEP), _COARSE_STEP)
    # With a deadline no price above what a delivery can save is worth paying.
    highest = 1.1 * terminal.deadline if terminal.deadline else terminal.price(2 * turn)
    count = math.ceil(math.log(max(200 * highest / terminal.price(2), 200), step))
    prices = highest * step ** np.arange(-count, 1.0)
    prices = np.unique(
        np.r_[prices[::4][prices[::4] < terminal.price(1)], prices[prices >= terminal.price(1)]]
    )
    priced.solve(0.0, _TOLERANCE)
    indices, advantages, last = np.minimum(priced.gains, 0), priced.gains.copy(), 0.0
    is_checked = _likely_states(priced, turn)
    with task("scanning prices", len(prices)) as progress:
        for price in prices.tolist():
            priced.solve(price, _TOLERANCE)
            flat = (each.ravel() for each in (priced.gains, advantages, indices, is_checked))
            if (state := _note_crossings(last, price, *flat)) >= 0:
                node, side = divmod(state, len(mdp.chance))
                battery = f" and {side // len(mdp.beliefs)} units" * bool(terminal.battery)
                raise NotIndexableError(
                    f"A terminal is not indexable: with AoI {mdp.aoi[node]:g}{battery}, sending is "
                    f"best at price {price:.4g} but not at a lower one. Use lagrange, which needs "
                    "no index."
                )
            last = price
            progress.advance()
    # Those that still send are far overdue, and their gains keep them in order.
    return np.where(advantages > 0, priced.gains, indices)


def _likely_states(priced: PricedTerminal, turn: float) -> np.ndarray:
    mdp = priced.mdp
    usual = mdp.terminal.deadline or min(priced.reach.dense / 2, turn)
    nodes = (mdp.aoi <= usual) & (np.arange(len(mdp.aoi)) // len(mdp.columns) <= mdp.rows / 2)
    # A belief of 0 or 1 in a hidden channel is met only just after a transmission.
    is_met = mdp.terminal.sees_channel or not mdp.terminal.memory
    return np.outer(nodes, is_met | (mdp.chance % 1 != 0))


@kernel
def _note_crossings(
    last: float,
    price: float,
    gains: np.ndarray,
    advantages: np.ndarray,
    indices: np.ndarray,
    is_checked: np.ndarray,
) -> int:
    """Returns a state that sends again, or -1. One that has stopped keeps an advantage of 0."""
    for state in range(len(gains)):
        earlier, advantage = advantages[state], gains[state] - price
        if earlier > 0:
            advantages[state] = max(advantage, 0.0)
            indices[state] = last + (price - last) * earlier / max(earlier - advantage, 1e-300)
        elif is_checked[state] and advantage > _CLEAR_RETURN * price:
            return state
    return -1
