"""``Network``: the terminals' MDPs, cut off for the tight bound, with one numbering of states."""

import math

import numpy as np

from aoi_agents.theory.closed_forms import turns
from aoi_agents.theory.mdp import Reach, by_action, next_means, size_of
from aoi_agents.theory.priced import PricedTerminal, reach_for, size_for
from aoi_agents.theory.terminal import Terminal, terminals_of
from aoi_gym import Scenario
from aoi_gym.support.errors import UnsupportedError

_E_FOLDS = 9  # of a wait, before the AoI stops growing
_MOST_STATES = 4e6


def _reach(terminal: Terminal, turn: float, size: float) -> Reach:
    """Every age has a column, up to a cap. That errs downward for any cost."""
    waits = 1 / terminal.arrivals[-1] + terminal.channel_wait
    e_folds = _E_FOLDS + 2 * max(terminal.power - 1, 0)
    reach = Reach(e_folds + 3, math.ceil(1.5 * turn + e_folds * waits) + len(terminal.arrivals), 1)
    if size_of(terminal, reach) > size and terminal.power <= 1:
        return reach_for(terminal, turn, size)  # whose sparse columns err downward for such a cost
    return reach


class Network:
    """Terminals of one weight and one MDP are of one *kind*.

    Attributes:
        kind: Each terminal's.
        first_state: Each kind's.
    """

    def __init__(self, scenario: Scenario, price: float, most_states: float) -> None:
        terminals, which = terminals_of(scenario)
        own = list(zip(which.tolist(), scenario.weight, strict=True))
        turn = dict(zip(own, turns(scenario).tolist(), strict=True))
        most_states, reaches = min(most_states, _MOST_STATES), []
        size = min(size_for(len(turn)), most_states / len(turn) / 2)
        for (k, weight), wait in turn.items():
            wait = max(wait, terminals[k].threshold(price / weight))
            reaches.append((terminals[k], _reach(terminals[k], wait, size)))
        if sum(size_of(*each) for each in reaches) > most_states:
            raise UnsupportedError("The terminals have too many states.")
        numbers = {key: number for number, key in enumerate(turn)}
        self.scenario, self.kind = scenario, np.array([numbers[key] for key in own])
        self._weights = [weight for _, weight in turn]
        self._priced = [PricedTerminal(*each) for each in reaches]
        self.mdps = [each.mdp for each in self._priced]
        self.first_state = np.cumsum([0, *(each.gains.size for each in self._priced)])

    @property
    def cost(self) -> np.ndarray:
        """``[state, action]``: the slot's mean cost."""
        own = zip(self.mdps, self._weights, strict=True)
        return np.vstack([w * by_action(m, m.cost[:, None]).reshape(-1, 2) for m, w in own])

    def values(self, price: float) -> np.ndarray:
        """``[state]``: V of a terminal that is alone, and pays ``price`` to transmit."""
        parts = []
        for priced, weight in zip(self._priced, self._weights, strict=True):
            priced.solve(price / weight, 1e-5)
            parts.append(weight * priced.values(price / weight).ravel())
        return np.concatenate(parts)

    def expected(self, function: np.ndarray) -> np.ndarray:
        """``[state, action]``: the mean of any function of the state, in the next slot."""
        own = zip(self.mdps, np.split(function, self.first_state[1:-1]), strict=True)
        means = (by_action(m, next_means(m, part.reshape(len(m.aoi), -1))) for m, part in own)
        return np.vstack([each.reshape(-1, 2) for each in means])
