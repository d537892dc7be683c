import os

import pytest
from hypothesis import HealthCheck, settings

# Tests run in parallel, and their matrices are tiny.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

os.environ.pop("AOI_GYM_PROGRESS", None)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture
def always_compiled(monkeypatch):
    """For a test of the kernels' machine code. A process plays its first slots in Python."""
    monkeypatch.setattr("aoi_gym.jit.warming._seconds_left", 0)


@pytest.fixture
def brief_bounds(monkeypatch):
    """For a test that ranks on scenarios of its own, and would wait ten seconds for each bound."""
    from aoi_agents.solvers.information_relaxation import shipped

    def bound(scenario, seconds):
        return shipped.best_bound(scenario, 0 if seconds == shipped.QUICK_SECONDS else seconds)

    monkeypatch.setattr("aoi_agents.leaderboard.references.best_bound", bound)


@pytest.fixture
def no_pictures_in_the_page(monkeypatch):
    monkeypatch.setattr("aoi_agents.report.page._inline", lambda figure: "data:,")


@pytest.fixture
def no_report_pictures(no_pictures_in_the_page, monkeypatch):
    """For a test that saves many reports and looks at none. A picture takes half a second."""
    monkeypatch.setattr("aoi_agents.support.drawing.FILE_KINDS", ("png",))


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command in an empty folder, and gives its status and all that it printed."""
    from aoi_agents.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        printed = capsys.readouterr()
        return status, printed.out + printed.err

    return run
