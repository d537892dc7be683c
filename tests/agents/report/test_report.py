import csv
import html
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from aoi_agents import Leaderboard, compare, make
from aoi_agents.leaderboard.references import References
from aoi_agents.report.folder import publish
from aoi_agents.report.latex import latex
from aoi_agents.results.file import Results
from aoi_agents.results.standings import overall, standings
from aoi_agents.support.console import console
from aoi_gym import Scenario

pytestmark = pytest.mark.usefixtures("brief_bounds")
NAMES = ["<b>x</b>", "[red]", "=1+1", "a_b%", "$x^$|y"]
SORT_TWICE = """<script>
const button = document.querySelectorAll("th button")[3];
button.click(); button.click();
const names = [...document.querySelector("tbody").rows].map(row => row.cells[1].textContent);
document.title = names.join(" ") + " " + document.querySelectorAll("b").length;
</script>"""


def scored(scenario, agents, seed=0):
    return compare(agents, scenario, 50_000, seed)._results


@pytest.fixture(scope="module")
def odd_results():
    scenario = Scenario(5, 0.5, name="</table>[/b]$^$")
    references, results = References(scenario, 6400, 0), Results.of([scenario])
    agents = ["whittle", "no-buffer", "rr-one", "random", "aloha:p=0.2"]
    results.rows += [
        references.row(n, make(a, scenario)) for n, a in zip(NAMES, agents, strict=True)
    ]
    return results


def test_names_stay_text(odd_results, tmp_path):
    publish(odd_results, tmp_path)
    terminal, page = str(Leaderboard(odd_results)), (tmp_path / "report.html").read_text("utf-8")
    assert all(name in terminal and html.escape(name) in page for name in NAMES)
    assert "<b>" not in page + Leaderboard(odd_results)._repr_html_()
    assert not re.search(r"(src|href)=\"(?!data:|#)", page)
    with (tmp_path / "leaderboard.csv").open() as file:
        assert [row["agent"] for row in csv.DictReader(file)] == [*NAMES[:2], "'=1+1", *NAMES[3:]]
    latex = (tmp_path / "leaderboard.tex").read_text()
    assert all(text in latex for text in (r"a\_b\%", r"\textless{}b\textgreater{}x", "{[}red{]}"))
    assert r"| \$x^\$\|y |" in (tmp_path / "leaderboard.md").read_text("utf-8")


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_a_browser_sorts_the_table_by_number(odd_results, tmp_path):
    publish(odd_results, tmp_path)
    page = tmp_path / "report.html"
    page.write_text(page.read_text("utf-8").replace("</body>", SORT_TWICE), "utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync dump-dom"
    flags += " no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    command = [
        "chromium",
        *(f"--{flag}" for flag in flags.split()),
        f"--user-data-dir={tmp_path}/p",
    ]
    dom = subprocess.run([*command, page.as_uri()], capture_output=True, text=True, timeout=90)
    title = html.unescape(re.search("<title>(.*)</title>", dom.stdout)[1])
    assert title == " ".join([*reversed(NAMES), "0"])


def test_ranks_ties_and_gaps():
    entries = standings(scored("pair", ["rr-one", "whittle", "optimal", "no-buffer"]))["pair"]
    assert [entry.rank for entry in entries] == ["1=", "1=", "3", "4"]
    assert entries[3].rows[0]["gap_to"] == "optimum"
    gap = entries[3].estimate("gap")
    assert gap.mean == pytest.approx(100 * (1.75 / 1.64575 - 1), abs=1.5 * gap.ci95)


def test_training_seeds_form_one_row_with_an_interval_over_seeds():
    results = scored("cell-10", ["whittle"])
    base, shifts = results.rows[0], [0.0, 0.1, 0.5]
    for seed, shift in enumerate(shifts):
        training = {"method": "ppo", "recipe": "abc", "seed": seed, "steps": 9}
        shifted = {
            key: np.add(base[key], shift).tolist()
            for key in ("mean_aoi", "mean_cost", "replications")
        }
        results.rows.append(base | shifted | {"agent": f"runs/{seed}", "training": training})
    whittle, trained = standings(results)["cell-10"]
    over_seeds = stats.t.ppf(0.975, 2) * stats.sem(shifts)
    assert (trained.name, trained.rank, whittle.rank) == ("ppo (trained)", "1=", "1=")
    assert trained.aoi == pytest.approx(
        (base["mean_aoi"] + 0.2, np.hypot(over_seeds, base["ci95"]))
    )


