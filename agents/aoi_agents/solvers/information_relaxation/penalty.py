"""The *penalty*: what a scheduler that knows the future is charged for a slot, beside its cost.

An *innovation* is a quantity's next value less its expected value. Times anything that is known
before it, it has mean 0 for every policy that cannot see ahead. So any sum of such terms is a valid
penalty. The main term is minus the innovation in the relative value V, which turns the cost of the
action u in the state s into

    charge(s, u) = c(s, u) + (P_u V)(s) - V(s).

V is that of a terminal alone. Further terms, with fitted coefficients, bring in the other
terminals:

- A terminal's *features* are a few functions of its state that tell how much it wants the channel.
- The *news* of a slot is the innovation in the other terminals' features, and the draw for a loss.
  For this each terminal sends at random, more readily the more it gains, as if it were alone.
- The *crowding* is the news of the last few slots.

Those terms are the news times the terminal's expected features, and the innovation in its features
times 1 and times the crowding. The constants here were chosen by trial. None can make the bound
wrong.
"""

from typing import NamedTuple

import numpy as np

from aoi_agents.solvers.information_relaxation.network import Network
from aoi_agents.solvers.information_relaxation.prices import Routes
from aoi_agents.solvers.information_relaxation.trellis import WIDEST, Trellis
from aoi_gym.jit.compiler import kernel
from aoi_gym.stages.slot import unsigned_range
from aoi_gym.terminals.arm import IDLE_ACTION

_OTHER_PRICES = (3, 8, -1)  # less the relaxation's, in standard deviations of the slots' prices
_URGENT_SHARES = (4, 1, 0.3)  # of the terminal-slots, in units of the share that is served
_FEATURES = len(_OTHER_PRICES) + len(_URGENT_SHARES)
_NEWSWORTHY = [0, 3, 4]  # the features whose innovations are news
_MEMORIES = (0.4, 0.85)  # what is left of the crowding after a slot, in its two versions
_NEGLIGIBLE = 1e-9  # of a state's probability


class PenaltyTables(NamedTuple):
    charge: np.ndarray  # [state, action] with the main term alone
    features: np.ndarray  # [state, feature]
    expected: np.ndarray  # [state, action, feature] in the next slot
    random_policy: np.ndarray  # [state, action] its probabilities, for the news


def basic_charge(network: Network, values: np.ndarray) -> np.ndarray:
    return network.costs + network.expected(values) - values[:, None]


def tables_for(network: Network, price: float, spread: float, usual: Routes) -> PenaltyTables:
    """The features are V's changes at other prices, and the advantage's excess over some levels."""
    values = network.values(price)
    others = [network.values(max(price + x * spread, price / 4)) for x in _OTHER_PRICES]
    charge = basic_charge(network, others[1])
    advantage = charge[:, IDLE_ACTION] - charge.min(axis=1)
    served = max(np.mean(usual.actions != IDLE_ACTION), 1e-3)
    shares = [min(x * served, 0.7) for x in _URGENT_SHARES]
    levels = np.quantile(advantage[usual.states], 1 - np.array(shares))
    features = np.column_stack(
        [*(x - values for x in others), *(np.maximum(advantage - x, 0) for x in levels)]
    )
    # Their mean would only add noise, and their extremes would outweigh all that was fitted.
    for number, own in enumerate(np.split(features, network.first_state[1:-1])):
        met = features[usual.states[network.class_of == number].ravel()]
        limit = 1.5 * np.abs(met - met.mean(axis=0)).max(axis=0)
        np.clip(own - met.mean(axis=0), -limit, limit, out=own)
    expected = np.ascontiguousarray(np.dstack([network.expected(each) for each in features.T]))
    sends = advantage**2 / (advantage**2 + levels[1] ** 2 + 1e-300)
    policy = np.eye(network.n_actions)[charge.argmin(axis=1)] * sends[:, None]
    policy[:, IDLE_ACTION] = 1 - sends
    return PenaltyTables(basic_charge(network, values), features, expected, policy)


