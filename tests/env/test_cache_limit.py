"""The cache keeps to its size by dropping what has gone unused for longest."""

import os

import pytest

from aoi_gym import InputError
from aoi_gym.support import cache


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("AOI_GYM_CACHE", str(tmp_path))
    monkeypatch.setenv("AOI_GYM_CACHE_MB", "1")
    return tmp_path


def test_the_oldest_entries_go_first_and_a_used_one_is_new_again(folder):
    for number in range(20):
        cache.store("solutions" if number % 2 else "kernels", str(number), bytes(100_000))
        for path in folder.glob("*/*"):  # as if a second had passed
            os.utime(path, (0, path.stat().st_mtime - 1))
        assert cache.load("kernels", "0") is not None
        assert sum(path.stat().st_size for path in folder.glob("*/*")) <= 10**6
    kept = [n for n in range(20) if cache.load("solutions" if n % 2 else "kernels", str(n))]
    assert kept == [0, *range(12, 20)]


def test_nothing_but_its_own_entries_is_dropped(folder):
    others = [folder / "notes.txt", folder / "kernels/mine.bin", folder / "frames/ab/log.csv"]
    for path in others:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(bytes(10**6))
    cache.store("kernels", "small", b"kept")
    cache.store("kernels", "large", bytes(600_000))
    assert all(path.exists() for path in others)
    assert (cache.load("kernels", "small"), cache.load("kernels", "large")) == (b"kept", None)


def test_a_limit_that_is_no_number_is_named(folder, monkeypatch):
    monkeypatch.setenv("AOI_GYM_CACHE_MB", "2 GB")
    with pytest.raises(InputError, match="AOI_GYM_CACHE_MB is '2 GB'"):
        cache.store("kernels", "key", b"")
