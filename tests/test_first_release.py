"""What the first release wrote, and what programs written against it do."""

import hashlib
import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from aoi_agents import Agent, evaluate, make, resume
from aoi_gym import InputError, Scenario, Trace

RELEASED = Path(__file__).parent / "data" / "format-1"
pytestmark = pytest.mark.filterwarnings("ignore::aoi_agents.DriftWarning")


def test_files_of_format_1_still_open(cli):
    assert cli("report", RELEASED / "results.json", "--out", "report")[0] == 0
    scenario = Scenario.load(RELEASED / "scenario.toml")
    mlp, terminal = json.loads(Path("report/results.json").read_text())["rows"]
    for row in (mlp, terminal):
        score = evaluate(
            make(RELEASED / row["agent"], scenario),
            slots=row["slots"],
            replications=len(row["replications"]),
            stagger=0,
            control_variates=False,
        )
        assert score.mean_aoi == pytest.approx(row["mean_aoi"], rel=1e-3)
    with pytest.raises(InputError, match="trained for 2 terminals and cannot serve 3"):
        make(RELEASED / "mlp", "trio")
    assert resume(shutil.copytree(RELEASED / "interrupted", "run")).finished


@pytest.mark.parametrize("file", ["", "model.zip"])
@pytest.mark.parametrize(
    ("run", "then"), [("no-buffer", 2.718229), ("backoff", 2.902344), ("dqn", 2.548177)]
)
def test_a_run_and_its_zip_score_what_the_run_did(run, file, then):
    score = evaluate(RELEASED / run / file, slots=1280, stagger=0, allow_pickle=True)
    assert score.mean_aoi == pytest.approx(then, rel=1e-3)


def test_a_sweep_folder_is_still_done(cli):
    shutil.copytree(RELEASED / "sweep", "out")
    status, printed = cli("sweep", RELEASED / "sweep.toml", "--out", "out")
    assert (status, "2 of 2 cells are already done" in printed) == (0, True)


def test_a_subclass_of_agent_with_the_released_names():
    from aoi_agents.agent import Mind

    class InTurn(Agent):
        def __init__(self, scenario):
            super().__init__(scenario)
            self.first_notes = np.zeros(1)

        def act(self, a, d, mind: Mind, actions):
            actions[0] = mind.notes[0] % len(a)
            mind.notes[0] += 1

    assert evaluate(InTurn(Scenario.load("trio")), slots=640) == evaluate("rr-one", "trio", 640)


@pytest.mark.parametrize(
    ("case", "then"), json.loads((RELEASED / "trajectories.json").read_text()).items()
)
def test_seeded_episodes_and_agents_actions_are_as_they_were(case, then):
    name, scenario = case.split(" on ")
    if scenario == "log":
        scenario = Scenario(
            trace=Trace(RELEASED.parents[2] / "examples/sensors.csv", slot_length=0.1)
        )
    shipped_then = RELEASED / "shipped" / (name if name == "generalist" else f"{scenario}/{name}")
    name = shipped_then if shipped_then.is_dir() else name
    agent, digest = make(name, scenario), hashlib.sha256()
    mode = {"access": agent.access, "buffer": agent.buffer, "max_episode_steps": 70}
    env = gym.make_vec("AoI-MAC-v0", 4, scenario=scenario, **mode)
    observations = env.reset(seed=1)[0]
    agent.set_random_seed(2)
    for _ in range(200):
        observations, rewards, _, _, info = env.step(agent.predict(observations)[0])
        slot = (observations, rewards.round(9), info["outcome"], info["terminal"], info["wait"])
        digest.update(repr([each.tolist() for each in slot]).encode())
    assert digest.hexdigest()[:12] == then


def test_a_released_dqn_serves_the_same_ages():
    """Among terminals of equal ages, that release let rounding choose."""
    then = np.load(RELEASED / "shipped/bursty-10/played.npz")
    now = make(RELEASED / "shipped/bursty-10/dqn", "bursty-10").predict(then["observations"])[0]
    ages, slots = then["observations"].reshape(-1, 10, 2), np.arange(len(now))
    np.testing.assert_array_equal(ages[slots, now], ages[slots, then["actions"]])
