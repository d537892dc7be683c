"""A run folder outlives a kill, resumes, and reports its own damage."""

import json
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import torch

from aoi_agents import make, resume, train
from aoi_agents.learning.runs import Run
from aoi_agents.learning.tensors import load_tensors, save_tensors
from aoi_agents.learning.training.monitor import Monitor
from aoi_agents.loading import SHIPPED
from aoi_gym import InputError

pytestmark = [
    pytest.mark.filterwarnings("ignore::aoi_agents.DriftWarning"),
    pytest.mark.usefixtures("brief_bounds"),
]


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
        patch.setattr("aoi_agents.learning.training.monitor._CHECKPOINT_SECONDS", -1)
        with pytest.raises(KeyboardInterrupt):
            resume(tmp_path)  # saves again before any update
    torch.testing.assert_close(states[0][0], states[1][0], rtol=0, atol=0)
    assert states[0][1]["steps"] == states[1][1]["steps"] == 8192
    run = resume(tmp_path)
    assert [point["steps"] for point in run.curve] == [8192, 16_384]


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.slow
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
        ("run.json", lambda data: data.replace(b'"format": 2', b'"format": 4'), "Upgrade"),
        ("run.json", lambda data: data.replace(b'"algo"', b'"alga"'), "'algo' is missing"),
        ("run.json", lambda data: data.replace(b'"width": 32', b'"width": 8'), "do not fit"),
    ],
)
def test_damaged_files(tmp_path, file, damage, message):
    folder = Path(shutil.copytree(SHIPPED / "pair" / "ppo", tmp_path / "run"))
    (folder / file).write_bytes(damage((folder / file).read_bytes()))
    with pytest.raises(InputError, match=message):
        make(folder, "pair")
