"""Slow computations, remembered on disk under their inputs and the source that computes them."""

import hashlib
import io
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

import aoi_gym
from aoi_gym.stages.tabular import FIELDS_BESIDE
from aoi_gym.support import cache
from aoi_gym.support.fingerprint import Fingerprint

_COMPUTING = ("mdp", "agent", "solvers", "evaluation", "tuning", "baselines")


_FOLDERS = [
    *(Path(__file__).parents[1] / name for name in _COMPUTING),
    Path(aoi_gym.__file__).parent,
]
_SOURCES = [path for folder in _FOLDERS for path in sorted(folder.rglob("*.py"))]


def _edit_times() -> list[int] | None:
    try:
        return [path.stat().st_mtime_ns for path in _SOURCES]
    except OSError:
        return None


_AT_IMPORT = _edit_times()
_DIGEST = _AT_IMPORT and hashlib.sha256(b"\0".join(map(Path.read_bytes, _SOURCES))).hexdigest()


def _without_name(value: Any) -> Any:
    if not isinstance(value, aoi_gym.Scenario):
        return value
    if value.terminal_model:
        beside = (getattr(value, key) for key in FIELDS_BESIDE if key != "terminal_model")
        return [each.digest for each in value.terminal_model], *beside
    return value.to_dict() | {"name": None}


def remembered(
    kind: str,
    inputs: tuple[Any, ...],
    compute: Callable[[], Mapping[str, Any]],
    is_final: Callable[[Mapping[str, Any]], bool] = bool,
) -> dict[str, np.ndarray]:
    """``compute()``, unless the same code has done it for the same ``inputs``.

    A result is kept only if it ``is_final``.
    """
    fingerprint = Fingerprint(_DIGEST, *map(_without_name, inputs))
    key = fingerprint.digest
    # After an edit, this process may hold the old code, the new, or some of each.
    is_known = fingerprint.is_exact and bool(_DIGEST) and _edit_times() == _AT_IMPORT
    if is_known and (stored := cache.load(kind, key)) is not None:
        return dict(np.load(io.BytesIO(stored)))
    arrays: dict[str, Any] = {name: np.asarray(value) for name, value in compute().items()}
    if is_known and is_final(arrays):
        content = io.BytesIO()
        np.savez(content, **arrays)
        cache.store(kind, key, content.getvalue())
    return arrays
