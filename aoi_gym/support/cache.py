"""A disk cache for compiled kernels, solutions and tuned parameters.

An entry that is missing, damaged or impossible to write costs only the time to compute it again.
"""

import contextlib
import hashlib
import os
from pathlib import Path

import platformdirs

from aoi_gym.support.files import write_atomically

_CHECKSUM_BYTES = 32


def folder() -> Path:
    return Path(os.environ.get("AOI_GYM_CACHE") or platformdirs.user_cache_dir("aoi-gym"))


def _path(kind: str, key: str) -> Path:
    return folder() / kind / hashlib.sha256(key.encode()).hexdigest()


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def load(kind: str, key: str) -> bytes | None:
    try:
        stored = _path(kind, key).read_bytes()
    except OSError:
        return None
    content = stored[_CHECKSUM_BYTES:]
    return content if stored[:_CHECKSUM_BYTES] == _checksum(key, content) else None


def store(kind: str, key: str, content: bytes) -> None:
    with contextlib.suppress(OSError):
        write_atomically(_path(kind, key), _checksum(key, content) + content)
