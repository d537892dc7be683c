"""The built-in scenarios, as the fields of ``Scenario``."""

from typing import Any

DEFAULT_SCENARIO = "cell-10"
MAX_TERMINALS = 100_000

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
}
SCENARIO_NAMES = tuple(BUILT_IN)
