"""``aoi-gym reproduce``: the paper's figures."""

import csv
from pathlib import Path

import pytest

pytestmark = pytest.mark.usefixtures("brief_bounds")


def test_reproduce_keeps_its_points_after_ctrl_c(cli, monkeypatch):
    def index(rate, a, h):
        if h == 4:
            raise KeyboardInterrupt
        return {"h": h}

    monkeypatch.setattr("aoi_agents.paper.experiments._index", index)
    assert cli("reproduce", "--only", "indices", "--out", "out")[0] == 130
    assert Path("out/indices-unfinished.csv").read_text().split() == ["h", "1", "2", "3"]


def test_reproduce(cli):
    only = ["indices", "ipra-landscape"]
    assert cli("reproduce", "--only", *only, "--slots", 640, "--out", "out")[0] == 0
    assert len(list(Path("out").iterdir())) == 8
    assert Path("out/indices.pdf").read_bytes().startswith(b"%PDF")
    with Path("out/indices.csv").open() as file:
        index = {(r["rate"], r["a"], r["h"]): float(r["index"]) for r in csv.DictReader(file)}
    assert index["0.5", "2", "8"] == pytest.approx(15.889, abs=1e-3)


@pytest.mark.slow
def test_reproduce_everything(cli):
    assert cli("reproduce", "--slots", 100_000, "--out", "out")[0] == 0
    with Path("out/two-terminals.csv").open() as file:
        optima = {(r["case"], r["rate"]): float(r["exact_optimum"]) for r in csv.DictReader(file)}
    assert optima["second at 0.5", "0.2"] == pytest.approx(3.59436, abs=1e-4)
    assert len(list(Path("out").iterdir())) == 7 * 4  # CSV, PDF, SVG and PNG