@kernel
def _add_innovations(
    trellis: Trellis, tables: PenaltyTables, out: np.ndarray, room: np.ndarray
) -> None:
    """Fill ``[terminal, slot, feature]``, averaged over the random policy's states."""
    for n in range(len(trellis.starts)):
        starts, now, later = trellis.starts[n], room[0], room[1]
        for place in unsigned_range(starts[0], starts[1]):
            now[place - starts[0]] = 1 / (starts[1] - starts[0])
        for t in range(out.shape[1]):
            for place in unsigned_range(starts[t + 1], starts[t + 2]):
                later[place - starts[t + 1]] = 0.0
            for place in unsigned_range(starts[t], starts[t + 1]):
                state, probability = trellis.states[place], now[place - starts[t]]
                for action in range(len(trellis.actions) if probability > _NEGLIGIBLE else 0):
                    share = probability * tables.random_policy[state, action]
                    later[trellis.following[place, action]] += share
                    outcome = trellis.states[starts[t + 1] + trellis.following[place, action]]
                    for j in range(_FEATURES):
                        innovation = tables.features[outcome, j] - tables.expected[state, action, j]
                        out[n, t, j] += share * innovation
            now, later = later, now


@kernel
def _fill_charges(
    trellis: Trellis,
    tables: PenaltyTables,
    of_expected: np.ndarray,
    of_outcome: np.ndarray,
    charges: np.ndarray,
) -> None:
    starts, states = trellis.starts, trellis.states
    for n in range(len(starts)):
        for t in range(starts.shape[1] - 2):
            for place in unsigned_range(starts[n, t], starts[n, t + 1]):
                for action in range(len(trellis.actions)):
                    outcome = states[starts[n, t + 1] + trellis.following[place, action]]
                    before, after = tables.charge[states[place], action], 0.0
                    for j in range(_FEATURES):
                        before += of_expected[n, t, j] * tables.expected[states[place], action, j]
                        after += of_outcome[n, t, j] * tables.features[outcome, j]
                    charges[place, action] = before + after


class Penalty:
    """The terms on one path. Coefficients are ``[terminal, crowding or news, feature]``."""

    def __init__(self, trellis: Trellis, tables: PenaltyTables) -> None:
        from scipy.signal import lfilter

        self._trellis, self._tables = trellis, tables
        own = np.zeros((len(trellis.starts), trellis.slots, _FEATURES))
        _add_innovations(trellis, tables, own, np.empty((2, WIDEST)))
        # A uniform draw less 1/2 has the mean 0, and its square has the mean 1/12.
        own, ones, draw = own[..., _NEWSWORTHY], np.ones(own.shape[:2]), trellis.loss_draws - 0.5
        self.news = np.dstack([ones * draw, own.sum(axis=0) - own, ones * (draw**2 - 1 / 12)])
        # A numerator that starts with 0 leaves out the slot's own news, which is not yet known.
        recent = (lfilter([0, 1], [1, -x], self.news[..., :3], axis=1) for x in _MEMORIES)
        self.crowding = np.dstack([ones, *recent])

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.news), self.crowding.shape[2] + self.news.shape[2], _FEATURES

    def factors(self, routes: Routes) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return the two families of terms, each as two factors ``[terminal, slot, :]``."""
        expected = self._tables.expected[routes.states[:, :-1], routes.actions]
        innovations = self._tables.features[routes.states[:, 1:]] - expected
        return [(self.crowding, innovations), (self.news, expected)]

    def fill(self, charges: np.ndarray, coefficients: np.ndarray) -> None:
        """Set each place's and action's charge, under these coefficients."""
        of_innovation = self.crowding @ coefficients[:, : self.crowding.shape[2]]
        of_expected = self.news @ coefficients[:, self.crowding.shape[2] :] - of_innovation
        _fill_charges(self._trellis, self._tables, of_expected, of_innovation, charges)
