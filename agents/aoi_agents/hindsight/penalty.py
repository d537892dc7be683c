"""What a scheduler with hindsight is charged for a slot, in place of its cost.

A *surprise* is an outcome less its mean. Times anything that is known before it, it still has mean
0 for a policy without hindsight. The charge is the cost plus such terms, so any of them give a
bound. The main one makes it ``Q(s, u) - V(s)``. The others are fitted, and bring in what V lacks,
which is the rest of the network:

- A terminal's *needs* are a few functions of its state that tell how much it wants the channel.
- The *news* of a slot is the surprise in the other terminals' needs, and in the channel's luck. For
  this each terminal sends at random, more readily the more it gains, as if it were alone.
- The *crowding* is the news of the last few slots.

The terms are: the news times the terminal's expected needs, and the surprise in its needs times 1
and times the crowding.
"""

from typing import NamedTuple

import numpy as np

from aoi_agents.hindsight.network import Network
from aoi_agents.hindsight.prices import Ways
from aoi_agents.hindsight.trellis import SEND, WAIT, WIDEST, Trellis
from aoi_gym.model.slot import lanes
from aoi_gym.support.compiler import kernel

_OTHER_PRICES = (3, 8, -1)  # less the relaxation's, in spreads of the slots' prices
_URGENT_SHARES = (4, 1, 0.3)  # of the terminal-slots, in units of the share that is served
_NEEDS = len(_OTHER_PRICES) + len(_URGENT_SHARES)
_NEWSWORTHY = [0, 3, 4]  # of the needs
_MEMORIES = (0.4, 0.85)  # with which the crowding fades in a slot
_NEGLIGIBLE = 1e-9  # of a state's chance


class Tables(NamedTuple):
    charge: np.ndarray  # [state, action] Q - V
    needs: np.ndarray  # [state, need]
    expected: np.ndarray  # [state, action, need] in the next slot
    readiness: np.ndarray  # [state] the chance of sending, for the news


def basic_charge(network: Network, values: np.ndarray) -> np.ndarray:
    return network.cost + network.expected(values) - values[:, None]


def tables_for(network: Network, price: float, spread: float, usual: Ways) -> Tables:
    """The needs are V's changes at other prices, and how far the gain is above some levels."""
    values = network.values(price)
    others = [network.values(max(price + x * spread, price / 4)) for x in _OTHER_PRICES]
    waiting, sending = basic_charge(network, others[1]).T
    gain = np.maximum(waiting - sending, 0)
    served = max(usual.actions.mean(), 1e-3)
    levels = np.quantile(gain[usual.states], [1 - min(x * served, 0.7) for x in _URGENT_SHARES])
    needs = np.column_stack(
        [*(x - values for x in others), *(np.maximum(gain - x, 0) for x in levels)]
    )
    # Their level would only add noise, and their extremes would outweigh all that was fitted.
    for kind, own in enumerate(np.split(needs, network.first_state[1:-1])):
        met = needs[usual.states[network.kind == kind].ravel()]
        reach = 1.5 * np.abs(met - met.mean(axis=0)).max(axis=0)
        np.clip(own - met.mean(axis=0), -reach, reach, out=own)
    expected = np.dstack([network.expected(each) for each in needs.T])
    readiness = gain**2 / (gain**2 + levels[1] ** 2 + 1e-300)
    return Tables(basic_charge(network, values), needs, np.ascontiguousarray(expected), readiness)


@kernel
def _add_surprises(trellis: Trellis, tables: Tables, out: np.ndarray, room: np.ndarray) -> None:
    """``[terminal, slot, need]``, averaged over the states in which sending at random leaves it."""
    for n in range(len(trellis.starts)):
        starts, chances, later = trellis.starts[n], room[0], room[1]
        for place in lanes(starts[0], starts[1]):
            chances[place - starts[0]] = 1 / (starts[1] - starts[0])
        for t in range(out.shape[1]):
            for place in lanes(starts[t + 1], starts[t + 2]):
                later[place - starts[t + 1]] = 0.0
            for place in lanes(starts[t], starts[t + 1]):
                state, chance = trellis.states[place], chances[place - starts[t]]
                for action in range(2 if chance > _NEGLIGIBLE else 0):
                    sends = tables.readiness[state]
                    share = chance * (sends if action == SEND else 1 - sends)
                    later[trellis.following[place, action]] += share
                    outcome = trellis.states[starts[t + 1] + trellis.following[place, action]]
                    for j in range(out.shape[2]):
                        surprise = tables.needs[outcome, j] - tables.expected[state, action, j]
                        out[n, t, j] += share * surprise
            chances, later = later, chances


@kernel
def _fill_charges(
    trellis: Trellis,
    tables: Tables,
    of_expected: np.ndarray,
    of_outcome: np.ndarray,
    charges: np.ndarray,
) -> None:
    starts, states = trellis.starts, trellis.states
    for n in range(len(starts)):
        for t in range(starts.shape[1] - 2):
            for place in lanes(starts[n, t], starts[n, t + 1]):
                for action in (WAIT, SEND):
                    outcome = states[starts[n, t + 1] + trellis.following[place, action]]
                    before, after = tables.charge[states[place], action], 0.0
                    for j in range(_NEEDS):
                        before += of_expected[n, t, j] * tables.expected[states[place], action, j]
                        after += of_outcome[n, t, j] * tables.needs[outcome, j]
                    charges[place, action] = before + after


class Penalty:
    """The terms on one path. Coefficients are ``[terminal, crowding or news, need]``."""

    def __init__(self, trellis: Trellis, tables: Tables) -> None:
        from scipy.signal import lfilter

        self._trellis, self._tables = trellis, tables
        own = np.zeros((len(trellis.starts), trellis.slots, _NEEDS))
        _add_surprises(trellis, tables, own, np.empty((2, 2 * WIDEST)))
        own, ones, luck = own[..., _NEWSWORTHY], np.ones(own.shape[:2]), trellis.luck - 0.5
        self.news = np.dstack([ones * luck, own.sum(axis=0) - own, ones * (luck**2 - 1 / 12)])
        # A numerator that starts with 0 leaves out the slot's own news, which is not yet known.
        recent = (lfilter([0, 1], [1, -x], self.news[..., :3], axis=1) for x in _MEMORIES)
        self.crowding = np.dstack([ones, *recent])

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.news), self.crowding.shape[2] + self.news.shape[2], _NEEDS

    def factors(self, ways: Ways) -> list[tuple[np.ndarray, np.ndarray]]:
        """The two families of terms, each as two arrays ``[terminal, slot, :]`` to multiply."""
        expected = self._tables.expected[ways.states[:, :-1], ways.actions]
        surprises = self._tables.needs[ways.states[:, 1:]] - expected
        return [(self.crowding, surprises), (self.news, expected)]

    def fill(self, charges: np.ndarray, coefficients: np.ndarray) -> None:
        of_surprise = self.crowding @ coefficients[:, : self.crowding.shape[2]]
        of_needs = self.news @ coefficients[:, self.crowding.shape[2] :]
        _fill_charges(self._trellis, self._tables, of_needs - of_surprise, of_surprise, charges)
