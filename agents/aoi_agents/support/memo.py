"""Slow computations, remembered on disk."""

import io
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from aoi_gym import __version__, cache
from aoi_gym.compiler import source_digest


def remembered(
    kind: str, inputs: object, code: Sequence[Any], compute: Callable[[], Mapping[str, Any]]
) -> dict[str, np.ndarray]:
    """``compute()``, unless it was done for the same ``inputs`` and the same files of ``code``."""
    key = repr((__version__, inputs, source_digest(*code)))
    if (stored := cache.load(kind, key)) is not None:
        return dict(np.load(io.BytesIO(stored)))
    arrays: dict[str, Any] = {name: np.asarray(value) for name, value in compute().items()}
    content = io.BytesIO()
    np.savez(content, **arrays)
    cache.store(kind, key, content.getvalue())
    return arrays
