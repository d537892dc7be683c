"""The README's and the docs' snippets, their links, and the site."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import aoi_agents
import aoi_gym
from aoi_agents.loading.names import BASELINES
from aoi_agents.support.records import versions
from aoi_gym.scenario import FEATURES
from aoi_gym.support.errors import UnsupportedError
from tutorial import run_tutorial

ROOT = Path(__file__).parents[1]
PAGES = [*ROOT.glob("*.md"), *sorted((ROOT / "docs").glob("*.md"))]
RECIPES = ROOT / "docs/recipes.md"
SLOW_PAGES = ("evaluation", "figures", "leaderboard", "models", "scenarios", "sweeps")
BRIEFLY = {"train": ["--steps", 1], "evaluate": ["--slots", 640]}
pytestmark = pytest.mark.filterwarnings("ignore::aoi_agents.DriftWarning")


def blocks(text):
    return re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.stem in SLOW_PAGES))
        for page in PAGES
        if page != RECIPES
    ],
)
def test_snippets_run(page, cli, monkeypatch, request):
    """In an empty folder, as after a pip install."""
    if page.stem == "features":  # The other pages wait for their bounds, as users do.
        request.getfixturevalue("brief_bounds")
    if page.stem == "leaderboard":
        shutil.copy(ROOT / "docs/results.json", ".")
    monkeypatch.syspath_prepend(Path.cwd())
    names = {}
    for language, code in blocks(page.read_text("utf-8")):
        if language == "python" and not re.match(r"# \w+\.py\n", code):
            exec(code, names)
        elif language in ("python", "toml"):  # a file, whose name is on its first line
            Path(code.split()[1]).write_text(code)
        for line in code.splitlines() if language == "sh" else ():
            if command := re.match(r"aoi-gym (\w+)(.*)", line):
                words = [command[1], *shlex.split(command[2], comments=True)]
                only = ["--only", "indices"] if command[1] == "reproduce" else []
                status, printed = cli(*words, *BRIEFLY.get(command[1], only))
                assert status == 0, printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings], anchor


@pytest.mark.slow
@pytest.mark.parametrize(
    "section", RECIPES.read_text("utf-8").split("\n## ")[1:], ids=lambda text: text.split()[0]
)
def test_each_recipe_learns_to_beat_round_robin(section, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    ((_, code),) = blocks(section)
    script = f"{code}\nassert score.mean_aoi + score.ci95 < 2.8, score"
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


@pytest.mark.slow
def test_the_tutorial_runs_and_shows_what_it_says(tmp_path):
    shown = run_tutorial(tmp_path)
    assert sum("image/png" in each for each in shown) == 5
    cards = [each["text/html"] for each in shown if "text/html" in each]
    assert len(cards) == 5
    assert "3.594" in cards[2]  # the optimum
    gaps = dict(re.findall(r">(my dqn|stalest)</td>.*?>\+(\d+\.\d+) ±", cards[4]))
    assert float(gaps["my dqn"]) < 0.5 < 2 < float(gaps["stalest"])


@pytest.mark.slow
def test_the_notebook_of_a_model_runs_and_ends_with_gaps(tmp_path):
    shown = run_tutorial(tmp_path, "own_model")
    assert sum("image/png" in each for each in shown) == 2
    gaps = dict(re.findall(r">(my ppo|rr-one)</td>.*?>\+(\d+\.\d+) ±", shown[-1]["text/html"]))
    assert float(gaps["my ppo"]) < 1 < 10 < float(gaps["rr-one"])


def test_the_reference_has_all_that_is_public():
    page = (ROOT / "docs/reference.md").read_text("utf-8")
    for package in (aoi_gym, aoi_agents):
        for name in set(package.__all__) - {"__version__"}:
            assert re.search(rf"{package.__name__}\.{name}\b", page)
            assert name.isupper() or getattr(package, name).__doc__


WITH_FEATURE = {
    "channels": {"channels": 2},
    "period": {"period": 4, "jitter": 1},
    "arrival_table": {"arrival_table": [[0.1, 0.2, 0.5]] * 3},
    "outage_length": {"success_prob": 0.8, "outage_length": 3},
    "sees_channel": {"success_prob": 0.8, "sees_channel": True},
    "sees_packets": {"sees_packets": False},
    "battery": {"harvest_rate": 0.3, "battery": 2},
    "age_power": {"age_power": 2},
    "deadline": {"deadline": 5},
    "energy_price": {"energy_price": 1},
    "energy_budget": {"energy_budget": 0.2},
    "feedback_loss": {"feedback_loss": 0.1},
}
REFUSED = {
    "Every feature": set(),
    "All but hidden packets": {"sees_packets"},
    "All but hidden packets and budgets": {"sees_packets", "energy_budget"},
    "The same, on one channel": {"sees_packets", "energy_budget", "channels"},
}


def refused_by(agent):
    for feature, fields in WITH_FEATURE.items():
        try:
            agent.require_support(aoi_gym.Scenario(3, **fields))
        except UnsupportedError:
            yield feature


def test_each_baseline_serves_the_features_that_the_manual_says():
    assert {key for each in WITH_FEATURE.values() for key in each} >= {*FEATURES} - {
        "terminal_model"
    }
    table = (ROOT / "docs/features.md").read_text("utf-8").split("## Who can serve what")[1]
    said = {
        name: REFUSED[re.split(r"\.|, where", serves)[0]]
        for agents, serves in re.findall(r"^\| (`.*?) \| (.*) \|$", table, re.MULTILINE)
        for name in re.findall("`(.*?)`", agents)
        if name in BASELINES.keys() - {"optimal"}  # which only its solver's reach limits
    }
    assert said == {name: set(refused_by(x)) for name, x in BASELINES.items() if name != "optimal"}


def test_the_manual_has_each_scenario_once_with_its_size_and_rate():
    pages = [(ROOT / f"docs/{x}.md").read_text("utf-8") for x in ("scenarios", "models", "energy")]
    listed = re.findall(r"^\| `([\w-]+)`", "".join(pages), re.MULTILINE)
    assert all(listed.count(name) == 1 for name in aoi_gym.SCENARIO_NAMES)
    rows = re.findall(r"^\| `([\w-]+)`[^|]*\| (\d+) \| ([^|]*) \|", pages[0], re.MULTILINE)
    scenarios = [row for row in rows if row[0] in aoi_gym.SCENARIO_NAMES]
    assert len(scenarios) == 22
    for name, terminals, rate in scenarios:
        scenario = aoi_gym.Scenario.load(name)
        assert scenario.n_terminals == int(terminals)
        assert " " in rate or set(scenario.arrival_rate) == {float(rate)}


def test_the_version_stands_alike_everywhere():
    assert f"version: {aoi_gym.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert versions()["aoi-gym"] == aoi_gym.__version__ != "0.1.0"
