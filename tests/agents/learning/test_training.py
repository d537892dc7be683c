import copy
import json
import shlex
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import torch

import reference
from aoi_agents import AoIVecEnv, evaluate, make, resume, train
from aoi_agents.learning.monitor import Monitor
from aoi_agents.learning.runs import Run
from aoi_agents.learning.tensors import load_tensors, save_tensors
from aoi_agents.registry import SHIPPED
from aoi_gym import SCENARIO_NAMES, InputError, Scenario

pytestmark = pytest.mark.filterwarnings("ignore::aoi_agents.DriftWarning")
DEMO = Path(__file__).parents[3] / "examples" / "demo.toml"
BRIEF = {"steps": 512, "n_envs": 16, "batch_size": 64}


@pytest.fixture(autouse=True)
def _short_curves(monkeypatch):
    monkeypatch.setattr("aoi_agents.learning.monitor._CURVE_SLOTS", 640)
    monkeypatch.setattr("aoi_agents.learning.monitor._CURVE_POINTS", 2)


def untrained(agent, randomly):
    """The agent with the weights that training starts from, or with random ones."""
    twin = copy.deepcopy(agent)
    torch.manual_seed(0)
    inputs = [agent._read.inputs.count] if agent.access == "scheduled" else []
    twin.actor = type(agent.actor)(agent.parameters["width"], *inputs)
    for weights in twin.actor.parameters() if randomly else ():
        torch.nn.init.normal_(weights, std=0.3)
    return twin


def assert_learned(agent, rival, percent, slots, **run):
    """It is within ``percent`` of the rival, which it would not be without its training."""
    theirs = evaluate(rival, agent.scenario, slots, **run)
    agents = (agent, untrained(agent, randomly=False), untrained(agent, randomly=True))
    trained, *others = (
        evaluate(each, slots=slots, **run).percent_above(theirs).mean for each in agents
    )
    assert trained <= percent < min(others)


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


def test_terminals_learn_to_share_the_channel(tmp_path):
    run = train("ppo", "cell-10", tmp_path, access="backoff", steps=80_000)
    agent = make(tmp_path)
    assert (run.label, agent.access, agent.decentralized) == ("ppo-backoff", "backoff", True)
    assert_learned(agent, "whittle", 8, 30_000)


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


