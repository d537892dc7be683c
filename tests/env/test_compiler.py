"""The disk cache and the threads, in processes of their own."""

import multiprocessing
import os
import subprocess
import sys

import pytest

import aoi_agents
from aoi_gym import cache

CALLER = """
from aoi_gym.compiler import kernel
from callee import inner

@kernel
def outer(x):
    return inner(x) + 1

print(outer(1), "compiled" if outer.stats.cache_misses else "loaded")
"""
CALLEE = "from aoi_gym.compiler import kernel\n\n@kernel\ndef inner(x):\n    return {} * x\n"


def test_kernels_compile_once_and_again_after_a_change_or_damage(tmp_path):
    def start():
        settings = os.environ | {"AOI_GYM_CACHE": str(tmp_path / "cache")}
        command = [sys.executable, "-B", tmp_path / "caller.py"]
        return subprocess.check_output(command, env=settings, text=True).strip()

    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "callee.py").write_text(CALLEE.format(2))
    assert [start(), start()] == ["3 compiled", "3 loaded"]
    (tmp_path / "callee.py").write_text(CALLEE.format(5))
    assert start() == "6 compiled"
    for entry in (tmp_path / "cache" / "kernels").iterdir():
        entry.write_bytes(entry.read_bytes()[:-9] + b"\0" * 9)
    assert start() == "6 compiled"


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
