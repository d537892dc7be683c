"""What Gymnasium's tools expect of ``np_random`` and ``spec``, for the single and vector envs."""

import dataclasses
import os
from typing import Any

import numpy as np


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | range) else value


def _seed_if_unused(generator: np.random.Generator) -> int | None:
    """``seed``, if the generator is ``default_rng(seed)`` and has drawn nothing."""
    seed = getattr(generator.bit_generator.seed_seq, "entropy", None)
    if isinstance(seed, int) and isinstance(generator.bit_generator, np.random.PCG64):
        return seed if np.random.PCG64(seed).state == generator.bit_generator.state else None
    return None


class GymnasiumConventions:
    """Kernels draw from streams of their own, so ``np_random`` has to be tied to those."""

    np_random: Any
    np_random_seed: Any
    _spec: Any = None
    _generator_in_use: np.random.Generator | None = None

    def _implied_seed(self, started: bool) -> int | None:
        """The seed of a ``reset`` that is given none, or ``None`` to go on to the next episode."""
        if self.np_random_seed != -1:  # Gymnasium's mark of a generator that the user has set
            return None if started else self.np_random_seed
        if self.np_random is self._generator_in_use:
            return None
        seed, drawn = _seed_if_unused(self.np_random), int(self.np_random.integers(2**62))
        self._generator_in_use = None if seed is None else self.np_random
        return drawn if seed is None else seed

    @property
    def spec(self) -> Any:
        """Its arguments are kept as plain data, so that ``to_json`` can write them."""
        return self._spec

    @spec.setter
    def spec(self, spec: Any) -> None:
        self._spec = spec and dataclasses.replace(spec, kwargs=_plain(spec.kwargs))
