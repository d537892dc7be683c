"""The disk cache and the threads, in processes of their own."""

import multiprocessing
import os
import subprocess
import sys

import pytest
from numba.core.dispatcher import Dispatcher

import aoi_agents
from aoi_agents.support import memo
from aoi_gym.jit.compiler import is_at_hand, kernel
from aoi_gym.jit.kernel_cache import may_be_stored
from aoi_gym.support import cache
from aoi_gym.support.fingerprint import Fingerprint
from marks import slow_after

CALLER = """
from aoi_gym.jit.compiler import kernel
from callee import inner
{between}
@kernel
def outer(x):
    return inner(x) + 1

print(outer(1), "compiled" if outer.stats.cache_misses else "loaded")
"""
CALLEE = """
import numba, numpy as np
import constants
from aoi_gym.jit.compiler import kernel
from constants import FACTOR, TABLE

def closing_over(factor):
    return kernel(lambda x: factor * x)

inner = {}
"""
CONSTANTS = """
import numpy as np
FACTOR = {0}
TABLE = np.array([{0}, 0])
LARGE = np.full(10**6, {0})
"""


@pytest.fixture
def start(tmp_path):
    """Writes the three files, and runs the caller in a new process on one cache."""

    def run(inner="kernel(lambda x: FACTOR * x)", factor=2, between="", before=""):
        (tmp_path / "caller.py").write_text(before + CALLER.format(between=between))
        (tmp_path / "callee.py").write_text(CALLEE.format(inner))
        (tmp_path / "constants.py").write_text(CONSTANTS.format(factor))
        settings = os.environ | {"AOI_GYM_CACHE": str(tmp_path / "cache")}
        command = [sys.executable, "-B", tmp_path / "caller.py"]
        return subprocess.check_output(command, env=settings, text=True).strip()

    return run


def test_kernels_compile_once_and_again_after_a_change_or_damage(start, tmp_path):
    assert [start(), start(between="# a comment")] == ["3 compiled", "3 loaded"]
    assert start("kernel(lambda x: 5 * x)") == "6 compiled"
    for entry in (tmp_path / "cache" / "kernels").iterdir():
        entry.write_bytes(entry.read_bytes()[:-9] + b"\0" * 9)
    assert start("kernel(lambda x: 5 * x)") == "6 compiled"


@pytest.mark.parametrize(
    "inner",
    slow_after(
        3,
        [
            "kernel(lambda x: FACTOR * x)",
            "kernel(lambda x: constants.FACTOR * x)",
            "kernel(lambda x: TABLE[0] * x)",
            "kernel(lambda x: constants.LARGE[x] * x)",
            "kernel(lambda x, factor=FACTOR: factor * x)",
            "closing_over(FACTOR)",
            "numba.vectorize(lambda x: FACTOR * x)",
        ],
    ),
)
def test_a_constant_from_anywhere_is_never_stale(start, inner):
    assert [start(inner), start(inner, factor=7)] == ["3 compiled", "8 compiled"]


def test_a_file_that_changes_after_its_import_does_not_poison_later_processes(start):
    new = "kernel(lambda x: 5 * x)"
    edit = f"import callee; open(callee.__file__, 'w').write({CALLEE.format(new)!r})"
    assert [start(between=edit), start(new)] == ["3 compiled", "6 compiled"]


def test_a_caller_of_an_outdated_kernel_is_not_stored(start):
    start(between="import callee; inner(1); callee.FACTOR = 7")
    assert start(factor=7) == "8 compiled"


def test_two_lambdas_in_one_file_stay_apart(start):
    both = (
        "two, three = kernel(lambda x: 2 * x), kernel(lambda x: 3 * x); print(two(10), three(10))"
    )
    assert [start(between=both).split()[:2] for _ in range(2)] == [["20", "30"]] * 2


