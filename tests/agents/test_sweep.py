import importlib
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from distributed import Client, LocalCluster

from aoi_agents.loading import SHIPPED

pytestmark = pytest.mark.usefixtures("brief_bounds")
AGENTS = """
import os, pathlib, time
import numpy as np

class Slow:
    '''Signals that a cell is running, and holds it there while asked to.'''
    def __init__(self):
        pathlib.Path(f"busy-{os.getpid()}").touch()
        deadline = time.monotonic() + 100
        while os.path.exists("hold") and time.monotonic() < deadline:
            time.sleep(0.02)

    def predict(self, observations):
        return observations[:, 1::2].argmax(axis=1)

class Broken:
    def __init__(self):
        raise RuntimeError("no luck")

class Fatal:
    def __init__(self):
        os._exit(1)
"""
PLAN = """
scenarios = ["pair", { name = "logged", trace = "log.csv" }]
agents = ["whittle", "random", "sweep_agents:Slow"]
seeds = [0, 1]
slots = 6400
"""


@pytest.fixture
def plan(cli, no_report_pictures, tmp_path, monkeypatch):
    (tmp_path / "code").mkdir()
    (tmp_path / "code" / "sweep_agents.py").write_text(AGENTS)
    monkeypatch.syspath_prepend(tmp_path / "code")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "code"))
    Path("log.csv").write_text("t,node\n" + "".join(f"{t},{t % 7 % 2}\n" for t in range(2000)))
    Path("plan.toml").write_text(PLAN)
    return Path("plan.toml")


def results(folder):
    return json.loads(Path(folder, "results.json").read_text())["rows"]


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def start(stack, *words, cwd="."):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen([sys.executable, "-m", *words], cwd=cwd, **quiet)
    stack.callback(process.wait)
    stack.callback(process.kill)
    return process


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_local_results(cli, plan):
    assert cli("sweep", plan, "--out", "local", "--jobs", 1)[0] == 0
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:
        contact = ["--scheduler-file", "scheduler.json", "--port", "0"]
        start(stack, "distributed.cli.dask_scheduler", *loopback, *contact)
        wait_for(lambda: Path("scheduler.json").exists() and Path("scheduler.json").stat().st_size)
        address = json.loads(Path("scheduler.json").read_text())["address"]
        workers, alone = [], ["--nthreads", "1", "--no-nanny", *loopback]
        for name in ("first", "second"):  # each in a folder without the log
            Path(name).mkdir()
            Path(name, "hold").touch()
            workers.append(start(stack, "distributed.cli.dask_worker", address, *alone, cwd=name))
        with Client(address) as client:
            client.wait_for_workers(2, timeout=120)
        sweep = start(stack, "aoi_agents", "sweep", plan, "--out", "far", "--scheduler", address)
        wait_for(lambda: list(Path("first").glob("busy-*")))
        workers[0].kill()
        Path("second/hold").unlink()
        assert sweep.wait(120) == 0
    assert results("far") == results("local")
    assert len(results("far")) == 12


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.slow
def test_a_killed_sweep_does_only_what_is_missing(cli, plan):
    Path("hold").touch()
    with ExitStack() as stack:
        sweep = start(stack, "aoi_agents", "sweep", plan, "--out", "killed", "--jobs", "1")
        wait_for(lambda: list(Path().glob("busy-*")))
        os.kill(sweep.pid, signal.SIGKILL)
    Path("hold").unlink()
    done = {path: path.stat().st_mtime_ns for path in Path("killed").rglob("results.json")}
    status, printed = cli("sweep", plan, "--out", "killed", "--jobs", 1)
    assert done
    assert (status, f"{len(done)} of 12 cells are already done" in printed) == (0, True)
    assert done == {path: path.stat().st_mtime_ns for path in done}
    cli("sweep", plan, "--out", "whole", "--jobs", 1)
    assert results("killed") == results("whole")


@pytest.mark.parametrize("jobs", [1, 2])
def test_failing_cells_do_not_lose_the_others(cli, plan, jobs):
    agents = ["sweep_agents:Fatal", "whittle", "sweep_agents:Broken", "ppo-backoff", "rr-one"]
    plan.write_text(f"scenarios = 'pair'\nslots = 640\nagents = {agents}")
    status, printed = cli("sweep", plan, "--jobs", jobs)
    assert (status, [row["agent"] for row in results("results/plan")]) == (2, ["whittle", "rr-one"])
    assert "RuntimeError: no luck" in printed
    assert "2 of 5 cells failed" in printed
    assert "Skipping ppo-backoff" in printed
    assert "Fatal on pair, seed 0: Its process died" in printed