def test_only_new_traffic_narrows_an_interval():
    results = scored("cell-10", ["rr-one"])
    alone = standings(results)["cell-10"][0].aoi
    results.extend(scored("cell-10", ["rr-one"]))
    assert standings(results)["cell-10"][0].aoi == alone
    results.extend(scored("cell-10", ["rr-one"], seed=1))
    assert standings(results)["cell-10"][0].aoi.ci95 == pytest.approx(alone.ci95 / 2**0.5, rel=0.2)


def test_the_overall_rank_is_by_mean_gap_and_needs_every_scenario():
    results = scored("pair", ["rr-one", "whittle", "optimal"])
    results.extend(scored("cell-10", ["rr-one", "whittle"]))
    agents = overall(standings(results))
    assert [(a.rank, a.name) for a in agents] == [
        ("1", "whittle"),
        ("2", "rr-one"),
        ("", "optimal"),
    ]
    assert agents[0].gap.mean == pytest.approx(100 * (6.24 / 6.135 - 1) / 2, abs=0.2)


def test_different_scenarios_of_one_name_are_kept_apart():
    results = scored(Scenario(1, 0.5), ["whittle"])
    results.extend(scored(Scenario(1, 0.25), ["whittle"]))
    assert list(standings(results)) == ["custom", "custom (2)"]


def test_a_report_is_rebuilt_from_its_results(cli):
    cli("evaluate", "--scenario", "pair", "--agents", "whittle", "rr-one", "--out", "first")
    assert cli("report", "first/results.json", "--out", "second")[0] == 0
    for path in Path("first").iterdir():
        assert path.read_bytes() == Path("second", path.name).read_bytes()
    Path("first/results.json").write_text('{"format": 1, "rows": [{}]}')
    assert "not a whole results file" in cli("report", "first")[1]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_pdflatex_compiles_sixty_tables_with_any_names(odd_results, tmp_path):
    (table,) = Leaderboard(odd_results).tables()
    titles = ["λ=0.3", "Ω µ ≤ 5 ±", "Zürich Łódź ç", "网络 🙂", "Привет", *map(str, range(55))]
    text = latex([table._replace(title=title) for title in titles])
    assert text.isascii()
    assert r"$\lambda$=0.3" in text
    (tmp_path / "tables.tex").write_text(text)
    for columns in ("onecolumn", "twocolumn"):
        page = rf"\documentclass[{columns}]{{article}}\usepackage{{booktabs,graphicx}}"
        (tmp_path / "paper.tex").write_text(page + r"\begin{document}\input{tables}\end{document}")
        command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=90)
        assert done.returncode == 0, done.stdout[-500:]


@pytest.mark.parametrize("width", [60, 80, 100])
def test_a_narrow_terminal_keeps_numbers_whole(cli, monkeypatch, width):
    monkeypatch.setattr(console(stderr=False), "_width", width)
    monkeypatch.setenv("COLUMNS", str(width))
    name = "threshold-aloha:p=0.3,threshold=5"
    flags = ["--scenario", "trio", "--slots", 6400, "--out", "out"]
    printed = cli("evaluate", *flags, "--agents", "whittle", name)[1].partition("Scoring")[0]
    row = Leaderboard.read("out").table.iloc[1]
    assert max(map(len, printed.splitlines())) <= width
    shown = [name, f"{row.mean_aoi:.4f}", f"{row.gap:+.2f}", f"{row.above_whittle:+.2f}"]
    assert all(text in printed for text in shown + [f"{row.waiting_rate:.1%}"] * (width > 60))


def test_small_weights_keep_their_digits():
    text = str(compare("whittle", Scenario(2, 0.8, weight=1e-4), 6400))
    assert "The exact optimum is 0.0001645" in text
