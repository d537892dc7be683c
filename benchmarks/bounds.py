"""The shipped tight bounds of the built-in scenarios: ``make bounds``.

Scenarios' names as arguments work out only those again.
"""

import sys

from aoi_agents import lower_bound, tight_bound
from aoi_agents.solvers.information_relaxation.shipped import FILE, FORMAT
from aoi_agents.support.records import read_record, write_record
from aoi_gym import SCENARIO_NAMES, Scenario

SEED = 1  # The method's constants were chosen on seed 0.
SOLVED = ("pair", "pair-mixed", "trio")
SECONDS = dict.fromkeys(SCENARIO_NAMES, 30) | {"lossy-4": 90, "square-10": 90, "sparse-50": 60}
SECONDS |= {"query-10": 60}


def entry(name: str) -> dict:
    bound = tight_bound(name, SEED, SECONDS[name])
    print(name, bound, flush=True)
    effort = {"seed": SEED, "seconds": SECONDS[name]}
    return {
        "scenario": Scenario.load(name).to_dict(),
        "relaxation": lower_bound(name),
        **bound._asdict(),
        **effort,
    }


if __name__ == "__main__":
    names = [name for name in SCENARIO_NAMES if name not in SOLVED]
    known = {each["scenario"]["name"]: each for each in read_record(FILE, FORMAT)["bounds"]}
    known |= {name: entry(name) for name in sys.argv[1:] or names}
    write_record(FILE, FORMAT, {"bounds": [known[name] for name in names]})
