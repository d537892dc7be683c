"""The trained policies that ship in the package."""

import pytest

import reference
from aoi_agents import evaluate, make
from aoi_agents.learning.runs import Run
from aoi_agents.loading import SHIPPED
from aoi_gym import SCENARIO_NAMES
from learned import assert_learned
from models import ENERGY_SCENARIOS, MODEL_SCENARIOS

pytestmark = pytest.mark.filterwarnings("ignore::aoi_agents.DriftWarning")


def test_every_scenario_has_shipped_policies_and_they_are_small():
    expected = {f"{name}/{algo}" for name in SCENARIO_NAMES for algo in ("ppo", "dqn")}
    expected |= {
        f"{name}/ppo-{x}" for name in reference.IPRA for x in ("backoff", "contend", "random")
    }
    expected |= {"generalist"}
    folders = [path.parent for path in SHIPPED.rglob("run.json")]
    assert {folder.relative_to(SHIPPED).as_posix() for folder in folders} == expected
    assert all(Run.read(folder).finished for folder in folders)
    assert sum(path.stat().st_size for path in SHIPPED.rglob("*.*")) < 2e6


@pytest.mark.parametrize("algo", ["ppo", "dqn"])
@pytest.mark.parametrize("name", ["pair", "pair-mixed", "trio"])
def test_shipped_policies_reach_the_optimum(name, algo):
    assert_learned(make(algo, name), "optimal", 0.1, 100_000)


@pytest.mark.parametrize("name", ["ppo", "dqn", "generalist", "ppo-backoff"])
def test_shipped_policies_recover_from_ages_that_they_never_saw(name):
    stale = [[1 + 500 * (n % 2), 10**n] for n in range(6)] + [[1, 0]] * 4
    assert_learned(
        make(name, "cell-10"), "whittle", 4 if "backoff" in name else 1, 6400, start=stale
    )


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["ppo", "dqn"])
@pytest.mark.parametrize("name", reference.PLAIN_NAMES)
def test_shipped_policies_keep_up_with_whittle(name, algo):
    assert_learned(make(algo, name), "whittle", -2.5 if name == "bursty-20" else 0.05, 10**6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        x
        for x in SCENARIO_NAMES
        if x not in (*reference.PLAIN_NAMES, *MODEL_SCENARIOS, *ENERGY_SCENARIOS)
    ],
)
def test_the_better_shipped_policy_keeps_up_with_lagrange(name):
    better = min((make(algo, name) for algo in ("ppo", "dqn")), key=lambda x: evaluate(x).mean_cost)
    assert_learned(better, "lagrange", 1, 500_000)
