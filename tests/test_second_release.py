"""What the second release wrote, and what programs written against it do."""

import importlib
import json
import shutil
from pathlib import Path

import pytest
from stable_baselines3 import DQN, PPO

from aoi_agents import Leaderboard, evaluate
from episodes import episodes_hash
from extended_reference import ENVS

RELEASED = Path(__file__).parent / "data" / "format-2"
SCORES = json.loads((RELEASED / "scores.json").read_text())
pytestmark = pytest.mark.filterwarnings("ignore::aoi_agents.DriftWarning")


@pytest.mark.parametrize("name", ENVS)
def test_seeded_episodes_with_every_feature_are_as_they_were(name):
    assert episodes_hash(*ENVS[name]) == json.loads((RELEASED / "episodes.json").read_text())[name]


@pytest.mark.parametrize("run", SCORES)
def test_a_run_scores_what_it_did_and_its_zip_loads_with_stable_baselines(run):
    score = evaluate(RELEASED / run, slots=1280, stagger=0)
    assert score.mean_aoi == pytest.approx(SCORES[run], rel=1e-3)
    model = (DQN if run == "dqn" else PPO).load(RELEASED / run / "model.zip", device="cpu")
    assert model.num_timesteps >= 8192
    if run == "ppo":
        of_zip = evaluate(RELEASED / run / "model.zip", slots=1280, stagger=0, allow_pickle=True)
        assert of_zip.mean_aoi == pytest.approx(score.mean_aoi, rel=1e-3)


@pytest.mark.usefixtures("no_report_pictures")
def test_results_open_and_a_sweep_is_still_done(cli):
    assert list(Leaderboard.read(RELEASED / "results.json").table.agent) == [
        "ppo",
        "lagrange:price=2",
    ]
    shutil.copytree(RELEASED / "sweep", "out")
    status, printed = cli("sweep", RELEASED / "sweep.toml", "--out", "out")
    assert (status, "2 of 2 cells are already done" in printed) == (0, True)


def test_its_modules_still_import_and_its_names_are_where_they_were():
    for module in (RELEASED / "modules.txt").read_text().split():
        importlib.import_module(module)
    for module, name in [
        ("aoi_agents.registry", "make"),
        ("aoi_agents.scoring.agent", "Agent"),
        ("aoi_agents.learning.training", "train"),
        ("aoi_agents.leaderboard.results", "Results"),
        ("aoi_agents.theory.exact_index", "NotIndexableError"),
        ("aoi_gym.model.slot", "Outcome"),
    ]:
        assert getattr(importlib.import_module(module), name).__name__ == name
