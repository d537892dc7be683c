"""The random numbers of agents and wrappers that are not ours."""

import contextlib
import copy
import random
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np


def generators_among(values: Iterable[Any]) -> list[Any]:
    """The generators of Python, NumPy and torch. A NumPy ``Generator`` counts by its bits."""
    of_torch = getattr(sys.modules.get("torch"), "Generator", random.Random)
    kinds = (np.random.BitGenerator, np.random.RandomState, random.Random, of_torch)
    own = (x.bit_generator if issubclass(type(x), np.random.Generator) else x for x in values)
    found = {id(each): each for each in own if issubclass(type(each), kinds)}
    return [each for each in found.values() if not isinstance(each, random.SystemRandom)]


def reseed(generators: Iterable[Any], seed: int) -> None:
    """Give each a stream of its own, which the seed decides."""
    seeds = np.random.SeedSequence(seed)
    for generator in generators:
        (own,) = seeds.spawn(1)
        if isinstance(generator, np.random.BitGenerator):
            generator.state = type(generator)(own).state
        elif isinstance(generator, np.random.RandomState):
            if (state := generator.get_state(legacy=False))["bit_generator"] == "MT19937":
                generator.seed(own.generate_state(4))
            else:
                bits = getattr(np.random, state["bit_generator"])(own)
                generator.set_state(np.random.RandomState(bits).get_state(legacy=False))
        elif isinstance(generator, random.Random):
            generator.seed(int(own.generate_state(1, np.uint64)[0]))
        else:
            generator.manual_seed(int(own.generate_state(1)[0]))


def _restorer(generator: Any) -> Callable[[], Any]:
    if isinstance(generator, np.random.BitGenerator):
        return partial(setattr, generator, "state", generator.state)
    if isinstance(generator, np.random.RandomState):
        return partial(generator.set_state, generator.get_state(legacy=False))
    if isinstance(generator, random.Random):
        return partial(generator.setstate, generator.getstate())
    return partial(generator.set_state, generator.get_state())


@contextlib.contextmanager
def seeded(seed: int, generators: Sequence[Any] = ()) -> Iterator[None]:
    """Seed the libraries' global generators and the given ones, and then put them all back."""
    with contextlib.ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state())
        for generator in generators:
            stack.callback(_restorer(generator))
        reseed(generators, seed)
        random.seed(seed)
        np.random.seed(seed % 2**32)
        if torch := sys.modules.get("torch"):
            stack.callback(torch.set_rng_state, torch.get_rng_state())
            torch.default_generator.manual_seed(seed)
        yield


def independent_copy(agent: Any, seed: int) -> Any:
    """A deep copy in which every generator is seeded anew; the agent itself if it has no copy."""
    copied: dict[int, Any] = {}
    try:
        twin = copy.deepcopy(agent, copied)
    except Exception:  # It may hold a lock, a file or a connection.
        return agent
    reseed(generators_among(copied.values()), seed)
    return twin


def took_the_same_actions(one: Sequence[int], other: Sequence[int]) -> bool:
    """Whether two replications took the very same actions, and those were no mere cycle."""
    length = min(len(one), len(other))
    if length < 200 or one[:length] != other[:length]:
        return False
    numbers = np.unique(one[length // 4 : length], return_inverse=True)[1]
    actions = numbers.astype(np.uint32).tobytes()
    # If the first half comes again, it does so after one period.
    return actions.find(actions[: 4 * (len(numbers) // 2)], 4) < 0
