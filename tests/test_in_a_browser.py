"""The site and a report in Chromium, on a laptop and on a phone."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from aoi_agents import compare
from playing import largest_gain

ROOT = Path(__file__).parents[1]
LAPTOP, PHONE = 1366, 390
pytestmark = [
    pytest.mark.slow,
    pytest.mark.xdist_group("browser"),  # so that the site is built once
    pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium"),
]
# The text of each shown heading, of the first so many columns, that ends outside its frame.
CUT_OFF = """columns => [...document.querySelectorAll("table")].flatMap(table => {
    const edge = Math.min(table.parentElement.getBoundingClientRect().right, innerWidth) + 1;
    const shown = [...table.rows[0].cells].filter(cell => cell.offsetWidth).slice(0, columns);
    return shown.filter(x => x.getBoundingClientRect().right > edge).map(x => x.textContent);
})"""
PAGE_WIDTH = "document.documentElement.scrollWidth"
PICTURES_FIT = "[...document.images].every(x => x.naturalWidth && x.width <= innerWidth)"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    build = [sys.executable, "-m", "sphinx", "--fail-on-warning", ROOT / "docs", folder / "html"]
    subprocess.run(build, check=True, env=os.environ | {"AOI_GYM_PROGRESS": "0"})
    return folder / "html"


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    agents = {"a policy with a rather long name": largest_gain, "whittle": "whittle"}
    agents |= {name: name for name in ("index-backoff", "rr-one")}
    board = compare(agents, "cell-10", 6400, vary={"arrival_rate": [0.3, 1]}, bound_seconds=0)
    return board.save(tmp_path_factory.mktemp("report")) / "report.html"


@pytest.fixture(scope="module", params=[LAPTOP, PHONE])
def page(request):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        context = browser.new_context(
            viewport={"width": request.param, "height": 768}, offline=True
        )
        yield context.new_page()
        browser.close()


def test_the_site_has_no_broken_link(site):
    assert "Score an agent, on the env" in (site / "reference.html").read_text("utf-8")
    for file in site.glob("*.html"):
        for link in re.findall(r'(?:href|src)="([^":#?]+)[#?"]', file.read_text("utf-8")):
            assert (site / link).exists(), (file.name, link)


def test_nothing_that_matters_is_out_of_view(page, site, report):
    width, faults = page.viewport_size["width"], {}
    files = [report, *site.glob("*.html")]
    for file in files:
        page.goto(file.as_uri())
        columns = 99 if width == LAPTOP or file.name == "report.html" else 2
        cut_off = page.evaluate(CUT_OFF, columns)
        if cut_off or page.evaluate(PAGE_WIDTH) > width or not page.evaluate(PICTURES_FIT):
            faults[file.name] = cut_off, page.evaluate(PAGE_WIDTH)
    assert len(files) > 20
    assert not faults


def test_a_report_shows_the_main_columns_and_sorts(page, report):
    page.goto(report.as_uri())
    table = page.locator("table").last
    shown = table.locator("th:visible").all_inner_texts()
    assert {"Rank", "Agent", "Mean AoI", "Gap to optimum (%)"} <= set(shown)
    table.get_by_text("Mean AoI").dblclick()
    costs = [float(x.split()[0]) for x in table.locator("td:nth-child(4)").all_inner_texts()]
    assert costs == sorted(costs, reverse=True) != sorted(costs)
    if page.viewport_size["width"] == PHONE:
        page.get_by_label("Show all columns").check()
    assert table.get_by_text("Assumes").is_visible()


def test_the_search_finds_a_page(page, site):
    page.goto((site / "index.html").as_uri())
    if page.viewport_size["width"] == PHONE:
        page.locator("label.nav-overlay-icon").click()
    page.get_by_placeholder("Search").fill("stagger")
    page.keyboard.press("Enter")
    page.locator("ul.search a", has_text="How scores are made").first.click()
    assert page.locator("h1").inner_text().startswith("How scores are made")
