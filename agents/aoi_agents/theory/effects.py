"""What each kind of luck costs a terminal in the long run, by the values of its relaxed problem.

These are the coefficients of ``evaluate``'s control variates. They need not be exact: an error here
widens an interval, and cannot bias a mean. So they are coarse, and take what is hidden as seen.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from aoi_agents.theory.bound import relax
from aoi_agents.theory.closed_forms import turns
from aoi_agents.theory.mdp import size_of
from aoi_agents.theory.priced import PricedTerminal, reach_for
from aoi_agents.theory.terminal import DESCRIBED, Terminal, terminals_of
from aoi_gym import Scenario
from aoi_gym.model.slot import ARRIVAL, DELIVERED, GOOD_CHANNEL, HARVEST, SURPRISE_ROWS
from aoi_gym.support.errors import UnsupportedError

VALUE = SURPRISE_ROWS  # the row after those of the surprises
MOST_KINDS = 100
_SIZE, _MOST_STATES = 2e4, 2e6  # of a terminal's MDP, and of all
_CELLS = 2e5  # for each battery level, over all kinds


class Effects(NamedTuple):
    """A terminal's cell is ``first + (level * rows + row) * columns + column``."""

    table: np.ndarray  # [surprise or value, cell] over the number of terminals
    first: np.ndarray  # [terminal]
    ends: np.ndarray  # [terminal] one past its last cell
    sizes: np.ndarray  # [terminal, 2] rows for a - 1, and columns for d
    density: np.ndarray  # [terminal, 2] rows and columns for each slot of age


@functools.lru_cache(maxsize=16)
def effects_for(scenario: Scenario) -> Effects | None:
    """``None`` for a log, and where they would take longer than a few seconds."""
    if scenario.trace or not set(scenario.features) <= set(DESCRIBED):
        return None
    sees_channel = scenario.sees_channel or bool(scenario.outage_length)
    try:
        return _effects(
            scenario.replace(sees_packets=True, sees_channel=sees_channel, feedback_loss=0)
        )
    except UnsupportedError:
        return None


def _effects(scenario: Scenario) -> Effects | None:
    terminals, which = terminals_of(scenario)
    own = [(terminals[k], weight) for k, weight in zip(which, scenario.weight, strict=True)]
    turn = dict(zip(own, turns(scenario).tolist(), strict=True))
    if len(turn) > MOST_KINDS:
        return None
    if sum(size_of(t, reach_for(t, wait, _SIZE)) for (t, _), wait in turn.items()) > _MOST_STATES:
        return None
    price = relax(scenario, True, _SIZE).price
    tables, layouts, first = [], {}, 0
    for (terminal, weight), wait in turn.items():
        table, density = _table(terminal, wait, price / weight, _CELLS / len(turn))
        tables.append(table.reshape(len(table), -1) * weight / scenario.n_terminals)
        layouts[terminal, weight] = first, first + table[0].size, table.shape[2:], density
        first += table[0].size
    layout = zip(*(layouts[each] for each in own), strict=True)
    return Effects(np.hstack(tables).astype(np.float32), *(np.array(x, np.float64) for x in layout))


def _table(terminal: Terminal, turn: float, price: float, cells: float) -> tuple[np.ndarray, tuple]:
    """``[surprise or value, level, row, column]``, and its densities."""
    reach = reach_for(terminal, max(turn, terminal.threshold(price)), _SIZE)
    priced = PricedTerminal(terminal, reach)
    priced.solve(price, 1e-4)
    mdp, levels = priced.mdp, terminal.battery + 1
    values = priced.values(price).reshape(mdp.rows, len(mdp.columns), levels, -1)
    strides = [math.ceil(top / math.sqrt(cells)) for top in (mdp.rows, mdp.columns[-1])]
    a = np.arange(1, mdp.rows + 1, strides[0])[:, None]
    d = np.arange(0, mdp.columns[-1] + 1, strides[1])[None]

    def at(a: np.ndarray, d: np.ndarray) -> np.ndarray:
        """``[row, column, level, channel]``"""
        place = np.interp(d, mdp.columns, np.arange(len(mdp.columns)))
        row, low = np.minimum(a, mdp.rows) - 1, np.minimum(place.astype(int), len(mdp.columns) - 2)
        share = (place - low)[..., None, None]
        return (1 - share) * values[row, low] + share * values[row, low + 1]

    channel = [1 - terminal.success, terminal.success] if values.shape[3] > 1 else [1.0]
    chance = np.take(terminal.arrivals, a - 1, mode="clip")[..., None, None]
    fresh, older = at(0 * a + 1, d + a), at(a + 1, d)
    ahead = chance * fresh + (1 - chance) * older
    later = ahead @ channel
    cost = mdp.cost.reshape(mdp.rows, -1)[a - 1, np.searchsorted(mdp.columns, d)]
    after = cost[..., None] + later
    table = np.zeros((VALUE + 1, *later.shape))
    table[ARRIVAL] = (fresh - older) @ channel
    table[DELIVERED] = after[:, :1] - after
    table[GOOD_CHANNEL] = ahead[..., -1] - ahead[..., 0]
    table[HARVEST, ..., :-1] = np.diff(later)
    table[VALUE] = at(a, d) @ channel
    return np.moveaxis(table, 3, 1), (1 / strides[0], 1 / strides[1])
