import json
import re
import shlex
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from aoi_agents import AGENT_NAMES
from aoi_agents.cli.entry import COMMANDS
from aoi_agents.support.text import command_line
from aoi_gym import SCENARIO_NAMES

pytestmark = pytest.mark.usefixtures("brief_bounds")
MINE = """
class Stalest:
    def __init__(self, scenario):
        self.terminals = scenario.n_terminals

    def predict(self, observation, **others):
        return observation.reshape(-1, self.terminals, 2)[:, :, 1].argmax(axis=1), None

def stalest(x):
    return x[1::2].argmax()
"""


def rows(folder):
    record = json.loads(Path(folder, "results.json").read_text())
    assert record["format"] == 3
    return {(row["scenario"], row["agent"]): row for row in record["rows"]}


def test_list(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    status, printed = cli("list")
    assert status == 0
    models = ["aoii", "estimation", "fifo", "harq", "long_packets", "markov_channel"]
    models += ["power_levels", "query"]
    listed = re.findall(r"^  (\S+) +\S", printed, re.MULTILINE)
    assert listed == [*AGENT_NAMES, *SCENARIO_NAMES, *models]
    assert re.search(r"bursty-20 +20 terminals, rate 0.3, bursts of 8\n", printed)


@pytest.mark.parametrize("command", COMMANDS)
def test_help_shows_real_defaults(command, cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "400")
    status, printed = cli(command, "--help")
    assert (status, "None" in printed, "(default: )" in printed) == (0, False, False)
    if command == "train":
        assert re.search(r"--arrival-rate[^(]*\(default: 0.3\)", printed)
        assert re.search(r"--n-envs[^(]*\(default: 128 for ppo, 256 for dqn\)", printed)


def test_none_and_truth_values_are_still_taken(cli):
    flags = ["--tolerance", "None", "--sees-packets", "True", "--no-sees-channel"]
    status, printed = cli("solve", "--scenario", "pair", *flags)
    assert (status, "Optimum      1.645" in printed) == (0, True)


@pytest.mark.slow  # It is the default leaderboard, with the tuning of four agents.
def test_evaluate_with_no_arguments_but_slots(cli):
    status, printed = cli("evaluate", "--slots", 6400)
    found = rows("results/leaderboard")
    assert status == 0
    assert {("pair", "optimal"), ("pair", "dqn"), ("cell-10", "ppo-backoff")} < found.keys()
    assert ("cell-10", "optimal") not in found
    assert "optimum is 1.645" in printed
    assert "optimum lies between 6.1" in printed


def test_scenario_flags_and_a_users_agent(cli):
    Path("my_agents.py").write_text(MINE)
    flags = ["--n-terminals", 5, "--arrival-rate", 1, "--slots", 6400, "--out", "out"]
    assert cli("evaluate", *flags, "--agents", "my_agents:Stalest", "my_agents:stalest")[0] == 0
    assert [row["mean_aoi"] for row in rows("out").values()] == [3, 3]
    status, printed = cli("evaluate", *flags)
    assert (status, "--overwrite" in printed, len(rows("out"))) == (2, True, 2)
    assert cli("evaluate", *flags, "--overwrite", "--agents", "whittle", "rr-one")[0] == 0


def test_an_agent_is_skipped_where_it_cannot_play(cli):
    flags = ["--scenario", "pair", "cell-10", "--slots", 640, "--out", "out"]
    status, printed = cli("evaluate", *flags, "--agents", "optimal")
    assert (status, list(rows("out"))) == (0, [("pair", "optimal")])
    assert "Skipping optimal on cell-10" in printed


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("evalute", "Did you mean 'evaluate'"),
        ("evaluate --scenario cel-10", "Did you mean 'cell-10'"),
        ("evaluate --scenario absent.toml", "does not exist"),
        ("evaluate --agents whitle", "Did you mean 'whittle'"),
        ("evaluate --scenario cell-10 --agents optimal", "GB"),
        ("evaluate --arrival-rate 0", "arrival_rate is 0"),
        ("evaluate --arrival-rate nan", "arrival_rate is nan"),
        ("evaluate --arrival-rate 0.1 0.2 --weight 1 2 3", "lengths differ"),
        ("evaluate --slots 0", "slots is 0"),
        ("evaluate --slots 1.5", "1.5"),
        ("evaluate --vary 5,10", "n_terminals=5,10,20"),
        ("evaluate --vary n_terminals=a", "cannot be read"),
        ("evaluate --agents math:pi", "is no agent"),
        ("evaluate --slot-length 1", "--trace"),
        ("evaluate --agent whittle", "--agents"),
        ("train --steps -5", "steps is -5"),
        ("train --resume", "--out"),
        ("train --generalist --scenario pair", "draws its own"),
        ("solve --tolerance 0", "tolerance"),
        ("reproduce --only indexes", "Did you mean 'indices'"),
        ("report absent.json", "does not exist"),
        ("sweep absent.toml", "does not exist"),
    ],
)
def test_bad_input_gets_a_message_and_writes_nothing(cli, words, message):
    status, printed = cli(*words.split())
    assert (status, list(Path().iterdir())) == (2, [])
    assert message in printed


