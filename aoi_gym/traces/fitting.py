"""Traffic models fitted to a terminal's gaps between packets.

The richest is a renewal process: the probability of an arrival depends on the slots since the last
one. That probability is taken to be constant over runs of ages, and the runs are chosen for the
greatest likelihood less a penalty for each. It is used only where it clearly beats on/off traffic.
"""

import numpy as np

from aoi_gym.stages.traffic import MAX_TABLE, ArrivalTable

_MOST_EDGES = 48
_FEWEST_GAPS = 8
_CLEARLY = 5.0  # in log-likelihood, after the penalties


def burst_length(gaps: np.ndarray) -> float | None:
    bursts = np.count_nonzero(gaps > 1)
    return len(gaps) / int(bursts) if bursts else None


def _log_likelihood(arrivals: np.ndarray, slots: np.ndarray) -> np.ndarray:
    from scipy.special import xlogy

    probability = arrivals / np.maximum(slots, 1)
    return xlogy(arrivals, probability) + xlogy(slots - arrivals, 1 - probability)


def fitted_table(gaps: np.ndarray) -> ArrivalTable | None:
    """The probability of an arrival at each age, or ``None`` if on/off traffic does as well."""
    if len(gaps) < _FEWEST_GAPS or gaps.max() <= 2 or np.median(gaps) > MAX_TABLE / 2:
        return None
    gaps = np.sort(gaps)
    marks = np.unique(np.quantile(gaps, np.linspace(0, 1, _MOST_EDGES), method="lower"))
    inner = np.unique(np.r_[0, 1, marks - 1, marks])
    edges = np.append(inner[inner < min(gaps[-1], MAX_TABLE)], gaps[-1])  # a run is (edge, next]
    arrivals = np.searchsorted(gaps, edges, "right")
    slots = np.append(0, np.cumsum(gaps))[arrivals] + edges * (len(gaps) - arrivals)
    fits = _log_likelihood(
        np.maximum(arrivals - arrivals[:, None], 0), np.maximum(slots - slots[:, None], 0)
    )
    penalty, best, starts = np.log(len(gaps)), np.zeros(len(edges)), np.zeros(len(edges), int)
    for end in range(1, len(edges)):
        totals = best[:end] + fits[:end, end] - penalty
        starts[end], best[end] = totals.argmax(), totals.max()
    if best[-1] < fits[0, 1] + fits[1, -1] - penalty + _CLEARLY:
        return None
    chosen = [len(edges) - 1]
    while chosen[0]:
        chosen.insert(0, starts[chosen[0]])
    # Half an arrival in one more slot keeps any gap possible, also one that the log lacks.
    probabilities = (np.diff(arrivals[chosen]) + 0.5) / (np.diff(slots[chosen]) + 1)
    lengths = np.append(np.diff(edges[chosen])[:-1], 1)
    return tuple(float(f"{probability:.3g}") for probability in np.repeat(probabilities, lengths))
