"""Stable-Baselines3's own tools, on our envs, agents and policies."""

from functools import partial

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.wrappers import RecordVideo
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

from aoi_agents import AoIVecEnv, ShapedReward, TerminalDQNPolicy, TerminalPPOPolicy, evaluate, make
from aoi_gym import InputError, Scenario
from extended_reference import COMBINED
from playing import BRIEF_PPO, MODES


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("buffer", [True, False])
@pytest.mark.parametrize("access", MODES)
def test_checker(access, buffer):
    check_env(gym.make("AoI-MAC-v0", access=access, buffer=buffer), skip_render_check=False)


@pytest.mark.parametrize("access", MODES)
@pytest.mark.parametrize("algorithm", [PPO, MaskablePPO])
@pytest.mark.parametrize("build", [partial(gym.make, "AoI-MAC-v0"), partial(AoIVecEnv, 2)])
def test_stock_ppo(build, algorithm, access):
    env = build(scenario="trio", access=access)
    model = algorithm("MlpPolicy", env, **BRIEF_PPO).learn(64)
    assert env.action_space.contains(model.predict(np.ones(6))[0].astype(env.action_space.dtype))


@pytest.mark.filterwarnings("ignore::aoi_agents.DriftWarning")
def test_stock_dqn_and_its_zip(tmp_path):
    model = DQN("MlpPolicy", gym.make("AoI-MAC-v0", scenario="pair"), seed=0).learn(200)
    model.save(tmp_path / "model.zip")
    with pytest.raises(InputError, match="allow-pickle"):
        make(tmp_path / "model.zip", "pair")
    loaded = make(tmp_path / "model.zip", "pair", allow_pickle=True)
    assert evaluate(loaded, "pair", 640) == evaluate(model, "pair", 640)


@pytest.mark.parametrize(
    ("name", "expected"), [("rr-one", 7.833), ("ipra:p=0.06,threshold=44", 7.51)]
)
def test_evaluate_policy(name, expected):
    agent = make(name)
    env = make_vec_env("AoI-MAC-v0", 3, seed=0, env_kwargs={"access": agent.access})
    assert evaluate_policy(agent, env, 6)[0] == pytest.approx(-1000 * expected, rel=0.03)
    single = Monitor(gym.make("AoI-MAC-v0", access=agent.access))
    single.reset(seed=0)
    assert evaluate_policy(agent, single, 3)[0] == pytest.approx(-1000 * expected, rel=0.04)


def test_spawned_workers():
    arguments = {"vec_env_cls": SubprocVecEnv, "vec_env_kwargs": {"start_method": "spawn"}}
    endings = []
    for env in (make_vec_env("aoi_gym:AoI-MAC-v0", 1, 0, **each) for each in (arguments, {})):
        env.reset()
        endings.append([env.step(np.array([1]))[0] for _ in range(5)])
        env.close()
    np.testing.assert_equal(*endings)


def test_record_video(tmp_path):
    env = gym.make("AoI-MAC-v0", render_mode="rgb_array", max_episode_steps=3)
    with RecordVideo(env, str(tmp_path / "video"), disable_logger=True) as recorded:
        recorded.reset(seed=0)
        for action in range(3):
            recorded.step(action)
    (video,) = (tmp_path / "video").glob("*.mp4")
    assert video.stat().st_size > 1000


@pytest.mark.parametrize(
    ("scenario", "access"),
    [
        *((Scenario.load("lossy-4"), x) for x in MODES),
        *((x, "scheduled") for x in COMBINED.values()),
    ],
    ids=[*MODES, *COMBINED],
)
def test_the_native_vec_env_equals_dummy_vec_env(scenario, access):
    arguments = {"scenario": scenario, "access": access, "max_episode_steps": 4}
    envs = (
        AoIVecEnv(3, **arguments),
        DummyVecEnv([partial(gym.make, "AoI-MAC-v0", **arguments)] * 3),
    )
    for env in envs:
        env.seed(7)
        env.set_options([{}, {"state": [[2, 5]] * scenario.n_terminals}, {}])
    np.testing.assert_equal(*(env.reset() for env in envs))
    envs[0].action_space.seed(0)
    for _ in range(10):
        actions = np.array([envs[0].action_space.sample() for _ in range(3)])
        np.testing.assert_equal(*(env.step(actions) for env in envs))
        np.testing.assert_equal(*(env.env_method("action_masks") for env in envs))


@pytest.mark.parametrize(
    ("algorithm", "policy"), [(PPO, TerminalPPOPolicy), (DQN, TerminalDQNPolicy)]
)
def test_our_policies_are_ordinary_policy_classes(algorithm, policy, tmp_path):
    options = BRIEF_PPO if algorithm is PPO else {"learning_starts": 10}
    env = ShapedReward(AoIVecEnv(4, "lossy-4"))
    model = algorithm(policy, env, policy_kwargs={"scenario": "lossy-4"}, **options).learn(256)
    model.save(tmp_path / "model")
    states = np.random.default_rng(0).integers([1, 0], 9, (50, 4, 2)).reshape(50, 8)
    actions = model.predict(states, deterministic=True)[0]
    reloaded = algorithm.load(tmp_path / "model").predict(states, deterministic=True)[0]
    np.testing.assert_array_equal(actions, reloaded)
    assert (states[np.arange(50), 2 * actions + 1] > 0).all()
    assert algorithm(policy, "AoI-MAC-v0", **options).learn(32).num_timesteps == 32
    with pytest.raises(InputError, match="2 terminals"):
        algorithm(policy, env, policy_kwargs={"scenario": "pair"})


@pytest.mark.parametrize(
    ("algorithm", "policy"), [(PPO, TerminalPPOPolicy), (DQN, TerminalDQNPolicy)]
)
def test_our_policies_refuse_normalized_ages(algorithm, policy):
    options = BRIEF_PPO if algorithm is PPO else {"learning_starts": 10}
    with pytest.raises(InputError, match="norm_obs=False"):
        algorithm(policy, VecNormalize(AoIVecEnv(4)), **options).learn(256)
    model = algorithm(policy, VecNormalize(AoIVecEnv(4), norm_obs=False), **options).learn(256)
    assert all(weights.isfinite().all() for weights in model.policy.parameters())


def test_a_saved_q_network_loads(tmp_path):
    arguments = {"policy_kwargs": {"scenario": "lossy-4", "width": 8}, "learning_starts": 10}
    network = DQN(TerminalDQNPolicy, AoIVecEnv(4, "lossy-4"), **arguments).learn(128).q_net
    network.save(tmp_path / "q")
    states = torch.randint(1, 9, (20, 8)).float()
    torch.testing.assert_close(type(network).load(tmp_path / "q")(states), network(states))


def test_the_native_vec_env_renders():
    text, picture = (AoIVecEnv(2, "pair", render_mode=mode) for mode in ("ansi", "rgb_array"))
    text.reset(), picture.reset()
    assert text.render().count("Slot 0") == len(text.env_method("render")) == 2
    assert picture.render().shape == (800, 640, 3)


@pytest.mark.filterwarnings("ignore::aoi_agents.DriftWarning")
@pytest.mark.parametrize("name", COMBINED)
def test_every_feature_with_stable_baselines3(name):
    arguments = {"scenario": COMBINED[name], "max_episode_steps": 4}
    check_env(gym.make("AoI-MAC-v0", **arguments))
    model = MaskablePPO("MlpPolicy", VecNormalize(AoIVecEnv(3, **arguments)), **BRIEF_PPO).learn(96)
    assert evaluate(model, slots=256, warmup=0).scenario == COMBINED[name]
