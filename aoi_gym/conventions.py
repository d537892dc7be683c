"""What Gymnasium's tools expect of an env's ``np_random``, ``spec`` and other attributes."""

import dataclasses
import os
from typing import Any

import numpy as np

from aoi_gym.scenario import Scenario
from aoi_gym.support.errors import InputError
from aoi_gym.terminals.model import TerminalModel
from aoi_gym.terminals.sources import as_data


def _has_model(items: list | tuple) -> bool:
    return any(isinstance(each, TerminalModel) for each in items)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, TerminalModel) or (isinstance(value, list | tuple) and _has_model(value)):
        return as_data(value)
    if isinstance(value, Scenario) and value.terminal_model:
        return value.to_dict()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | range) else value


def _seed_if_unused(generator: np.random.Generator) -> int | None:
    """``seed``, if the generator is ``default_rng(seed)`` and has drawn nothing."""
    seed = getattr(generator.bit_generator.seed_seq, "entropy", None)
    if isinstance(seed, int) and isinstance(generator.bit_generator, np.random.PCG64):
        return seed if np.random.PCG64(seed).state == generator.bit_generator.state else None
    return None


class Setting:
    """An attribute that the simulator was built from, and that must never disagree with it.

    Setting it on a finished env is a request to the env's ``_request(name, value)``, and an error
    if it has none. There is no ``__get__``, so it is read like any other attribute.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, env: Any, value: Any) -> None:
        if "_simulator" not in vars(env):
            vars(env)[self._name] = value
        elif hasattr(env, "_request"):
            env._request(self._name, value)
        elif value is not vars(env)[self._name]:
            raise InputError(
                f"{self._name} cannot be set on a {type(env).__name__}, which keeps the one that "
                "it was made with. Make a new env, or use single envs, which change at a reset."
            )


class WithSettings:
    scenario: Any = Setting()
    access: Any = Setting()
    buffer: Any = Setting()


class GymnasiumConventions(WithSettings):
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
