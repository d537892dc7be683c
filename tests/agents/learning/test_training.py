import shlex
from pathlib import Path

import pytest
import torch

import reference
from aoi_agents import AoIVecEnv, evaluate, make, train
from aoi_agents.learning.tensors import load_tensors
from aoi_gym import InputError, Scenario
from learned import assert_learned

pytestmark = pytest.mark.filterwarnings("ignore::aoi_agents.DriftWarning")
DEMO = Path(__file__).parents[3] / "examples" / "demo.toml"
BRIEF = {"steps": 512, "n_envs": 16, "batch_size": 64}


@pytest.mark.parametrize("algo", ["ppo", "dqn"])
def test_a_short_training_nears_the_optimum(algo, tmp_path):
    run = train(algo, DEMO, tmp_path, steps=150_000)
    assert_learned(make(tmp_path, DEMO), "optimal", 1.5, 50_000)  # rr-one is 55% above it
    assert run.finished
    assert {"curve.png", "model.zip", "tensorboard"} < {path.name for path in tmp_path.iterdir()}
    assert any((tmp_path / "tensorboard").glob("events.*"))


@pytest.mark.parametrize("algo", ["ppo", "dqn"])
def test_a_short_training_learns_to_use_two_channels(algo, tmp_path):
    scenario = Scenario(None, [0.3, 0.9] * 3, 0.8, [1, 1, 1, 9, 9, 9], channels=2)
    train(algo, scenario, tmp_path, steps=60_000)
    assert_learned(make(tmp_path, scenario), "whittle", 2, 20_000)


@pytest.mark.parametrize(
    ("algo", "policy", "name"),
    [
        ("ppo", "terminal", "factory-24"),
        ("dqn", "terminal", "factory-24"),
        ("ppo", "mlp", "factory-24"),
        ("dqn", "mlp", "harvest-10"),
    ],
)
def test_with_features_the_saved_policy_is_the_trained_one(algo, policy, name, tmp_path):
    early = {"learning_starts": 64} if algo == "dqn" else {}
    train(algo, name, tmp_path, policy=policy, **BRIEF, **early)
    env, agent = AoIVecEnv(50, name), make(tmp_path, name)
    archive, observations = make(tmp_path / "model.zip", name, allow_pickle=True), env.reset()
    for _ in range(20):
        actions = agent.predict(observations)[0]
        assert (archive.predict(observations, deterministic=True)[0] == actions).mean() > 0.98
        observations = env.step(actions)[0]
    with pytest.raises(InputError, match="trained with battery"):
        make(tmp_path, "cell-10")
    with pytest.raises(InputError, match="does not handle age_power"):
        make(tmp_path, "square-10")


def test_what_stable_baselines3_cannot_train_is_refused(tmp_path):
    with pytest.raises(InputError, match="4 channels"):
        train("dqn", "channels-30", tmp_path / "run", policy="mlp")
    with pytest.raises(InputError, match="does not handle deadline"):
        train("ppo", "deadline-10", tmp_path / "run", access="backoff")
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
def test_training_serves_periodic_senders(tmp_path):
    scenario = Scenario(period=[2, 3, 3, 5], jitter=1, weight=[1, 8, 1, 8], success_prob=0.8)
    train("ppo", scenario, tmp_path, steps=200_000)
    assert_learned(make(tmp_path, scenario), "lagrange", 2, 50_000)


@pytest.mark.slow
def test_terminals_learn_to_share_the_channel(tmp_path):
    run = train("ppo", "cell-10", tmp_path, access="backoff", steps=80_000)
    agent = make(tmp_path)
    assert (run.label, agent.access, agent.decentralized) == ("ppo-backoff", "backoff", True)
    assert_learned(agent, "whittle", 8, 30_000)


@pytest.mark.slow
def test_terminals_without_numbers_learn_to_beat_ipra(tmp_path):
    scenario = Scenario.load("cell-10", feedback_loss=0.05)
    run = train("ppo", scenario, tmp_path, policy="contend", steps=100_000)
    assert run.label == "ppo-contend"
    assert "--scenario cell-10 --feedback-loss 0.05 --policy contend" in run.command
    untrained = make(tmp_path, scenario)
    for weights in untrained.actor.output.parameters():
        weights.data.zero_()
    scores = [evaluate(x, scenario, 30_000).mean_aoi for x in (tmp_path, untrained)]
    assert scores[0] < 0.97 * reference.IPRA["cell-10"][2] < scores[1]


@pytest.mark.parametrize(
    "options",
    [
        {"algo": "ppo"},
        {"algo": "dqn", "learning_starts": 64, "buffer": False},
        {"algo": "ppo", "policy": "mlp"},
        {"algo": "dqn", "policy": "mlp", "learning_starts": 64},
    ],
)
def test_the_saved_policy_is_the_trained_one_and_its_command_repeats_it(options, cli):
    run = train(scenario="lossy-4", out="first", seed=3, **BRIEF, **options)
    archive = make("first/model.zip", "lossy-4", allow_pickle=True)
    assert evaluate(make("first", "lossy-4"), slots=3200) == evaluate(archive, "lossy-4", 3200)
    assert cli(*shlex.split(run.command)[1:], "--out", "second")[0] == 0
    first, second = (
        load_tensors(Path(each, "policy.safetensors"))[0] for each in ("first", "second")
    )
    torch.testing.assert_close(first, second, rtol=0, atol=0)


def test_random_access_stays_random_when_asked_to_be_deterministic(tmp_path):
    train("ppo", "trio", tmp_path, access="random", **BRIEF)
    actions = make(tmp_path, "trio").predict(torch.ones(200, 6).numpy(), deterministic=True)[0]
    assert 0.05 < actions.mean() < 0.7


@pytest.mark.slow
def test_a_generalist_serves_any_size(tmp_path):
    train("ppo", None, tmp_path, generalist=True, steps=60_000, n_envs=64, n_steps=32)
    for count in (4, 76):  # Weights differ, so that serving the oldest is not enough.
        scenario = Scenario(count, 0.6, weight=[1, 8] * (count // 2))
        assert_learned(make(tmp_path, scenario), "whittle", 6, 6400, replications=8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gama": 0.9}, "Did you mean 'gamma'"),
        ({"gamma": 1.5}, "gamma is 1.5"),
        ({"tau": 0.5}, "Unknown ppo hyperparameter"),
        ({"n_envs": 10**9}, "8 GB"),
        ({"access": "backoff", "policy": "mlp"}, "policy terminal"),
        ({"seed": -1}, "seed is -1"),
    ],
)
def test_bad_settings_write_nothing(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        train("ppo", "pair", tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("algo", ["ppo", "dqn"])
def test_divergence_is_reported(algo, tmp_path, monkeypatch):
    monkeypatch.setattr(
        "aoi_agents.learning.inputs.extended.ExtendedInputs.reward_unit", lambda *_: float("nan")
    )
    with pytest.raises(InputError, match="lower learning_rate"):
        train(algo, "trio", tmp_path, steps=20_000)
