"""Other people's models, behind the wrappers that they were trained with."""

import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers as gw
from sb3_contrib import ARS, QRDQN, TRPO, MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

from aoi_agents import AoIVecEnv, compare, evaluate, make
from aoi_gym import InputError
from aoi_gym.support.rng import spread_seed
from own_wrappers import WithLastSlot
from playing import BRIEF_PPO

pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning"),
    pytest.mark.filterwarnings("ignore::aoi_agents.DriftWarning"),
]
RUN = {"slots": 256, "warmup": 0, "replications": 4}


def bare(**arguments):
    return gym.make("AoI-MAC-v0", scenario="lossy-4", **arguments)


def four(wrap=lambda env: env, **arguments):
    return DummyVecEnv([lambda: wrap(bare(**arguments))] * 4)


def played_in(env, model, **masks):
    """Each sub-env's mean cost, by the library's own stepping of the real wrappers."""
    env.seed(spread_seed(0, "evaluation"))
    observations, state, costs = env.reset(), None, []
    for slot in range(64):
        extra = {key: np.array(env.env_method("action_masks")) for key in masks}
        actions, state = model.predict(observations, state, np.full(4, slot == 0), True, **extra)
        observations, rewards, *_ = env.step(actions)
        costs.append(-rewards)
    return pytest.approx(np.mean(costs, axis=0, dtype=float).tolist())


def scored(agent, **arguments):
    return list(evaluate(agent, "lossy-4", **RUN, allow_pickle=True, **arguments).replications)


class Logarithm(gym.ObservationWrapper):
    def observation(self, observation):
        return np.log1p(observation) - 1


class Backwards(gym.ActionWrapper):
    def action(self, action):
        return 3 - action


class Halved(VecEnvWrapper):
    def reset(self):
        return self.venv.reset() / 2 - 3

    def step_wait(self):
        observations, *rest = self.venv.step_wait()
        return observations / 2 - 3, *rest


def normalized(env):
    return VecNormalize(env, norm_reward=False)


STACKS = {
    "VecNormalize": lambda: normalized(AoIVecEnv(4, "lossy-4")),
    "VecFrameStack": lambda: VecFrameStack(four(), 3),
    "both": lambda: VecMonitor(VecFrameStack(normalized(four(Logarithm)), 2)),
    "the other way round": lambda: normalized(VecFrameStack(four(), 2)),
    "a VecEnvWrapper": lambda: Halved(four()),
    "FrameStackObservation": lambda: four(lambda env: gw.FrameStackObservation(env, 3)),
    "TimeAwareObservation": lambda: four(gw.TimeAwareObservation),
    "DelayObservation": lambda: four(lambda env: gw.DelayObservation(env, 2)),
    "a step of its own": lambda: four(WithLastSlot),
    "an ActionWrapper": lambda: four(lambda env: Backwards(Logarithm(env))),
    "no buffer": lambda: four(buffer=False),
    "random access": lambda: four(Logarithm, access="random"),
}


@pytest.mark.parametrize("stack", STACKS)
def test_a_live_model_is_scored_through_the_wrappers_that_it_carries(stack):
    env = STACKS[stack]()
    model = PPO("MlpPolicy", env, **BRIEF_PPO).learn(256)
    statistics = model.get_vec_normalize_env()
    before = pickle.dumps(statistics and statistics.obs_rms)
    ours = scored(model, deterministic=True)
    assert pickle.dumps(statistics and statistics.obs_rms) == before
    if statistics:
        assert statistics.training
        statistics.training = False
    assert ours == played_in(env, model)
    assert ours == scored(model.predict, deterministic=True)


def test_gymnasiums_running_statistics_are_frozen():
    env = gw.NormalizeObservation(bare())
    model = PPO("MlpPolicy", env, **BRIEF_PPO).learn(128)
    mean, deviation = env.obs_rms.mean.copy(), np.sqrt(env.obs_rms.var + 1e-8)

    def on_normalized(observation):
        return model.predict(observation, deterministic=True)[0]

    by_hand = scored(lambda observation: on_normalized((observation - mean) / deviation))
    assert scored(model) == scored(on_normalized, wrappers=env) == by_hand != scored(on_normalized)
    assert (env.obs_rms.mean == mean).all()
    with pytest.raises(InputError, match="has seen no observations"):
        scored(on_normalized, wrappers=gw.NormalizeObservation)


