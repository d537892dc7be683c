"""Agents and scenarios whose mean AoI is known exactly, on which the intervals are measured."""

from typing import Any, NamedTuple

import numpy as np

import reference
from aoi_agents import evaluate, make
from aoi_gym import Scenario
from extended_reference import SMALL
from reference import TABLE, packet_ages

SLOTS = 200_000


class Case(NamedTuple):
    kind: str
    agent: Any
    scenario: Scenario
    truth: float


def half_heavy(count, rate, weight=4):
    return Scenario(count, rate, weight=[weight] * (count // 2) + [1] * (count - count // 2))


def in_turn(kind, scenario):
    """A turn comes every N slots, and each that is lost adds N."""
    count, success = scenario.n_terminals, np.array(scenario.success_prob)
    ages = packet_ages(scenario) + (count - 1) / 2 + count * (1 - success) / success
    return Case(kind, "rr-one", scenario, np.mean(ages * scenario.weight))


def at_random(name, scenario):
    weight, success = np.array(scenario.weight), np.array(scenario.success_prob)
    shares = np.sqrt(weight / success) if name == "randomized" else np.ones(len(weight))
    ages = packet_ages(scenario) - 1 + shares.sum() / (success * shares)
    return Case("random schedulers", name, scenario, np.mean(ages * weight))


def alone(scenario):
    truth = packet_ages(scenario)[0] - 1 + 1 / scenario.success_prob[0]
    return Case("one terminal", "whittle", scenario, truth)


def aloha(count, p):
    return Case("ALOHA", f"aloha:p={p}", Scenario(count, 1), 1 / (p * (1 - p) ** (count - 1)))


CYCLIC, PLAIN = "round robin, weighted", "round robin, equal weights"
NEAR = "near the optimum"
CASES = [
    *(in_turn(CYCLIC, half_heavy(n, r)) for n, r in [(4, 0.9), (10, 0.3), (50, 0.5), (200, 0.5)]),
    *(in_turn(CYCLIC, half_heavy(n, 1)) for n in (7, 50, 130)),
    in_turn(CYCLIC, half_heavy(20, 0.95, weight=100)),
    in_turn(CYCLIC, half_heavy(300, 0.8)),
    in_turn(CYCLIC, Scenario(13, 0.7, weight=np.geomspace(0.01, 100, 13))),
    in_turn(CYCLIC, Scenario.load("lossy-4")),
    *(in_turn(PLAIN, Scenario.load(name)) for name in ("pair", "cell-10", "sparse-50", "mixed-10")),
    in_turn(PLAIN, Scenario.load("bursty-20")),
    in_turn(PLAIN, Scenario(5, 0.3, burst_length=200)),
    in_turn(PLAIN, Scenario(3, 0.5, 0.02)),
    Case("whittle in a cycle", "whittle", half_heavy(100, 1), 113.75),
    Case("whittle in a cycle", "whittle", half_heavy(20, 1), 23.75),
    *(at_random("random", Scenario.load(name)) for name in ("trio", "cell-50", "bursty-10")),
    at_random("random", half_heavy(10, 0.01)),
    *(at_random("randomized", Scenario.load(name)) for name in ("lossy-4", "mixed-10")),
    at_random("randomized", Scenario(None, [1, 0.2, 0.6], [0.1, 1, 0.5], [100, 0.01, 1])),
    *(alone(Scenario(1, r, p)) for r, p in [(0.5, 1), (0.002, 1), (0.9, 0.01), (0.05, 0.3)]),
    alone(Scenario(1, 0.6, burst_length=100)),
    *(
        Case(NEAR, "whittle", reference.scenario(name), TABLE[name]["whittle"])
        for name in ("pair-mixed", "trio", "bursty-pair")
    ),
    Case(NEAR, "optimal", reference.scenario("lossy-pair"), TABLE["lossy-pair"]["optimum"]),
    *(Case(NEAR, "optimal", *SMALL[x][:2]) for x in ("channel-seen", "battery", "packets-hidden")),
    *(aloha(n, p) for n, p in [(2, 0.5), (5, 0.3), (20, 0.05)]),
]


def measure(case, seeds):
    """The shares of seeds whose interval covers the truth, that warn of drift, and that use
    control variates."""
    agent = make(case.agent, case.scenario)
    scores = [evaluate(agent, slots=SLOTS, seed=seed) for seed in seeds]
    covered = [abs(s.mean_aoi - case.truth) <= s.ci95 + 1e-9 * case.truth for s in scores]
    flags = [(score.drifting, score.estimator != "plain") for score in scores]
    return np.mean(covered), *np.mean(flags, axis=0)
