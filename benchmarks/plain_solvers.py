"""The rivals of ``solve``: the joint MDP of identical terminals, with every state written out."""

import time

import numpy as np


def _terminal(cap: int) -> tuple[np.ndarray, ...]:
    """Each local state's d, and its successor after a delivery, an arrival and a quiet slot."""

    def number(a: np.ndarray, h: np.ndarray) -> np.ndarray:
        return h * (h - 1) // 2 + a - 1

    h, a = (each + 1 for each in np.tril_indices(cap))
    later = np.minimum(h + 1, cap)
    return h - a, number(a, a), number(1, later), number(np.minimum(a + 1, cap), later)


def dense_optimum(terminals: int, rate: float, cap: int, tolerance: float) -> float:
    """Damped relative value iteration, with an axis for each terminal."""
    d, served, arrival, quiet = _terminal(cap)
    cost = sum(np.ix_(*[d] * terminals)) / terminals
    values = np.zeros(cost.shape)
    while True:
        after = values
        for axis in range(terminals):
            after = rate * after.take(arrival, axis) + (1 - rate) * after.take(quiet, axis)
        after += cost
        change = after.take(served, 0)
        for axis in range(1, terminals):
            np.minimum(change, after.take(served, axis), out=change)
        change -= values
        low, high = change.min(), change.max()
        if high - low < tolerance:
            return 1 / rate + (low + high) / 2
        values += 0.85 * (change - low)


def mdpsolver_optimum(rate: float, cap: int, tolerance: float) -> tuple[float, float]:
    """A pair's optimum, and the seconds of its faster method's solve, without building the MDP."""
    import mdpsolver

    d, served, arrival, quiet = _terminal(cap)
    one, two = np.indices((len(d), len(d))).reshape(2, -1)
    after = np.stack([served[one], one], axis=1), np.stack([two, served[two]], axis=1)
    rewards = -(d[after[0]] + d[after[1]]) / 2
    moves = (arrival, quiet)
    columns = np.stack([x[after[0]] * len(d) + y[after[1]] for x in moves for y in moves], axis=2)
    probabilities = np.outer([rate, 1 - rate], [rate, 1 - rate]).ravel()
    lists = {
        "rewards": rewards.tolist(),
        "tranMatProbs": [[probabilities.tolist()] * 2] * len(one),
        "tranMatColumns": columns.tolist(),
    }
    times = []
    for algorithm in ("vi", "mpi"):
        model = mdpsolver.model()
        model.mdp(**lists)
        start = time.perf_counter()
        model.solve(algorithm=algorithm, tolerance=tolerance, criterion="average")
        times.append(time.perf_counter() - start)
    values = np.array(model.getValueVector())
    gain = (rewards[0] + values[columns[0]] @ probabilities).max() - values[0]
    return 1 / rate - gain, min(times)