def test_a_function_behind_a_gymnasium_vector_wrapper():
    env = gw.vector.NormalizeObservation(gym.make_vec("AoI-MAC-v0", 7, scenario="lossy-4"))
    env.reset(seed=0)
    for slot in range(20):
        env.step(np.full(7, slot % 3))
    mean, deviation = env.obs_rms.mean, np.sqrt(env.obs_rms.var + 1e-8)
    by_hand = scored(lambda obs: ((obs - mean) / deviation).argmax(-1) // 2)
    assert scored(lambda obs: obs.argmax(-1) // 2, wrappers=env) == by_hand


@pytest.fixture
def saved(cli):
    env = VecFrameStack(normalized(four()), 2)
    model = PPO("MlpPolicy", env, **BRIEF_PPO).learn(256)
    model.save("stacked.zip"), env.venv.save("stacked.pkl")
    alone = PPO("MlpPolicy", normalized(four()), **BRIEF_PPO).learn(256)
    alone.save("alone.zip"), alone.env.save("stats.pkl")
    return model, alone


def test_a_zip_is_refused_without_its_wrappers_and_scored_with_them(saved):
    stacked, alone = saved
    for agent in ("alone.zip", PPO.load("alone.zip")):
        with pytest.raises(InputError, match="had VecNormalize or other wrappers"):
            scored(agent)
        assert (
            scored(agent, wrappers="stats.pkl")
            == scored(agent, wrappers=alone.env)
            == scored(alone)
        )
    with pytest.warns(UserWarning, match="seems to have been trained behind wrappers"):
        scored(PPO.load("alone.zip", four()))
    with pytest.raises(InputError, match=r"shape \(16,\).*give \(8,\).*2 stacked frames"):
        scored("stacked.zip")
    with pytest.raises(InputError, match="had VecNormalize"):
        scored("stacked.zip", wrappers="frame-stack:2")
    for second in ("frame-stack:2", lambda env: VecFrameStack(env, 2)):
        assert scored("stacked.zip", wrappers=["stacked.pkl", second]) == scored(stacked)
    with pytest.raises(InputError, match="allow-pickle"):
        evaluate(PPO.load("alone.zip"), "lossy-4", wrappers="stats.pkl")


def test_statistics_beside_a_zip_are_used_only_if_they_are_its_own(saved):
    Path("stacked.pkl").write_bytes(pickle.dumps(normalized(four())))
    Path("stacked.pkl").rename("vecnormalize.pkl")
    with pytest.raises(InputError, match="had VecNormalize"):
        scored("alone.zip")
    Path("stats.pkl").rename("vec_normalize.pkl")
    assert (
        scored("alone.zip")
        == scored(make("alone.zip", "lossy-4", allow_pickle=True))
        == scored(saved[1])
    )


def test_the_flag_and_compare(saved, cli):
    flags = ["--scenario", "lossy-4", "--slots", 256, "--warmup", 0, "--allow-pickle"]
    agents = ["--agents", "alone.zip", "stacked.zip", "whittle"]
    assert "whose they are" in cli("evaluate", *flags, *agents, "--wrappers", "stats.pkl")[1]
    each = ["alone.zip=stats.pkl", "stacked.zip=stacked.pkl", "frame-stack:2"]
    assert cli("evaluate", *flags, *agents, "--wrappers", *each, "--out", "out")[0] == 0
    live = compare([saved[1], saved[0], "whittle"], "lossy-4", 256, warmup=0)
    assert list(live.table.agent) == ["PPO", "PPO (2)", "whittle"]
    assert list(live.table.mean_aoi) == list(type(live).read("out").table.mean_aoi)


@pytest.mark.parametrize(
    ("algorithm", "options"),
    [
        (MaskablePPO, BRIEF_PPO),
        (QRDQN, {}),
        (RecurrentPPO, BRIEF_PPO | {"policy_kwargs": {"lstm_hidden_size": 8}}),
        (TRPO, {"n_steps": 32}),
        (ARS, {"zero_policy": False}),
        (A2C, {}),
        (DQN, {}),
    ],
)
def test_every_algorithm_live_and_as_a_zip(algorithm, options, tmp_path):
    policy = "MlpLstmPolicy" if algorithm is RecurrentPPO else "MlpPolicy"
    model = algorithm(policy, four(), **{"seed": 1} | options)
    model.save(tmp_path / "model.zip")
    masks = {"action_masks": True} if algorithm is MaskablePPO else {}
    from_zip = scored(tmp_path / "model.zip", wrappers="none" if masks else None)
    assert from_zip == scored(model) == played_in(four(), model, **masks)


def test_a_mask_of_the_users_own_and_continuous_actions():
    env = four(
        lambda env: ActionMasker(env, lambda inner: ~inner.unwrapped.action_masks() | [1, 0, 0, 0])
    )
    model = MaskablePPO("MlpPolicy", env, **BRIEF_PPO)
    assert scored(model) == played_in(env, model, action_masks=True)
    env = four(lambda env: gw.TransformAction(env, np.argmax, gym.spaces.Box(-1, 1, (4,))))
    model = SAC("MlpPolicy", env, buffer_size=10, seed=0)
    assert scored(model) == played_in(env, model)


def test_a_lone_zip_that_was_trained_without_buffers(tmp_path):
    env = AoIVecEnv(64, "lossy-4", buffer=False)
    model = PPO("MlpPolicy", env, **BRIEF_PPO).learn(64)
    model.save(tmp_path / "model.zip")
    with pytest.warns(UserWarning, match="without buffers"):
        assert scored(tmp_path / "model.zip") != scored(model)
    assert scored(tmp_path / "model.zip", wrappers="no-buffer") == scored(model)


@pytest.mark.slow
def test_a_stock_ppo_under_vec_normalize_gets_its_true_score_from_one_line():
    env = VecNormalize(AoIVecEnv(16, "lossy-4", max_episode_steps=10**6))
    model = PPO("MlpPolicy", env, n_steps=256, batch_size=256, gamma=0.95, seed=0).learn(200_000)
    score = compare(model, "lossy-4", 500_000).table.iloc[0]
    env.training = env.norm_reward = False
    observations, costs = env.reset(), []
    for _ in range(30_000):
        observations, rewards, *_ = env.step(model.predict(observations, deterministic=True)[0])
        costs.append(-rewards)
    assert score.mean_aoi == pytest.approx(np.mean(costs[500:], dtype=float), abs=3 * score.ci95)
    on_raw_ages = evaluate(lambda obs: model.predict(obs, deterministic=True), "lossy-4", 100_000)
    assert score.above_whittle < 3 < 100 * (on_raw_ages.mean_aoi / score.mean_aoi - 1)
