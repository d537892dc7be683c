"""Today's speed beside the last release's, run from git. The two take turns."""

import compileall
import io
import itertools
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from documents import ROOT
from measuring import seconds
from workloads import WORKLOADS

COMMIT = "e3deb3a"
_STEPS = """
import gymnasium
env = gymnasium.make("aoi_gym:AoI-MAC-v0")
env.reset(seed=0)
for _ in range({}):
    env.step(0)
"""
# Python's arguments, and how often to time them.
_COLD_STARTS = {
    "Python's start to the first `step`": (["-c", _STEPS.format(1)], 15),
    "The same to step 100,000": (["-c", _STEPS.format(100_000)], 3),
    "`aoi-gym evaluate` with no flag": (["-m", "aoi_agents", "evaluate"], 3),
}


def _sources(stack: ExitStack) -> tuple[Path, Path]:
    """Today's, and that commit's in a temporary folder."""
    old = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", COMMIT])
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(old, filter="data")
    for source, package in itertools.product((ROOT, old), ("aoi_gym", "agents")):
        compileall.compile_dir(source / package, quiet=1)  # as installing does
    return ROOT, old


def _importing(source: Path) -> dict[str, str]:
    return os.environ | {"PYTHONPATH": os.pathsep.join([str(source), str(source / "agents")])}


def _worker(stack: ExitStack, source: Path) -> subprocess.Popen:
    command = [sys.executable, "-W", "ignore", str(Path(__file__).with_name("workloads.py"))]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    return stack.enter_context(
        subprocess.Popen(command, env=_importing(source), text=True, **pipes)
    )


def _seconds(worker: subprocess.Popen, name: str) -> float:
    print(name, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def time_ratios(names: Iterable[str]) -> Iterator[tuple[str, float]]:
    """The median of today's time over that commit's, after a round that compiles, if it has two."""
    with ExitStack() as stack:
        workers = [_worker(stack, source) for source in _sources(stack)]
        for name in names:
            times = np.array(
                [[_seconds(each, name) for each in workers] for _ in range(WORKLOADS[name][1] + 1)]
            )
            yield name, float(np.median((times[:, 0] / times[:, 1])[len(times) > 1 :]))


def from_empty_cache(source: Path, arguments: list[str]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        settings = {"env": _importing(source) | {"AOI_GYM_CACHE": f"{folder}/cache"}, "cwd": folder}
        command = [sys.executable, *arguments]
        return seconds(lambda: subprocess.run(command, check=True, capture_output=True, **settings))


def cold_starts() -> Iterator[tuple[str, float, float]]:
    """The median seconds of a whole process, today and in the last release."""
    with ExitStack() as stack:
        sources = _sources(stack)
        for name, (arguments, rounds) in _COLD_STARTS.items():
            times = [[from_empty_cache(each, arguments) for each in sources] for _ in range(rounds)]
            yield name, *np.median(times, axis=0).tolist()
