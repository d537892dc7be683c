"""Replay your own log: fit the agents on its first part, and score them on the rest.

python examples/own_log.py [LOG SLOT_SECONDS]
"""

import sys
from pathlib import Path

import aoi_agents
from aoi_gym import Scenario, Trace

SAMPLE = Path(__file__).with_name("sensors.csv")  # synthetic: on/off traffic of four sensors


def main(log: str | Path = SAMPLE, slot_length: float | str = 0.1) -> dict[str, float]:
    earlier, later = (
        Scenario(trace=Trace(log, slot_length=float(slot_length), part=part))
        for part in ((0, 0.4), (0.4, 1))
    )
    print("Fitted rates:", *(f"{rate:.2f}" for rate in earlier.arrival_rate))
    ages = {}
    for name in ("whittle", "whittle-exact", "rr-one"):
        score = aoi_agents.evaluate(aoi_agents.make(name, earlier), later)
        print(f"{name:<14} {score.mean_aoi:.2f} ± {score.ci95:.2f} over {score.slots:,} slots")
        ages[name] = score.mean_aoi
    return ages


if __name__ == "__main__":
    main(*sys.argv[1:])
