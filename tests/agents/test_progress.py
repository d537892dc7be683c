import os
import re
import select
import signal
import subprocess
import sys

import pytest

from aoi_agents.loading.names import BASELINES
from aoi_agents.support import progress
from aoi_agents.tuning.search import _name_in_tables


def test_the_estimate_leaves_out_the_first_part(monkeypatch):
    now = 0.0
    monkeypatch.setattr(progress, "time", type("Clock", (), {"monotonic": lambda: now}))
    task = progress.Task("Work", 102, shown=True)
    now = 50.0
    assert str(task) == "Work: 50 s so far"
    task.advance()
    now = 53.0
    task.advance()
    assert str(task) == "Work: 2%, about 5 min left"


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGINT")
@pytest.mark.parametrize("scenario", ["100_000, 0.3", "2, 0.3, weight=[1e-9, 1e9]"])
def test_hours_of_warm_up_show_an_estimate_from_python_and_stop_on_ctrl_c(scenario):
    code = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "import aoi_agents, aoi_gym; aoi_agents.support.progress._SECONDS_BETWEEN_LINES = 0.2;"
        f"aoi_agents.evaluate('whittle', aoi_gym.Scenario({scenario}), slots=128)"
    )
    with subprocess.Popen(
        [sys.executable, "-c", code], stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            lines = (process.stderr.readline() for _ in range(1000))
            assert any(
                re.match(r"whittle on custom: 0%, about [\d,]+ (min|h|days) left", x) for x in lines
            )
            process.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            process.kill()


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_on_a_terminal_a_command_shows_itself_while_nothing_in_it_does():
    """The command goes on only once its line has been seen."""
    code = (
        "from aoi_agents.cli import entry; entry.List.run = lambda _: input(); entry.main(['list'])"
    )
    reading, writing = os.openpty()
    with subprocess.Popen(
        [sys.executable, "-c", code], stdin=subprocess.PIPE, stderr=writing
    ) as process:
        assert select.select([reading], [], [], 60)[0]
        assert re.match(rb"\raoi-gym list: \d+ s so far", os.read(reading, 100))
        process.communicate(b"\n")


def test_a_notebook_has_one_line_which_is_emptied(monkeypatch):
    shown = []

    class Output:
        def __init__(self, data, **_):
            shown.append(("new", data["text/plain"]))

        def update(self, data, **_):
            shown.append(("again", data["text/plain"]))

    monkeypatch.setattr("IPython.display.display", Output)
    progress._show_in_notebook(iter(["1%", "2%"]))
    assert shown == [("new", "1%"), ("again", "2%"), ("again", "")]


def test_tuning_is_shown_by_the_agents_name():
    tunable = {name: each for name, each in BASELINES.items() if hasattr(each, "knobs")}
    assert [_name_in_tables(each) for each in tunable.values()] == list(tunable) != []
