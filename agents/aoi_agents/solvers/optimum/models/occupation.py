"""Following the joint state forwards from its start: where it can get, and where it stays."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from aoi_agents.mdp.sparse_rows import rows_of
from aoi_agents.solvers.optimum.convergence import DAMPING
from aoi_agents.solvers.optimum.reachable import JointAction, ReachableArm
from aoi_agents.solvers.optimum.value_iteration import Move, moved

_AT_REST = 1e-7  # of the probability moves in a step


class Forward:
    """For arms without exogenous transitions, whose first states are their starts."""

    def __init__(self, arms: Sequence[ReachableArm], actions: Sequence[JointAction]) -> None:
        self._shape, self._actions = [len(arm.states) for arm in arms], actions
        self._moves = [
            [Move(axis, rows_of(x.T.tocsr()), np.zeros(len(arm.states))) for x in arm.decisions]
            for axis, arm in enumerate(arms)
        ]
        self._buffers = list(np.zeros((2, math.prod(self._shape))))

    def _step(self, shares: np.ndarray, choices: np.ndarray | None) -> np.ndarray:
        """Without ``choices`` it takes every action, and adds up where they lead."""
        total = np.zeros_like(shares)
        for number, action in enumerate(self._actions):
            own = shares if choices is None else shares * (choices == number)
            moves = [each[u] for each, u in zip(self._moves, action, strict=True)]
            total += moved(own.reshape(self._shape), moves, self._buffers).ravel()
        return total

    def _start(self) -> np.ndarray:
        return np.eye(1, math.prod(self._shape))[0]

    def reachable(self, choices: np.ndarray | None) -> np.ndarray:
        """Mark the joint states that these choices, or any, can lead to."""
        is_reached = self._start() > 0
        while (is_new := (self._step(1.0 * is_reached, choices) > 0) & ~is_reached).any():
            is_reached |= is_new
        return is_reached

    def occupation(self, choices: np.ndarray, most_steps: int) -> tuple[list[np.ndarray], bool]:
        """Return each terminal's ``[action, state]`` shares of slots, and whether they settled."""
        shares = self._start()
        for step in itertools.count():
            change = self._step(shares, choices) - shares
            shares += DAMPING * change
            shares[shares < 1e-100] = 0  # Subnormal numbers would slow every step.
            if (is_settled := np.abs(change).sum() < _AT_REST) or step == most_steps:
                break
        found = [np.zeros((len(x), size)) for x, size in zip(self._moves, self._shape, strict=True)]
        for number, action in enumerate(self._actions):
            own = (shares * (choices == number)).reshape(self._shape)
            for n, size in enumerate(self._shape):
                found[n][action[n]] += np.moveaxis(own, n, 0).reshape(size, -1).sum(axis=1)
        return found, bool(is_settled)