@pytest.mark.parametrize(
    "change",
    [
        "del numba.core.caching.NullCache",
        "del numba.core.compiler.CompileResult._rebuild",
        "numba.core.compiler.CompileResult._reduce = lambda self, new: 0",
    ],
)
def test_where_numbas_private_parts_differ_kernels_are_compiled(start, change):
    before = f"import numba.core.ccallback; {change}"
    assert [start(before=before), start(before=before)] == ["3 compiled"] * 2


def test_every_kernel_of_ours_can_be_cached():
    modules = [each for name, each in list(sys.modules.items()) if name.startswith("aoi_")]
    kernels = [v for each in modules for v in vars(each).values() if isinstance(v, Dispatcher)]
    assert len(kernels) > 30
    for each in kernels:
        assert may_be_stored(Fingerprint(each)), each


def test_results_are_not_remembered_once_the_source_has_changed(tmp_path, monkeypatch):
    monkeypatch.setenv("AOI_GYM_CACHE", str(tmp_path))
    assert [memo.remembered("kind", (0,), lambda x=x: {"x": x})["x"] for x in (1, 2)] == [1, 1]
    monkeypatch.setattr(memo, "_edit_times", lambda: [0])
    assert [memo.remembered("kind", (0,), lambda x=x: {"x": x})["x"] for x in (3, 4)] == [3, 4]


def test_an_unwritable_cache_is_only_empty(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("AOI_GYM_CACHE", str(tmp_path / "file" / "cache"))
    cache.store("kind", "key", b"content")
    assert cache.load("kind", "key") is None


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods()[:2])
def test_workers_after_the_parent_has_used_threads(method, monkeypatch):
    monkeypatch.setenv("AOI_GYM_THREADS", "2")
    arguments = (aoi_agents.make("whittle"), "cell-10", 10_000)
    expected = aoi_agents.evaluate(*arguments)
    with multiprocessing.get_context(method).Pool(1) as pool:
        assert pool.apply_async(aoi_agents.evaluate, arguments).get(120) == expected


def test_the_disk_is_asked_for_a_kernel_once_however_many_envs_need_it(monkeypatch):
    asked, doubled = [], kernel(lambda x: 2 * x)
    monkeypatch.setattr(doubled._cache, "has", lambda types: asked.append(types) or False)
    assert [is_at_hand(doubled, x) for x in (1.0, 2.0, True)] == [False] * 3
    assert len(asked) == 2
    doubled(1.0)
    assert is_at_hand(doubled, 1.0)


SCORING = """
import numba, numba.core.cpu, numba.core.funcdesc
from types import SimpleNamespace
options = numba.core.cpu.CPUTargetOptions.__bases__[0]
{}
import aoi_agents

def mine(observation):
    return observation[..., 1::2].argmax(-1)

for agent in ("whittle", mine):
    print(aoi_agents.evaluate(agent, "pair", 640, replications=4).replications)
"""


@pytest.mark.parametrize(
    "change",
    [
        "import aoi_gym.jit.linking as x; x._entry = None",
        pytest.param("del options._nrt", marks=pytest.mark.slow),
        pytest.param("del options.no_cfunc_wrapper", marks=pytest.mark.slow),
        # Numba itself uses this option, so it is only hidden from us.
        pytest.param(
            "numba.core.cpu.CPUTargetOptions = SimpleNamespace(_nrt=0)", marks=pytest.mark.slow
        ),
        pytest.param("import aoi_gym.jit.linking as x; x._jump = None", marks=pytest.mark.slow),
    ],
)
def test_where_numbas_private_parts_differ_scores_are_the_same(change, capsys, tmp_path):
    exec(SCORING.format(""), {"__name__": "__main__"})
    settings = os.environ | ({} if "_entry" in change else {"AOI_GYM_CACHE": str(tmp_path)})
    command = [sys.executable, "-c", SCORING.format(change)]
    assert subprocess.check_output(command, env=settings, text=True) == capsys.readouterr().out