@pytest.mark.slow
def test_trained_seeds_become_one_row_and_their_runs_are_kept(cli, plan):
    run = (SHIPPED / "pair" / "dqn").as_posix()
    settings = f"agents = ['{run}']\nalgorithms = ['ppo']\nseeds = [0, 1]\ntrain.ppo.steps = 4096"
    plan.write_text(f"scenarios = ['pair']\nslots = 640\n{settings}")
    status, printed = cli("sweep", plan, "--jobs", 1)
    assert (status, "ppo (trained), 2 seeds" in printed) == (0, True)
    assert len(list(Path("results/plan/cells").glob("pair-ppo-*/run/model.zip"))) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("scenario = ['pair']", "Did you mean 'scenarios'"),
        ("scenarios = ['pair']", "0 cells"),
        ("scenarios = ['pair']\nagents = ['whitle']", "Did you mean 'whittle'"),
        ("scenarios = ['pair']\nalgorithms = ['ppo']\ntrain.step = 5", "Did you mean 'steps'"),
        ("scenarios = ['pair']\nagents = ['whittle']\nseeds = ['a']", "seed is 'a'"),
    ],
)
def test_a_bad_plan_is_refused_before_any_work(cli, plan, text, message):
    plan.write_text(text)
    status, printed = cli("sweep", plan)
    assert (status, Path("results").exists()) == (2, False)
    assert message in printed


def test_a_cell_is_done_again_when_the_users_code_has_changed(cli, plan):
    plan.write_text("scenarios = 'pair'\nslots = 640\nagents = ['edited:rule', 'whittle']")
    ages, done = [], []
    for column in ("1", "1", "0 + 0"):
        Path("code/edited.py").write_text(f"def rule(obs): return obs[..., {column}::2].argmax(-1)")
        sys.modules.pop("edited", None)
        importlib.invalidate_caches()
        done.append(cli("sweep", plan, "--jobs", 1)[1].split(" of 2 cells")[0][-1])
        ages.append(results("results/plan")[0]["mean_aoi"])
    assert done == ["0", "2", "1"]
    assert ages[0] == ages[1] < ages[2]


@pytest.mark.parametrize(
    ("code", "is_kept"),
    [
        ("W = pd.Series(np.loadtxt('w.txt'))\ndef weights(): return W.to_numpy()", True),
        ("def weights(): return np.loadtxt('w.txt')", False),
    ],
    ids=["in a Series", "read as it plays"],
)
def test_a_cell_is_never_kept_for_other_weights(cli, plan, code, is_kept):
    plan.write_text("scenarios = 'pair'\nslots = 640\nagents = ['weighted:rule']")
    rule = "def rule(obs): return (obs[..., 1::2] * weights()).argmax(-1)"
    Path("code/weighted.py").write_text(f"import numpy as np, pandas as pd\n{code}\n{rule}")
    ages, were_done = [], []
    for weights in ("1 1", "1 1", "1 9"):
        Path("w.txt").write_text(weights)
        sys.modules.pop("weighted", None)
        importlib.invalidate_caches()
        were_done.append("1 of 1 cells are already done" in cli("sweep", plan, "--jobs", 1)[1])
        ages.append(results("results/plan")[0]["mean_aoi"])
    assert were_done == [False, is_kept, False]
    assert ages[0] == ages[1] < ages[2]


@pytest.mark.slow
def test_a_cell_that_kills_the_only_worker_is_blamed_alone(cli, plan):
    agents = ["sweep_agents:Fatal", "whittle", "rr-one"]
    plan.write_text(f"scenarios = 'pair'\nslots = 640\nagents = {agents}")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, **loopback) as cluster:
        status, printed = cli("sweep", plan, "--scheduler", cluster.scheduler_address)
    assert (status, [row["agent"] for row in results("results/plan")]) == (2, agents[1:])
    assert "Fatal on pair, seed 0: KilledWorker" in printed
