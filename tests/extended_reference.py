"""Extended terminals: reference values from a separate implementation, and a plain MDP of our own.

Optima are good to 1e-4 and bounds to 1e-3. Simulations are good to about 0.5%, and 2% on
deadline-10.
"""

import functools
import itertools
from collections import defaultdict

import numpy as np
from hypothesis import assume
from hypothesis import strategies as st
from scipy import sparse

from aoi_gym import InputError, Scenario

SMALL = {  # the scenario, its optimum and its bound
    "channels-unlike": (Scenario(3, 1, [0.5, 0.7, 0.9], channels=2), 1.87399, 1.8465),
    "channels": (Scenario(3, 0.8, 0.9, channels=2), 1.57354, 1.5444),
    "periodic": (Scenario(2, None, 0.8, period=3, jitter=1), 2.63875, 2.3611),
    "channel-seen": (Scenario(2, 0.8, 0.6, sees_channel=True), 2.24374, 1.9583),
    "outages-seen": (Scenario(2, 1, 0.7, outage_length=3, sees_channel=True), 2.26286, 2.1857),
    "outages-hidden": (Scenario(2, 1, 0.7, outage_length=3), 2.66542, 2.6350),
    "packets-hidden": (Scenario(2, [0.5, 0.8], 0.9, sees_packets=False), 2.27406, 2.2049),
    "battery": (Scenario(2, 1, 0.8, harvest_rate=0.4, battery=2), 2.69371, 2.6414),
    "square": (Scenario(2, 0.7, 0.9, age_power=2), 4.72256, 4.1692),
    "deadline": (Scenario(3, 0.5, 0.8, deadline=3), 0.32858, 0.2571),
    "mixture": (
        Scenario(
            2,
            1,
            [0.8, 0.9],
            [1, 3],
            sees_channel=True,
            outage_length=[2, None],
            harvest_rate=[0.6, 0.7],
            battery=[1, 2],
            age_power=[2, None],
        ),
        5.47788,
        5.2675,
    ),
}
BUILT_IN = {  # bound, whittle, max-weight, lagrange
    "channels-30": (6.579, 6.729, 6.808, 6.703),
    "polled-10": (15.589, 18.05, 15.87, 15.74),
    "periodic-10": (6.273, 6.918, 7.037, 6.895),
    "fading-10": (9.873, 11.07, 10.21, 9.938),
    "fading-seen-10": (6.517, 6.932, 6.977, 6.922),
    "harvest-10": (6.500, 6.918, 7.043, 6.733),
    "deadline-10": (0.0450, 0.0959, 0.0835, 0.0773),
    "square-10": (101.79, 122.5, 119.8, 118.6),
}
# Few, because each combination of stages is compiled. Together they have every feature.
COMBINED = {
    "factory-24": Scenario.load("factory-24"),
    "polled": Scenario(
        4,
        [0.3, None, 0.6, 1],
        0.7,
        burst_length=[3, None, None, None],
        period=[None, 4, None, None],
        jitter=1,
        sees_packets=False,
        outage_length=3,
        harvest_rate=0.5,
        battery=2,
        age_power=1.5,
    ),
    "seen": SMALL["mixture"][0],
    "channels": SMALL["channels"][0],
}
CONTENDING = Scenario(
    3,
    None,
    0.7,
    minislots=4,
    period=3,
    jitter=1,
    outage_length=2,
    harvest_rate=0.4,
    battery=2,
    deadline=4,
)
ENVS = {  # the scenario, the access mode, and whether there are buffers
    **{name: (scenario, "scheduled", True) for name, scenario in COMBINED.items()},
    "random": (CONTENDING, "random", True),
    "backoff": (CONTENDING, "backoff", True),
    "no buffer": (CONTENDING.replace(feedback_loss=0.3), "backoff", False),
}


