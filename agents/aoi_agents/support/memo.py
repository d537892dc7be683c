"""Slow computations, remembered on disk under their inputs and the source that computes them."""

import hashlib
import io
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

import aoi_gym
from aoi_gym.support import cache

_COMPUTING = ("theory", "scoring", "tuning", "baselines", "optimum")


def _source_digest() -> str | None:
    folders = [Path(__file__).parents[1] / name for name in _COMPUTING]
    folders.append(Path(aoi_gym.__file__).parent)
    try:
        files = [path.read_bytes() for each in folders for path in sorted(each.rglob("*.py"))]
    except OSError:
        return None
    return hashlib.sha256(b"\0".join(files)).hexdigest() if files else None


_AT_IMPORT = _source_digest()


def remembered(
    kind: str,
    inputs: object,
    compute: Callable[[], Mapping[str, Any]],
    is_final: Callable[[Mapping[str, Any]], bool] = bool,
) -> dict[str, np.ndarray]:
    """``compute()``, unless the same code has done it for the same ``inputs``.

    A result is kept only if it ``is_final``.
    """
    key = repr((_AT_IMPORT, inputs))
    # After an edit, this process may hold the old code, the new, or some of each.
    is_known_code = _AT_IMPORT is not None and _source_digest() == _AT_IMPORT
    if is_known_code and (stored := cache.load(kind, key)) is not None:
        return dict(np.load(io.BytesIO(stored)))
    arrays: dict[str, Any] = {name: np.asarray(value) for name, value in compute().items()}
    if is_known_code and is_final(arrays):
        content = io.BytesIO()
        np.savez(content, **arrays)
        cache.store(kind, key, content.getvalue())
    return arrays
