"""Fitting a log, and ranking agents on it."""

import re
import shlex

import numpy as np
import pytest

import aoi_agents
from aoi_agents.cli.entry import main
from aoi_gym import Scenario, Trace
from marks import slow_after

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*few independent stretches"),
    pytest.mark.usefixtures("brief_bounds"),
]


def written(folder, slots_by_name, header="time,node"):
    rows = sorted((slot, name) for name, slots in slots_by_name.items() for slot in slots)
    (folder / "log.csv").write_text("\n".join([header, *(f"{t},{name}" for t, name in rows)]))
    return folder / "log.csv"


def renewals(rng, gaps, span):
    slots = rng.integers(min(gaps)) + np.cumsum(rng.choice(gaps, span))
    return slots[slots < span]


def test_the_fit_finds_the_probabilities_of_a_jittered_period(tmp_path):
    rng = np.random.default_rng(0)
    periodic, memoryless = (
        renewals(rng, [4, 5, 6], 60_000),
        np.flatnonzero(rng.random(60_000) < 0.2),
    )
    table, no_table = Trace(written(tmp_path, {"a": periodic, "b": memoryless})).arrival_tables()
    assert table == pytest.approx([0, 0, 0, 1 / 3, 1 / 2, 1], abs=0.015)
    assert no_table is None


@pytest.mark.slow
def test_fitted_gaps_beat_a_fitted_rate(tmp_path):
    rng = np.random.default_rng(1)
    periods = [3, 3, 4, 4, 6, 6, 8, 12]
    senders = {n: renewals(rng, [p - 1, p, p, p + 1], 80_000) for n, p in enumerate(periods)}
    path, scores = written(tmp_path, senders), {}
    for model in ("gaps", "bernoulli"):
        scenario = Scenario(trace=Trace(path, part=(0.5, 1), fit_part=(0, 0.5), model=model))
        scores[model] = aoi_agents.evaluate(aoi_agents.make("lagrange", scenario), scenario)
    gaps, rate = scores.values()
    assert gaps.mean_aoi + gaps.ci95 < rate.mean_aoi - rate.ci95


@pytest.mark.filterwarnings("ignore:.*(stops early|is rare)")
@pytest.mark.parametrize(
    "senders",
    slow_after(
        1,
        [
            {"a": range(4417), "b": range(4417), "c": range(5039), "d": range(5041)},
            {"a": range(0, 10_000, 14), "b": range(3, 10_000, 15), "rare": [70, 6000]},
        ],
    ),
    ids=["two stop early", "one is rare"],
)
def test_agents_run_on_awkward_logs(tmp_path, senders):
    scenario = Scenario(trace=written(tmp_path, senders))
    names = ["max-weight", "lagrange", "whittle-exact", "whittle", "no-buffer", "rr-one"]
    scores = [aoi_agents.evaluate(aoi_agents.make(x, scenario), scenario).mean_aoi for x in names]
    span = scenario.trace.span
    gaps = [np.diff(list(own), append=own[0] + span) for own in senders.values()]
    at_once = np.mean([own @ (own + 1) / 2 / span for own in gaps])
    assert 0.98 * at_once < min(scores) <= max(scores) < 1.02 * at_once + 5


@pytest.mark.parametrize("header", ["time,node", "reading,mote id"])
def test_the_command_that_inspect_suggests_runs(tmp_path, monkeypatch, capsys, header):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(2)
    senders = {f"[b]{n}": np.sort(rng.uniform(0, 50, 3000)).round(5) for n in range(4)}
    written(tmp_path, senders | {"stray": [25.0]}, header)
    main(["inspect", "log.csv", "--out", "seen"])
    text = capsys.readouterr().out
    assert "[b]0" in text
    assert "12,001" in text
    assert (tmp_path / "seen/arrivals.png").read_bytes().startswith(b"\x89PNG")
    command = next(line for line in text.splitlines() if "aoi-gym evaluate" in line)
    assert {"--min-packets", "--load", "--fit-part"} <= set(command.split())
    main([*shlex.split(command)[1:], "--agents", "whittle", "rr-one"])
    text = capsys.readouterr().out
    assert text.index("whittle") < text.index("rr-one")
    assert re.search(r"[\d,]{5} slots of 0\.01\d* s", " ".join(text.split()))
    assert "fitted on the slots" not in text


def test_a_fit_on_the_scored_part_is_said(tmp_path):
    rng = np.random.default_rng(3)
    path = written(tmp_path, {n: renewals(rng, [1, 2, 3], 20_000) for n in range(3)})
    for fit_part, is_said in ((None, True), ((0, 0.6), True), ((0, 0.5), False)):
        scenario = Scenario(trace=Trace(path, part=(0.5, 1), fit_part=fit_part))
        board = aoi_agents.compare(["whittle", "rr-one"], scenario)
        said = dict(zip(board.table["agent"], board.table["fitted_on_scored"], strict=True))
        assert said == {"whittle": is_said, "rr-one": False}
