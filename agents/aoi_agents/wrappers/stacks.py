"""``Stack``: an env with its wrappers, as something to make seeded copies of."""

import contextlib
import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any

import gymnasium as gym
import numpy as np

from aoi_agents.agent.randomness import generators_among, reseed, seeded
from aoi_agents.evaluation.scored_simulator import FOREVER
from aoi_agents.support.references import reachable
from aoi_agents.wrappers import parts
from aoi_agents.wrappers.copies import (
    Copies,
    KnownCopies,
    SingleCopies,
    Transform,
    VecEnvCopies,
    VectorCopies,
)
from aoi_agents.wrappers.copying import Copier, UncopyableError
from aoi_gym import InputError, Scenario
from aoi_gym.simulator import Simulator
from aoi_gym.support.errors import UnsupportedError
from aoi_gym.support.fingerprint import Fingerprint

Rebuild = Callable[[], Any] | None
NewTransform = Callable[[int], Transform]  # for so many envs
_TRIAL_STEPS, _OTHER_SEED = 30, 2**31
_TRIAL_ACTIONS = 4  # in a step, which the envs of a large batch share


class Stack(ABC):
    """The user's own env is only read.

    Attributes:
        scenario, access, buffer: Those of the env inside.
        observation_space, action_space: Those that the agent has, for one env.
        episode_length: In steps, as far as a ``TimeLimit`` or our vector env sets it.
        is_transparent: Whether the agent sees and does just what it would without the wrappers.
        shared: What all copies share, because the user's code finds it by name.
        copies_interfere: Whether stepping one copy changes what another does.
    """

    is_transparent = copies_interfere = False
    shared: Mapping[int, Any] = {}

    def __init__(self, env: Any, all_parts: Sequence[Any]) -> None:
        self.parts = all_parts
        self._bare = [part for part in all_parts if parts.is_ours(part)]
        if len(modes := {(each.access, each.buffer) for each in self._bare}) > 1:
            raise InputError(
                f"The agent's envs differ in access or buffer: {modes}. {parts.HOW_TO_GIVE}"
            )
        ((self.access, self.buffer),), self.scenario = modes, self._bare[0].scenario
        prefix = "single_" * isinstance(env, gym.vector.VectorEnv)
        self.observation_space = getattr(env, f"{prefix}observation_space")
        self.action_space = getattr(env, f"{prefix}action_space")
        lengths = filter(None, map(parts.episode_length, all_parts))
        self.episode_length = min(lengths, default=FOREVER)
        for part in all_parts:
            parts.require_statistics(part)

    def require_fit(self, scenario: Scenario) -> None:
        had, has = (
            (each.n_terminals, ", ".join(each.columns(self.buffer, self.access)))
            for each in (self.scenario, scenario)
        )
        if had != has:
            raise UnsupportedError(
                "Its env had {} terminals with {}, and ".format(*had)
                + "{} has {} with {}. ".format(scenario.name, *has)
                + "Score it on a scenario like its own."
            )

    @abstractmethod
    def simulator_sizes(self, num_envs: int) -> list[int]:
        """The envs of each simulator that ``copies`` needs, to have at least so many in all."""

    @abstractmethod
    def copies(self, scenario: Scenario, seed: int, simulators: Sequence[Simulator]) -> Copies:
        """Around these simulators, and reset. Env i has the seed ``seed + i``."""

    def __deepcopy__(self, memo: dict[int, Any]) -> "Stack":
        return self  # It never changes.


class KnownStack(Stack):
    """One in which every part is exactly a class whose effect is known."""

    def __init__(
        self, env: Any, all_parts: Sequence[Any], transforms: Sequence[NewTransform]
    ) -> None:
        super().__init__(env, all_parts)
        self._transforms, self.is_transparent = transforms, not transforms

    def simulator_sizes(self, num_envs: int) -> list[int]:
        return [num_envs]

    def copies(self, scenario: Scenario, seed: int, simulators: Sequence[Simulator]) -> Copies:
        transforms = [new(simulators[0].num_envs) for new in self._transforms]
        return KnownCopies(simulators[0], transforms, self.episode_length)


