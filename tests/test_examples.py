"""The scripts in ``examples/``."""

import runpy
from pathlib import Path

import pytest

from aoi_agents import evaluate, make

pytestmark = pytest.mark.filterwarnings("ignore::aoi_agents.DriftWarning")


def example(name):
    return runpy.run_path(str(Path(__file__).parents[1] / "examples" / f"{name}.py"))


def test_own_training():
    main = example("own_training")["main"]
    assert main(60_000) < 3 < main(0)  # in percent above whittle


def test_own_agent():
    rival = make("max-weight")
    mine = evaluate(example("own_agent")["FreshFirst"](rival.scenario), slots=64_000)
    assert sum(mine.minus(evaluate(rival, slots=64_000))) < 0


def test_own_log():
    ages = example("own_log")["main"]()
    assert ages["whittle"] < ages["rr-one"]


@pytest.mark.slow
def test_multi_agent():
    costs = example("multi_agent")["main"](50_000).table.set_index("agent").mean_cost
    assert costs["slot-keeping"] < costs["PPO"] < costs["aloha"]
