"""Today's speed beside the first release's, run from git. The two take turns on one core."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from documents import ROOT
from workloads import WORKLOADS

COMMIT = "6bbf4b5"


def _worker(stack: ExitStack, source: Path) -> subprocess.Popen:
    settings = {"PYTHONPATH": os.pathsep.join([str(source), str(source / "agents")])}
    command = [sys.executable, "-W", "ignore", str(Path(__file__).with_name("workloads.py"))]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    return stack.enter_context(
        subprocess.Popen(command, env=os.environ | settings, text=True, **pipes)
    )


def _seconds(worker: subprocess.Popen, name: str) -> float:
    print(name, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def time_ratios(names: list[str] | None = None) -> Iterator[tuple[str, float]]:
    """The median of today's time over the first release's, after a round that compiles."""
    with ExitStack() as stack:
        old = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", COMMIT])
        stack.enter_context(tarfile.open(fileobj=io.BytesIO(archive))).extractall(
            old, filter="data"
        )
        workers = _worker(stack, ROOT), _worker(stack, old)
        for name in names or WORKLOADS:
            times = np.array(
                [[_seconds(each, name) for each in workers] for _ in range(WORKLOADS[name][1] + 1)]
            )
            yield name, float(np.median(times[1:, 0] / times[1:, 1]))
