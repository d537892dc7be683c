"""Reference values from a separate implementation of the model, and plain solvers of our own.

Five decimals: value iteration, good to 1e-4. Bounds are good to 1e-3. The rest are closed forms or
simulations, good to about 0.2%.
"""

from functools import reduce

import numpy as np
from hypothesis import strategies as st
from scipy import sparse

from aoi_gym import SCENARIO_NAMES, Scenario

PLAIN_NAMES = [name for name in SCENARIO_NAMES if not Scenario.load(name).features]
OTHER_SCENARIOS = {
    "halves": Scenario(2, 0.5),
    "quartet": Scenario(4, 0.8),
    "lossy-pair": Scenario(2, 0.5, success_prob=[0.6, 0.9], weight=[1, 3]),
    "bursty-pair": Scenario(2, 0.5, burst_length=3),
}
COLUMNS = ("optimum", "bound", "whittle", "no-buffer", "rr-one", "max-weight")
_ROWS = {
    "pair": (1.64575, 1.625, 1.64575, 1.667, 1.75, 1.646),
    "pair-mixed": (3.59436, 3.5, 3.59936, 3.720, 4, 3.596),
    "trio": (2.53635, 2.333, 2.53638, 2.698, 3, 2.536),
    "cell-10": (None, 5.900, 6.240, 6.568, 7.833, 6.303),
    "sparse-10": (None, 10, 10.548, 12.577, 14.5, 10.548),
    "cell-20": (None, 12.750, 13.524, 15.950, 19.5, 13.581),
    "cell-50": (None, 26.400, 27.060, 28.311, 34.5, 27.624),
    "sparse-50": (None, 50, 50.887, 63.693, 74.5, 50.892),
    "busy-50": (None, 25.520, 25.555, 25.555, 26.5, 25.762),
    "lossy-4": (None, 12.993, 14.714, 15.672, 24.873, 14.642),
    "mixed-10": (None, 7.672, 8.008, 8.053, 10.802, 8.150),
    "bursty-10": (None, 10.056, 10.489, 11.137, 13.667, 10.463),
    "bursty-20": (None, 16.668, 17.601, 18.243, 23.567, 17.354),
    "halves": (2.21042, 2, 2.21042, 2.333, 2.5, 2.210),
    "quartet": (2.58548, None, 2.591, 2.591, 2.75, 2.593),
    "lossy-pair": (5.11957, None, 5.13539, 5.836, 6, 5.137),
    "bursty-pair": (2.68896, None, 2.69877, 2.799, 3, 2.698),
}
TABLE = {name: dict(zip(COLUMNS, row, strict=True)) for name, row in _ROWS.items()}
SIMULATION_ERROR = 0.002

IPRA = {  # p, threshold, mean AoI
    "sparse-10": (0.06, 46, 11.52),
    "cell-10": (0.06, 44, 7.51),
    "cell-20": (0.06, 208, 16.02),
    "sparse-50": (0.03, 1000, 54.55),
    "cell-50": (0.06, 1307, 32.38),
    "busy-50": (0.03, 1325, 29.85),
}

# Parameters of recency-backoff that suit cell-10, which spare the quick tests its tuning.
RECENCY_BACKOFF = {
    "slack": 1,
    "period": 11,
    "zone": 11,
    "slope": 70,
    "threshold": 38,
    "caution": 0.6,
}


def scenario(name):
    return OTHER_SCENARIOS.get(name) or Scenario.load(name)


def column(name):
    return [(row, values[name]) for row, values in TABLE.items() if values[name] is not None]


@st.composite
def scenarios(draw, most_terminals=3, lowest_rate=0.3, lowest_success=0.5):
    count = draw(st.integers(1, most_terminals))

    def each(values):
        return draw(st.lists(st.sampled_from(values), min_size=count, max_size=count))

    rates = each([rate for rate in (0.1, 0.3, 0.5, 0.7, 1.0) if rate >= lowest_rate])
    successes = each([p for p in (1.0, 0.8, 0.5) if p >= lowest_success])
    bursts = [None if r == 1 else b for r, b in zip(rates, each([None, 2.5]), strict=True)]
    return Scenario(None, rates, successes, each([1, 2.5]), bursts)


def packet_ages(scenario):
    """Each terminal's mean ``a``."""
    lengths = scenario.burst_length or [None] * scenario.n_terminals
    pairs = zip(scenario.arrival_rate, lengths, strict=True)
    return np.array([1 + length * (1 - r) ** 2 / r if length else 1 / r for r, length in pairs])


def paper_index(a, d, rate):
    """Theorem 3, as the paper prints it."""
    x = (d + a * (a - 1) / 2 * rate) / (1 - rate + a * rate)
    steep = d > rate / 2 * a**2 + (1 - rate / 2) * a
    return np.where(steep, x**2 / 2 + (1 / rate - 1 / 2) * x, d / rate)


def terminal_mdp(cap, rate, success=1.0, burst=None):
    """One terminal's (a, d), and for idling and for sending its transitions and mean AoI."""
    states = [(a, h - a) for h in range(1, cap + 1) for a in range(1, h + 1)]
    number = {state: i for i, state in enumerate(states)}
    idle = sparse.lil_array((len(states), len(states)))
    for i, (a, d) in enumerate(states):
        probability = rate
        if burst:
            probability = 1 - 1 / burst if a == 1 else rate / (burst * (1 - rate))
        h, older = min(a + d + 1, cap), min(a + 1, cap)
        idle[i, number[1, h - 1]] += probability
        idle[i, number[older, h - older]] += 1 - probability
    idle = idle.tocsr()
    a, d = np.array(states).T
    send = success * idle[[number[age, 0] for age in a]] + (1 - success) * idle
    return a, d, (idle, send), (a + d, a + (1 - success) * d)


def value_iteration(transitions, costs, policy=None, tolerance=1e-9):
    """The least mean cost, or a policy's, and the values of each action."""
    values = np.zeros(len(costs[0]))
    while True:
        q = np.array([c + p @ values for p, c in zip(transitions, costs, strict=True)])
        change = (q.min(axis=0) if policy is None else np.choose(policy, q)) - values
        if np.ptp(change) < tolerance:
            return change.mean(), q
        values += 0.7 * (change - change[0])


def joint_mdp(scenario, cap):
    """Every joint state's a and d, [terminal, state], and each action's transitions and cost."""
    count = scenario.n_terminals
    bursts = scenario.burst_length or [None] * count
    traits = zip(scenario.arrival_rate, scenario.success_prob, bursts, strict=True)
    parts = [terminal_mdp(cap, *each) for each in traits]
    grid = np.indices([len(parts[0][0])] * count).reshape(count, -1)
    transitions, costs = [], []
    for served in range(count):
        transitions.append(reduce(sparse.kron, [p[2][n == served] for n, p in enumerate(parts)]))
        ages = [part[3][n == served][grid[n]] for n, part in enumerate(parts)]
        costs.append(np.array(scenario.weight) @ np.array(ages) / count)
    return parts[0][0][grid], parts[0][1][grid], [sparse.csr_array(p) for p in transitions], costs