def test_a_generalist_serves_any_size(tmp_path):
    train("ppo", None, tmp_path, generalist=True, steps=60_000, n_envs=64, n_steps=32)
    for count in (4, 76):  # Weights differ, so that serving the oldest is not enough.
        scenario = Scenario(count, 0.6, weight=[1, 8] * (count // 2))
        assert_learned(make(tmp_path, scenario), "whittle", 6, 6400, replications=8)


def test_a_run_on_a_log_keeps_it(cli):
    Path("log.csv").write_text("t,node\n" + "".join(f"{t},{t % 5 % 2}\n" for t in range(4000)))
    assert (
        cli("train", "--trace", "log.csv", "--part", 0, 0.5, "--steps", 1, "--out", "run")[0] == 0
    )
    Path("log.csv").unlink()
    flags = ["--agents", "run", "--part", 0.5, 1, "--out", "scores"]
    assert cli("evaluate", "--scenario", "run/run.json", *flags)[0] == 0
    (row,) = json.loads(Path("scores/results.json").read_text())["rows"]
    assert (row["slots"], row["gap_to"]) == (2000, None)


@pytest.mark.parametrize("algo", ["ppo", "dqn"])
def test_resuming_restores_the_networks_and_the_optimizer(algo, tmp_path, monkeypatch):
    save, states = Monitor._save, []

    def save_and_stop(monitor):
        save(monitor)
        states.append(load_tensors(tmp_path / "checkpoint.safetensors"))
        if len(states) < 3:
            raise KeyboardInterrupt

    monkeypatch.setattr(Monitor, "_save", save_and_stop)
    with pytest.raises(KeyboardInterrupt):
        train(algo, "pair", tmp_path, steps=16_384)
    with monkeypatch.context() as patch:
        patch.setattr("aoi_agents.learning.monitor._CHECKPOINT_SECONDS", -1)
        with pytest.raises(KeyboardInterrupt):
            resume(tmp_path)  # saves again before any update
    torch.testing.assert_close(states[0][0], states[1][0], rtol=0, atol=0)
    assert states[0][1]["steps"] == states[1][1]["steps"] == 8192
    run = resume(tmp_path)
    assert [point["steps"] for point in run.curve] == [8192, 16_384]


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_killed_training_resumes(cli):
    command = [sys.executable, "-m", "aoi_agents", "train", "--scenario", "pair", "--out", "run"]
    with subprocess.Popen([*command, "--steps", "80000"], stderr=subprocess.DEVNULL) as process:
        while not Path("run/checkpoint.safetensors").exists():
            assert process.poll() is None
            time.sleep(0.01)
        process.send_signal(signal.SIGKILL)
    assert not Run.read(Path("run")).finished
    assert "not empty" in cli("train", "--scenario", "pair", "--out", "run")[1]
    assert "another algo" in cli("train", "--resume", "--algo", "dqn", "--out", "run")[1]
    assert cli("train", "--resume", "--out", "run")[0] == 0
    assert 80_000 <= Run.read(Path("run")).steps < 90_000


def test_a_kill_in_the_middle_of_a_save_leaves_the_last_file_whole(tmp_path):
    save_tensors(tmp_path / "t", {"x": torch.ones(3)}, "old")
    dies_before_renaming = (
        "import os, sys, pathlib; from aoi_gym.support.files import write_atomically;"
        "os.fsync = lambda _: os._exit(9); write_atomically(pathlib.Path(sys.argv[1]), b'half')"
    )
    assert subprocess.call([sys.executable, "-c", dies_before_renaming, tmp_path / "t"]) == 9
    assert load_tensors(tmp_path / "t")[1] == "old"


@pytest.mark.parametrize(
    ("file", "damage", "message"),
    [
        ("policy.safetensors", lambda data: data[:100], "damaged"),
        ("policy.safetensors", lambda data: data[:-1] + bytes([data[-1] ^ 1]), "checksum"),
        ("run.json", lambda data: data[:100], "damaged"),
        ("run.json", lambda data: b"[]", "format None"),
        ("run.json", lambda data: data.replace(b'"format": 2', b'"format": 3'), "Upgrade"),
        ("run.json", lambda data: data.replace(b'"algo"', b'"alga"'), "'algo' is missing"),
        ("run.json", lambda data: data.replace(b'"width": 32', b'"width": 8'), "do not fit"),
    ],
)
def test_damaged_files(tmp_path, file, damage, message):
    folder = Path(shutil.copytree(SHIPPED / "pair" / "ppo", tmp_path / "run"))
    (folder / file).write_bytes(damage((folder / file).read_bytes()))
    with pytest.raises(InputError, match=message):
        make(folder, "pair")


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
        "aoi_agents.learning.wide_inputs.WideInputs.reward_unit", lambda *_: float("nan")
    )
    with pytest.raises(InputError, match="lower learning_rate"):
        train(algo, "trio", tmp_path, steps=20_000)


def test_every_scenario_has_shipped_policies_and_they_are_small():
    expected = {f"{name}/{algo}" for name in SCENARIO_NAMES for algo in ("ppo", "dqn")}
    expected |= {f"{name}/ppo-{x}" for name in reference.IPRA for x in ("backoff", "contend")}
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
@pytest.mark.parametrize("name", [x for x in SCENARIO_NAMES if x not in reference.PLAIN_NAMES])
def test_the_better_shipped_policy_keeps_up_with_lagrange(name):
    better = min((make(algo, name) for algo in ("ppo", "dqn")), key=lambda x: evaluate(x).mean_cost)
    assert_learned(better, "lagrange", 1, 500_000)