class CopiedStack(Stack):
    """Any other. It is copied as it is now, and its copies are stepped for real."""

    def __init__(
        self, env: Any, all_parts: Sequence[Any], stand_ins: Mapping[int, Any], rebuild: Rebuild
    ) -> None:
        super().__init__(env, all_parts)
        simulators = [each._simulator for each in self._bare]
        self._batch_sizes = [each.num_envs for each in simulators]
        self._kind: Callable[..., Copies] = SingleCopies
        if not isinstance(env, gym.Env):
            self._kind = VecEnvCopies if parts.is_vec_env(env) else VectorCopies
        if sum(self._batch_sizes) != (1 if isinstance(env, gym.Env) else env.num_envs):
            raise InputError(
                f"{type(env).__name__} does not hold one env of aoi-gym for each of its own, so it "
                f"is unclear whose cost counts. {parts.HOW_TO_GIVE}"
            )
        try:
            stand_ins = {**stand_ins, **parts.without_output(all_parts)}
            copier = Copier(env, all_parts, simulators, stand_ins)
            self._new_env: Callable[[Sequence[Simulator]], Any] = copier.copy
            self.shared = copier.shared
        except UncopyableError as error:
            if rebuild is None:
                raise InputError(
                    f"The wrapper {error}. Pass wrappers=[a function that wraps an env likewise], "
                    "which is then called for each replication."
                ) from None
            self._new_env, self.shared = lambda _: rebuild(), reachable(rebuild)

    def simulator_sizes(self, num_envs: int) -> list[int]:
        return self._batch_sizes * math.ceil(num_envs / sum(self._batch_sizes))

    def copies(self, scenario: Scenario, seed: int, simulators: Sequence[Simulator]) -> Copies:
        count, width = len(self._batch_sizes), sum(self._batch_sizes)
        envs = [
            self._copy(scenario, seed + number * width, simulators[first : first + count])
            for number, first in enumerate(range(0, len(simulators), count))
        ]
        return self._kind(envs, simulators, seed)

    def _copy(self, scenario: Scenario, seed: int, simulators: Sequence[Simulator]) -> Any:
        env = self._new_env(simulators)
        all_parts = parts.parts_of(env, {})
        for bare, simulator in zip(filter(parts.is_ours, all_parts), simulators, strict=True):
            vars(bare).update(_simulator=simulator, scenario=scenario, _next_episode=None)
        for part in all_parts:
            parts.freeze_statistics(part)
        held = reachable(env, through_globals=False, without=simulators)
        own = [value for key, value in held.items() if key not in self.shared]
        # A space has no generator until it is first asked, and would then seed one by chance.
        own += [space.np_random for space in own if issubclass(type(space), gym.Space)]
        reseed(generators_among(own), seed)
        return env

    @cached_property
    def copies_interfere(self) -> bool:  # type: ignore[override]
        """Found by trial. They do if a wrapper keeps its state in a class or a module."""
        with contextlib.suppress(Exception):  # A wrapper may refuse the trial's random actions.
            return self._trial([0]) != self._trial([_OTHER_SEED, 0])
        return True

    def _trial(self, seeds: list[int]) -> list[str]:
        """Hashes of what the last of these copies shows and plays, when all act at random."""
        generators, space = generators_among(self.shared.values()), copy.deepcopy(self.action_space)
        players, hashes = [], []
        for seed in seeds:
            simulators = [
                Simulator(self.scenario, self.access, self.buffer, n) for n in self._batch_sizes
            ]
            with seeded(seed, generators):
                players.append(self.copies(self.scenario, seed, simulators))
        for step in range(_TRIAL_STEPS):
            for seed, copies in zip(seeds, players, strict=True):
                space.seed(seed + step)
                drawn = np.array([space.sample() for _ in range(_TRIAL_ACTIONS)])
                with seeded(seed + step, generators):
                    copies.step(drawn[np.arange(copies.num_envs) % _TRIAL_ACTIONS], [0])
            hashes.append(Fingerprint(players[-1].observations(), players[-1].heard()).digest)
        return hashes


def stack_of(
    env: Any,
    rebuild: Rebuild = None,
    stand_ins: Mapping[int, Any] = MappingProxyType({}),
    known_transform: Callable[[Any], NewTransform | None] = lambda wrapper: None,
    known_stack: type[KnownStack] = KnownStack,
) -> Stack:
    """The fast path if every part allows it, and else real copies.

    Args:
        rebuild: Makes such an env anew. It is used only if this one cannot be copied.
        stand_ins: What to take in place of some parts, by their ``id``.
        known_transform: What a wrapper does to observations, if its very class is known.
        known_stack: The fast path's class.
    """
    env = stand_ins.get(id(env), env)
    all_parts = parts.parts_of(env, stand_ins)
    active = [part for part in reversed(all_parts) if not parts.is_exactly(part, *parts.PASSIVE)]
    transforms = [new for part in active if (new := known_transform(part))]
    lengths = set(filter(None, map(parts.episode_length, all_parts)))
    if len(transforms) == len(active) and len(lengths) <= 1:
        return known_stack(env, all_parts, transforms)
    return CopiedStack(env, all_parts, stand_ins, rebuild)
