"""A tabular learner's states, which are the rows that it has seen, and its policy over them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from aoi_agents.agent.base import PolicyState
from aoi_agents.agent.state_ranking import StateRanking, serve_best_states
from aoi_agents.mdp.view import Inference, View, observed_rows
from aoi_gym import Scenario
from aoi_gym.scenario import FEATURES


def row_keys(rows: np.ndarray) -> np.ndarray:
    """Give each row a number that other rows do not share: the powers of e are independent."""
    return np.asarray(sum(rows[..., k].astype(float) * np.exp(k) for k in range(rows.shape[-1])))


class SeenStates:
    """Distinct ``rows``, ``[state, column]``. Any other row counts as the nearest of them."""

    def __init__(self, rows: np.ndarray) -> None:
        self.rows, self._spreads = rows, np.where(np.ptp(rows, axis=0), rows.std(axis=0), 1)
        self._tree = KDTree(rows / self._spreads)
        self._order = np.argsort(keys := row_keys(rows))
        self._keys = keys[self._order]

    def nearest(self, rows: np.ndarray) -> np.ndarray:
        """Return each row's state. Most are found by their keys, which is faster than the tree."""
        places = self._keys.searchsorted(keys := row_keys(rows)).clip(max=len(self._keys) - 1)
        states, is_new = self._order[places], self._keys[places] != keys
        if is_new.any():
            states[is_new] = self._tree.query(rows[is_new] / self._spreads)[1]
        return states


class SeenStateRanking(StateRanking):
    """Serves the highest weight times score, where terminal n has ``tables[table_of[n]]``.

    A table is ``[action - 1, state]``, over ``states[class_of[n]]``. Its scores are costs saved.
    """

    handles = FEATURES
    inference = Inference(None, None)  # It reads the observation alone.

    def __init__(
        self,
        scenario: Scenario,
        states: Sequence[SeenStates],
        class_of: np.ndarray,
        tables: Sequence[np.ndarray],
        table_of: np.ndarray,
    ) -> None:
        super().__init__(scenario, tables, table_of, are_savings=True)
        self._classes = [(own, np.flatnonzero(class_of == k)) for k, own in enumerate(states)]

    def decide(self, scores: Any, view: View, state: PolicyState, out: np.ndarray) -> None:
        rows, places = observed_rows(self.spaces, view), np.empty(view.a.shape, np.uint32)
        for states, terminals in self._classes:
            places[terminals] = states.nearest(rows[:, terminals]).T
        serve_best_states(scores, view._replace(coordinates=(places,)), state, out)
