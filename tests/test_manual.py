"""The README's and the docs' snippets, their links, and the examples."""

import re
import runpy
import shlex
from pathlib import Path

import pytest

from aoi_agents import evaluate, make

ROOT = Path(__file__).parents[1]
PAGES = [*ROOT.glob("*.md"), *sorted((ROOT / "docs").glob("*.md"))]
BRIEFLY = {"train": ["--steps", 1], "evaluate": ["--slots", 640]}
pytestmark = pytest.mark.filterwarnings("ignore::aoi_agents.DriftWarning")


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.stem == "leaderboard"))
        for page in PAGES
    ],
)
def test_snippets_run(page, cli):
    for folder in ("examples", "docs"):
        Path(folder).symlink_to(ROOT / folder)
    names = {}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        if language == "python":
            exec(code, names)
        elif language == "toml":
            Path(code.split()[1]).write_text(code)
        for line in code.splitlines() if language == "sh" else ():
            if command := re.match(r"(?:aoi-gym |python (?=\w+\.py))(\w+)(?:\.py)?(.*)", line):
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
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


def test_own_training():
    main = example("own_training")["main"]
    assert main(60_000) < 3 < main(0)  # in percent above whittle


def test_own_agent():
    rival = make("max-weight")
    mine = evaluate(example("own_agent")["FreshFirst"](rival.scenario), slots=64_000)
    assert sum(mine.minus(evaluate(rival, slots=64_000))) < 0


def test_own_log():
    ages = example("own_log")["main"]()
    assert ages["whittle"] < ages["rr-one"]


def test_multi_agent():
    before, after = example("multi_agent")["main"](25_000)
    assert after < 0.9 * before
