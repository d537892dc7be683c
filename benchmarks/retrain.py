"""Train the policies that ship in the package: ``make policies``.

Runs go to ``runs/shipped``, where an interrupted one resumes. Arguments, such as ``pair/ppo``,
choose some of them.
"""

import sys
from pathlib import Path

from joblib import Parallel, delayed

import aoi_agents
from aoi_agents.learning.runs import POLICY, RECORD
from aoi_agents.loading import SHIPPED
from aoi_gym import SCENARIO_NAMES, Scenario
from aoi_gym.support.files import write_atomically

CONTENTION_SCENARIOS = ("sparse-10", "cell-10", "cell-20", "sparse-50", "cell-50", "busy-50")
TRAININGS: dict[str, dict] = {
    "generalist": {"algo": "ppo", "scenario": None, "generalist": True},
    **{
        f"{name}/{algo}": {"algo": algo, "scenario": name}
        for name in SCENARIO_NAMES
        for algo in ("ppo", "dqn")
    },
    **{
        f"{name}/ppo-backoff": {"algo": "ppo", "scenario": name, "access": "backoff"}
        for name in CONTENTION_SCENARIOS
    },
    **{
        f"{name}/ppo-random": {"algo": "ppo", "scenario": name, "access": "random"}
        for name in CONTENTION_SCENARIOS
    },
    **{
        f"{name}/ppo-contend": {
            "algo": "ppo",
            "scenario": Scenario.load(name, feedback_loss=0.05),
            "policy": "contend",
        }
        for name in CONTENTION_SCENARIOS
    },
}


def finished_run(folder: Path, **arguments: object) -> Path:
    if (folder / RECORD).exists():
        aoi_agents.resume(folder, progress=False)
    else:
        aoi_agents.train(out=folder, progress=False, **arguments)
    return folder


def ship(name: str) -> None:
    folder = finished_run(Path("runs/shipped", name), **TRAININGS[name])
    for file in (POLICY, RECORD):
        write_atomically(SHIPPED / name / file, (folder / file).read_bytes())
    print(name, flush=True)


if __name__ == "__main__":
    Parallel(-1, batch_size=1)(delayed(ship)(name) for name in sys.argv[1:] or TRAININGS)
