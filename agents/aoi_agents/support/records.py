"""The JSON files that we write: each has a format version, and says what software made it."""

import contextlib
import importlib.metadata
import json
import math
import platform
from pathlib import Path
from typing import Any

from aoi_gym import InputError, __version__
from aoi_gym.support.files import detect_encoding, require_file, write_atomically

_LIBRARIES = ("gymnasium", "numpy", "numba", "scipy", "stable-baselines3", "torch")


def versions() -> dict[str, str]:
    """Of the libraries, those that are installed. Baselines need no torch."""
    libraries = {}
    for name in _LIBRARIES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            libraries[name] = importlib.metadata.version(name)
    return {"aoi-gym": __version__, "python": platform.python_version(), **libraries}


def _strict(value: Any) -> Any:
    """JSON has no NaN, so that is written as null."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _layout(value: Any, depth: int) -> str:
    """A line for each item of the outer two levels, which keeps files short and diffs clear."""
    if depth == 2 or not value or not isinstance(value, dict | list):
        return json.dumps(value, ensure_ascii=False, default=str)
    if isinstance(value, dict):
        ends, items = "{}", [f"{json.dumps(k)}: {_layout(v, depth + 1)}" for k, v in value.items()]
    else:
        ends, items = "[]", [_layout(item, depth + 1) for item in value]
    indent = "\n" + "  " * depth
    return f"{ends[0]}{indent}  " + f",{indent}  ".join(items) + f"{indent}{ends[1]}"


def write_record(path: Path, version: int, content: dict[str, Any]) -> None:
    write_atomically(path, _layout(_strict({"format": version, **content}), 0) + "\n")


def require_format(path: Path, found: Any, readable: int) -> None:
    """Every earlier format is readable too."""
    found = int(found) if isinstance(found, str) and found.isdecimal() else found
    if found not in range(1, readable + 1):
        fix = "Upgrade aoi-gym." if isinstance(found, int) else "Give a file that aoi-gym wrote."
        raise InputError(f"{path} has format {found!r}, but this aoi-gym reads {readable}. {fix}")


def read_record(path: Path, version: int) -> dict[str, Any]:
    require_file(path, "file")
    try:
        record = json.loads(path.read_text(detect_encoding(path)))
    except ValueError as error:
        raise InputError(f"{path} is damaged: {error}. Restore it, or make it again.") from None
    require_format(path, record.get("format") if isinstance(record, dict) else None, version)
    return record


def require_unused(folder: Path, advice: str) -> None:
    """Refuse to write among a user's files."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder.")
    if folder.exists() and any(folder.iterdir()):
        raise InputError(f"{folder} is not empty. {advice}")


def first_unused(folder: Path) -> Path:
    """``folder``, or else ``folder-2``, ``folder-3`` and so on."""
    candidate, number = folder, 1
    while candidate.exists():
        number += 1
        candidate = folder.with_name(f"{folder.name}-{number}")
    return candidate