@pytest.mark.parametrize("command", COMMANDS)
def test_help(cli, command):
    assert command in cli("--help")[1]
    status, printed = cli(command, "--help")
    assert status == 0
    assert COMMANDS[command].__doc__[:30] in printed


def test_solve(cli):
    assert "Optimum      3.5943" in cli("solve", "--scenario", "pair-mixed")[1]


WITHOUT_TORCH = """
import importlib.machinery, importlib.metadata, sys
from aoi_agents.cli import main

def version(name, real=importlib.metadata.version):
    return real("absent-" + name if name in ("torch", "stable-baselines3") else name)

importlib.metadata.version = version
finder = importlib.machinery.PathFinder
finder.find_spec = lambda name, *rest, real=finder.find_spec: (
    None if name in ("torch", "stable_baselines3") else real(name, *rest)
)
main(["--help"])
main("evaluate --scenario pair --agents ppo".split())
sys.exit(main("evaluate --scenario pair --agents whittle optimal --slots 640".split()))
"""


def test_help_and_baselines_need_no_torch(tmp_path):
    done = subprocess.run([sys.executable, "-c", WITHOUT_TORCH], cwd=tmp_path, capture_output=True)
    assert (done.returncode, b"optimum" in done.stdout) == (0, True)
    assert b"need torch" in done.stderr


@pytest.mark.usefixtures("no_report_pictures")
def test_flags_as_people_type_them(cli):
    twice = ["--scenario", "pair", "--agents=whittle", "--scenario", "trio", "--agents", "rr-one"]
    status, printed = cli("evaluate", *twice, "--slots", 999, "--slots", "1.28e3", "--out", "out")
    assert (status, [row["slots"] for row in rows("out").values()]) == (0, [1280] * 4)
    assert "--slots is given twice" in printed
    Path("log.csv").write_text("time,node\n01/02/2024 10:00,a\n02/02/2024 10:00,a\n")
    log = ["--trace", "log.csv", "--slot-length", 86_400, "--agents", "whittle", "--overwrite"]
    for flag, days in [("--day-first", 1), ("--no-day-first", 31), ("--day-first=true", 1)]:
        assert cli("evaluate", flag, *log, "--out", "log")[0] == 0
        assert rows("log")["log", "whittle"]["slots"] == days + 1


def test_printed_commands_can_be_pasted(monkeypatch):
    words = ["--out", r"runs\my run (2)", r"runs\plain", "a&b"]
    assert shlex.split(command_line(*words)) == words
    monkeypatch.setattr("aoi_agents.support.text.sys", SimpleNamespace(platform="win32"))
    assert command_line(*words) == r'--out "runs\my run (2)" runs\plain "a&b"'


def test_long_bursts_have_a_bound(cli):
    flags = ["--burst-length", 1000, "--agents", "whittle", "--slots", 640, "--warmup", 0]
    status, printed = cli("evaluate", *flags)
    assert (status, "1634.6" in printed) == (0, True)
