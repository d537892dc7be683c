"""Learning on terminal models."""

import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from aoi_agents import AoIVecEnv, evaluate, make, train
from aoi_agents.evaluation.rollout import Rollout
from aoi_gym import InputError, Scenario, TerminalModel
from learned import assert_learned
from marks import slow_unless
from models import GAST, LIBRARY, Age, dense, own_model
from playing import BRIEF_PPO, stepped

pytestmark = pytest.mark.filterwarnings(
    "ignore::aoi_agents.DriftWarning", "ignore::aoi_agents.CapWarning"
)
OWN = Scenario(terminal_model=[own_model(0.9), own_model(0.5, power=1), own_model(0.9)])
QUICKLY = {"steps": 60_000, "n_envs": 64, "batch_size": 256, "progress": False}


@pytest.mark.parametrize("model", LIBRARY.values(), ids=LIBRARY)
def test_the_native_vec_env_equals_a_dummy_one(model):
    arguments = {"scenario": Scenario(3, terminal_model=model), "max_episode_steps": 7}
    check_env(gym.make("AoI-MAC-v0", **arguments))
    played = []
    for env in (
        AoIVecEnv(4, **arguments),
        DummyVecEnv([lambda: gym.make("AoI-MAC-v0", **arguments)] * 4),
    ):
        env.seed(2)
        played.append([env.reset(), *(env.step((np.arange(4) + k) % 4) for k in range(20))])
    np.testing.assert_equal(*played)


@pytest.mark.parametrize("algo", slow_unless(["ppo", "dqn"], "ppo"))
def test_a_run_learns_and_serves_only_its_own_models(algo, tmp_path):
    train(algo, OWN, tmp_path / "run", **QUICKLY)
    agent = make(tmp_path / "run", OWN)
    assert_learned(agent, "optimal", 3, 32_000)
    by_predict = -sum(rewards for _, _, rewards, _ in stepped(agent, 3, 4, 60))
    np.testing.assert_allclose(Rollout(agent, OWN, 3, 4).run(60), by_predict)
    with pytest.raises(InputError, match="trained on other terminal models"):
        make(tmp_path / "run", Scenario(3, terminal_model=own_model()))
    with pytest.raises(InputError, match="trained with terminal_model"):
        make(tmp_path / "run", "trio")


@pytest.mark.slow
def test_a_run_opens_in_a_process_that_lacks_the_models_code(tmp_path):
    train("ppo", OWN, tmp_path / "run", **QUICKLY)
    agent = make(tmp_path / "run", OWN)
    code = (
        "import aoi_agents as a\n"
        "for path in ('run', 'run/model.zip'):\n"
        "    print(a.evaluate(path, slots=6400, allow_pickle=True).mean_cost)"
    )
    printed = subprocess.check_output([sys.executable, "-I", "-c", code], cwd=tmp_path, text=True)
    assert list(map(float, printed.split())) == [evaluate(agent, slots=6400).mean_cost] * 2


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["ppo", "dqn"])
@pytest.mark.parametrize(("factor", "shift"), [(1e-6, 1e-6), (1e6, 1e9)])
def test_costs_of_any_size_are_learned_on_several_channels(algo, factor, shift, tmp_path):
    model = TerminalModel.from_matrices(dense(GAST), GAST.arm.costs * factor + shift)
    scenario = Scenario(5, terminal_model=model, channels=2)
    train(algo, scenario, tmp_path, **QUICKLY | {"steps": 150_000})
    best, learned, blind = (
        evaluate(x, scenario).mean_cost for x in ("optimal", tmp_path, "random")
    )
    assert learned - best < 0.1 * (blind - best)


@pytest.mark.slow
def test_an_mlp_trains(tmp_path):
    train("ppo", OWN, tmp_path, policy="mlp", **QUICKLY | {"steps": 150_000})
    assert evaluate(tmp_path, slots=32_000).mean_cost < evaluate("rr-one", OWN).mean_cost


def test_a_stock_model_is_scored_on_fields_that_are_not_whole():
    def step(state, action):
        yield 1, Age(0.5 if action else min(state.aoi * 1.5, 5)), state.aoi

    scenario = Scenario(2, terminal_model=TerminalModel(Age(0.5), step))
    raw = PPO("MlpPolicy", AoIVecEnv(2, scenario), **BRIEF_PPO).learn(64)
    by_hand = evaluate(lambda obs: raw.predict(obs, deterministic=True)[0], scenario, 640)
    assert evaluate(raw, slots=640).mean_cost == by_hand.mean_cost
    scaled = PPO("MlpPolicy", VecNormalize(AoIVecEnv(2, scenario)), **BRIEF_PPO).learn(64)
    scaled.env = None
    with pytest.raises(InputError, match="had VecNormalize or other wrappers"):
        evaluate(scaled, scenario, 640)
