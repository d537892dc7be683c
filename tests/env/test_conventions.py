"""What Gymnasium's tools, and other libraries, expect of an env."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.wrappers.vector import RecordVideo

from aoi_gym import InputError, MultiAccessAoIEnv, MultiAccessAoIVectorEnv, Scenario, Trace

BUILDS = [lambda: gym.make("AoI-MAC-v0"), lambda: gym.make_vec("AoI-MAC-v0", 3)]


def onward(env):
    action = np.zeros(env.action_space.shape, int)
    return [env.step(action)[0].tolist() for _ in range(12)]


def episodes(env, seed=None):
    played = []
    for each in (seed, None):
        env.reset(seed=each)
        played.append(onward(env))
    assert played[0] != played[1]
    return played


@pytest.mark.parametrize("build", BUILDS)
def test_an_unseeded_run_replays_from_np_random_seed(build):
    env = build()
    assert episodes(env) == episodes(build(), env.np_random_seed) != episodes(build())


@pytest.mark.parametrize("build", BUILDS)
def test_setting_np_random_decides_the_episodes(build):
    def with_generator(seed, draws):
        env = build()
        env.reset()
        env.np_random = np.random.default_rng(seed)
        env.np_random.random(draws)
        return episodes(env)

    assert with_generator(5, 0) == episodes(build(), 5)
    assert with_generator(5, 1) == with_generator(5, 1) != with_generator(6, 1)
    assert with_generator(5, 1) != with_generator(5, 2)


@pytest.fixture
def log(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text(
        "t,node\n" + "".join(f"{t + t * t % 3},{t * t % 499 % 3}\n" for t in range(300))
    )
    return path


@pytest.mark.parametrize(
    "arguments",
    [
        lambda log: {"scenario": Scenario(None, [0.2, 0.7], 0.9, [1, 3], [None, 4], name="mine")},
        lambda log: {"scenario": Scenario(trace=log, weight=[1, 2, 3])},
        lambda log: {"trace": Trace(log, part=(0.1, 0.9)), "buffer": False},
        lambda log: {"trace": log},
        lambda log: {"arrival_rate": np.linspace(0.1, 0.5, 3), "minislots": np.int64(7)},
    ],
)
def test_an_env_is_recovered_from_its_json(arguments, log):
    env = gym.make("AoI-MAC-v0", **arguments(log))
    recovered = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert recovered.unwrapped.scenario == env.unwrapped.scenario
    assert episodes(recovered, 3) == episodes(env, 3)


def test_a_log_that_changed_is_not_recovered_as_the_same_env(log):
    described = gym.make("AoI-MAC-v0", trace=Trace(log)).spec.to_json()
    log.write_text(log.read_text() + "600,1\n")
    with pytest.raises(InputError, match="other packets"):
        gym.make(EnvSpec.from_json(described))


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_an_unknown_argument_is_the_type_error_on_which_torchrl_retries(make):
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as caught:
        make("AoI-MAC-v0", frameskip=1)
    assert isinstance(caught.value, InputError)


def test_every_sub_env_is_rendered():
    shared = {"num_envs": 3, "render_mode": "ansi", "max_episode_steps": 4}
    envs = [gym.make_vec("AoI-MAC-v0", vectorization_mode=m, **shared) for m in (None, "sync")]
    for env in envs:
        env.reset(seed=0)
        for slot in range(8):
            env.step(np.arange(3) + slot)
    assert envs[0].render() == envs[1].render()
    assert len(set(envs[0].render())) == 3


def test_a_vector_env_records_a_video(tmp_path):
    env = gym.make_vec("AoI-MAC-v0", 2, render_mode="rgb_array")
    recorded = RecordVideo(env, str(tmp_path / "video"), disable_logger=True)
    recorded.reset(seed=0)
    recorded.step(np.zeros(2, int))
    recorded.close()
    (video,) = (tmp_path / "video").glob("*.mp4")
    assert video.stat().st_size > 1000


@pytest.mark.parametrize("build", BUILDS)
def test_an_env_unpickled_from_read_only_buffers(build):
    env, buffers = build(), []
    env.reset(seed=0)
    content = pickle.dumps(env, protocol=5, buffer_callback=buffers.append)
    twin = pickle.loads(content, buffers=[bytes(each) for each in buffers])
    assert (onward(twin), episodes(twin, 1)) == (onward(env), episodes(env, 1))


def test_actions_with_an_axis_of_their_own():
    single, vector = MultiAccessAoIEnv(), MultiAccessAoIVectorEnv(3)
    single.reset(seed=0), vector.reset(seed=0)
    assert single.step(np.array([4]))[4]["terminal"] == 4
    assert vector.step(np.array([[2], [0], [7]]))[4]["terminal"].tolist() == [2, 0, 7]
