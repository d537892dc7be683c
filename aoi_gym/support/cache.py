"""A disk cache for compiled kernels, solutions and tuned parameters.

An entry that is missing, damaged or impossible to write costs only the time to compute it again.
Past the cache's limit of size, the entries that have gone unused for longest are dropped.
"""

import contextlib
import hashlib
import os
from pathlib import Path

import platformdirs

from aoi_gym.support.errors import InputError
from aoi_gym.support.files import write_atomically

DEFAULT_LIMIT_MB = 2000  # Every agent on all the built-in scenarios takes about 40 MB.
_CHECKSUM_BYTES = 32
_ENTRIES = "*/" + "[0-9a-f]" * 64  # Nothing else in the folder is ever dropped.
# Looking through the folder takes milliseconds, so a process does it at its first store, and then
# whenever it has stored this share of the limit. That much is kept free.
_SLACK = 0.05
_stored_since_trim: dict[Path, int] = {}


def folder() -> Path:
    return Path(os.environ.get("AOI_GYM_CACHE") or platformdirs.user_cache_dir("aoi-gym"))


def limit_in_bytes() -> int:
    setting = os.environ.get("AOI_GYM_CACHE_MB", "").strip() or str(DEFAULT_LIMIT_MB)
    if not setting.isdecimal():
        raise InputError(f"AOI_GYM_CACHE_MB is {setting!r}. Give a whole number of megabytes.")
    return int(setting) * 10**6


def _path(kind: str, key: str) -> Path:
    return folder() / kind / hashlib.sha256(key.encode()).hexdigest()


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def load(kind: str, key: str) -> bytes | None:
    path = _path(kind, key)
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    with contextlib.suppress(OSError):
        os.utime(path)  # Its time says when it was last used.
    content = stored[_CHECKSUM_BYTES:]
    return content if stored[:_CHECKSUM_BYTES] == _checksum(key, content) else None


def store(kind: str, key: str, content: bytes) -> None:
    """An entry of over half the limit is not kept, since it would push out nearly all others."""
    limit, root, entry = limit_in_bytes(), folder(), _checksum(key, content) + content
    with contextlib.suppress(OSError):
        if len(entry) <= limit / 2:
            write_atomically(_path(kind, key), entry)
        _stored_since_trim[root] = _stored_since_trim.get(root, limit) + len(entry)
        if _stored_since_trim[root] > _SLACK * limit:
            _stored_since_trim[root] = 0
            _trim(root, (1 - _SLACK) * limit)


def _trim(root: Path, most_bytes: float) -> None:
    entries = []
    for path in root.glob(_ENTRIES):
        with contextlib.suppress(OSError):  # Another process may be dropping it too.
            entries.append((path.stat(), path))
    kept = 0
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime_ns):
        if (kept := kept + status.st_size) > most_bytes:
            with contextlib.suppress(OSError):
                path.unlink()