@st.composite
def scenarios(draw, most_terminals=2):
    """Any combination of features, on terminals that are small enough to write out."""
    count = draw(st.integers(1, most_terminals))

    def each(*options):
        chosen = draw(st.lists(st.sampled_from(options), min_size=count, max_size=count))
        keys = sorted({key for option in options for key in option})
        return {key: [option.get(key) for option in chosen] for key in keys}

    fields = each(
        *({"arrival_rate": rate} for rate in (1, 0.8)),
        {"arrival_rate": 0.7, "burst_length": 3},
        {"period": 2, "jitter": 1},
    )
    fields |= each(
        *({"success_prob": p} for p in (1, 0.85)),
        *({"success_prob": 0.85, "outage_length": length} for length in (1, 1.6)),
    )
    fields |= each({}, {}, {"harvest_rate": 0.8, "battery": 1}, {"harvest_rate": 0.7, "battery": 2})
    fields |= each({}, {}, {"age_power": 2}, {"age_power": 0.5}, {"deadline": 3})
    fields |= each({"weight": 1}, {"weight": 3})
    seen = {"sees_channel": draw(st.booleans()), "sees_packets": draw(st.booleans())}
    try:
        return Scenario(**fields, **seen, channels=draw(st.integers(1, max(1, count - 1))))
    except InputError:
        assume(False)


def terminal_mdp(scenario, n, cap):
    """Every state that terminal n can reach, as (packets, probability of a good slot, battery).

    Packets are (a, AoI), or where hidden (the age last delivered, the slots since). Returns the
    states, and for idling and for sending the transitions and the mean cost.
    """

    def field(name):
        return (getattr(scenario, name) or [None] * scenario.n_terminals)[n]

    rate, p, burst, period = map(field, ("arrival_rate", "success_prob", "burst_length", "period"))
    jitter, length, battery = field("jitter") or 0, field("outage_length"), field("battery")

    def arrives(a):
        if period:
            return 0 if a < period - jitter else 1 / max(period + jitter - a + 1, 1)
        if burst:
            return 1 - 1 / burst if a == 1 else rate / (burst * (1 - rate))
        return rate

    @functools.cache
    def ages(known, since):
        if since == 0:
            return {known: 1.0}
        later = defaultdict(float)
        for a, probability in ages(known, since - 1).items():
            later[1] += probability * arrives(a)
            later[min(a + 1, cap)] += probability * (1 - arrives(a))
        return {a: probability for a, probability in later.items() if probability > 1e-12}

    def packets(x, y, delivered):
        """Probabilities, the AoI that is charged, and the next packets."""
        if scenario.sees_packets:
            h = x if delivered else y
            later = min(h + 1, cap)
            return [(arrives(x), h, (1, later)), (1 - arrives(x), h, (min(x + 1, cap), later))]
        if delivered:
            return [(probability, a, (a, 1)) for a, probability in ages(x, y).items()]
        return [(1, x + y, (x, min(y + 1, cap)))]

    def channels(good):
        later = good * (1 - (1 - p) / (p * length)) + (1 - good) / length if length else p
        if scenario.sees_channel:
            return [(later, 1.0), (1 - later, 0.0)]
        return [(1, p if abs(later - p) < 3e-4 else round(later, 10))]

    def moves(state, sends):
        (x, y), good, level = state
        sends = sends and level > 0
        harvest = field("harvest_rate") or 1
        levels = [(harvest, min(level - sends + 1, battery or 1)), (1 - harvest, level - sends)]
        for outcome, delivered, known in (
            [(good, 1, 1), (1 - good, 0, 0)] if sends else [(1, 0, good)]
        ):
            parts = itertools.product(packets(x, y, delivered), channels(known), levels)
            for (one, h, ages_next), (two, belief), (three, charge) in parts:
                if probability := outcome * one * two * three:
                    cost = (
                        h > field("deadline")
                        if field("deadline")
                        else h ** (field("age_power") or 1)
                    )
                    yield probability, cost, (ages_next, belief, charge)

    states = [((1, 1), 1.0 if scenario.sees_channel else p, battery or 1)]
    number, entries, costs = {states[0]: 0}, ([], []), ([], [])
    for state in states:
        for sends in (0, 1):
            costs[sends].append(0)
            for probability, cost, following in moves(state, sends):
                if following not in number:
                    number[following] = len(states)
                    states.append(following)
                entries[sends].append((probability, number[state], number[following]))
                costs[sends][-1] += probability * cost
    shape, columns = (len(states),) * 2, (zip(*each, strict=True) for each in entries)
    matrices = [sparse.csr_array((x, (i, j)), shape) for x, i, j in columns]
    return states, matrices, [np.array(each) for each in costs]
