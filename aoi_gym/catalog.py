"""The built-in scenarios, as the fields of ``Scenario``."""

from typing import Any

DEFAULT_SCENARIO = "cell-10"
MAX_TERMINALS = 100_000


def _halves(count: int, one: str, other: str) -> dict[str, Any]:
    return {"terminal_model": [one] * (count // 2) + [other] * (count // 2)}


BUILT_IN: dict[str, dict[str, Any]] = {
    "pair": {"n_terminals": 2, "arrival_rate": 0.8},
    "pair-mixed": {"arrival_rate": [0.2, 0.5]},
    "trio": {"n_terminals": 3, "arrival_rate": 0.5},
    "cell-10": {"n_terminals": 10, "arrival_rate": 0.3},
    "sparse-10": {"n_terminals": 10, "arrival_rate": 0.1},
    "cell-20": {"n_terminals": 20, "arrival_rate": 0.1},
    "cell-50": {"n_terminals": 50, "arrival_rate": 0.1},
    "sparse-50": {"n_terminals": 50, "arrival_rate": 0.02},
    "busy-50": {"n_terminals": 50, "arrival_rate": 0.5},
    "lossy-4": {
        "arrival_rate": [0.8, 0.6, 0.4, 0.2],
        "success_prob": [0.25, 0.5, 0.75, 1.0],
        "weight": [4, 4, 1, 1],
    },
    "mixed-10": {
        "arrival_rate": [(n + 1) / 10 for n in range(10)],
        "success_prob": [(20 - n) / 20 for n in range(10)],
    },
    "bursty-10": {"n_terminals": 10, "arrival_rate": 0.3, "burst_length": 5},
    "bursty-20": {"n_terminals": 20, "arrival_rate": 0.3, "burst_length": 8},
    "channels-30": {
        "channels": 4,
        "arrival_rate": [0.3] * 15 + [0.6] * 15,
        "success_prob": [0.9] * 15 + [0.5] * 15,
    },
    "polled-10": {
        "sees_packets": False,
        "arrival_rate": [0.05] * 5 + [0.5] * 5,
        "success_prob": [1.0] * 5 + [0.8] * 5,
    },
    "periodic-10": {"success_prob": 0.9, "period": [4] * 5 + [12] * 5, "jitter": [1] * 5 + [2] * 5},
    "fading-10": {"n_terminals": 10, "arrival_rate": 1, "success_prob": 0.7, "outage_length": 8},
    "fading-seen-10": {
        "n_terminals": 10,
        "arrival_rate": 0.5,
        "success_prob": 0.6,
        "outage_length": 5,
        "sees_channel": True,
    },
    "harvest-10": {
        "n_terminals": 10,
        "arrival_rate": 0.5,
        "success_prob": 0.9,
        "harvest_rate": 0.12,
        "battery": 4,
    },
    "deadline-10": {"n_terminals": 10, "arrival_rate": 0.3, "success_prob": 0.9, "deadline": 12},
    "square-10": {"arrival_rate": 0.3, "success_prob": [0.9] * 5 + [0.5] * 5, "age_power": 2},
    # Eight control loops, eight alarms that come in bursts, and eight sensors that harvest.
    "factory-24": {
        "channels": 2,
        "success_prob": 0.8,
        "outage_length": 4,
        "period": [6] * 8 + [None] * 16,
        "jitter": 1,
        "deadline": [10] * 8 + [None] * 16,
        "weight": [20] * 8 + [1] * 16,
        "arrival_rate": [None] * 8 + [0.1] * 8 + [1] * 8,
        "burst_length": [None] * 8 + [5] * 8 + [None] * 8,
        "harvest_rate": [None] * 16 + [0.1] * 8,
        "battery": 4,
    },
    "harq-10": _halves(10, "harq:error=0.5,decay=0.5", "harq:error=0.8,decay=0.3"),
    "aoii-10": _halves(
        10, "aoii:values=2,stay=0.9,success=0.9", "aoii:values=8,stay=0.7,success=0.7"
    ),
    "levels-10": {
        "n_terminals": 10,
        "terminal_model": "markov_channel:success=(0.1,0.5,0.95),move=0.1",
    },
    "query-10": _halves(
        10, "query:period=5,jitter=0.2,success=0.7", "query:period=20,jitter=0.2,success=0.7"
    ),
    "estimation-10": _halves(
        10, "estimation:pole=1,success=0.7", "estimation:pole=1.08,success=0.9"
    ),
    "long-6": _halves(6, "long_packets:length=2,success=0.9", "long_packets:length=4,success=0.9"),
    "fifo-5": {"n_terminals": 5, "terminal_model": "fifo:rate=0.12,success=0.9"},
    "power-10": _halves(
        10,
        "power_levels:success=(0,0.5,0.9),energy=(0,1,3)",
        "power_levels:success=(0,0.3,0.8),energy=(0,1,3)",
    )
    | {"energy_budget": 0.2},
    "budget-10": {
        "arrival_rate": 0.3,
        "success_prob": 0.9,
        "energy_budget": [0.06] * 5 + [0.2] * 5,
    },
}
SCENARIO_NAMES = tuple(BUILT_IN)
