"""The random numbers of agents that are not ours."""

import contextlib
import copy
import random
import sys
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np


@contextlib.contextmanager
def seeded_globals(seed: int) -> Iterator[None]:
    """Seed the generators that an agent may draw from unasked, and then put them back."""
    with contextlib.ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state())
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
    seeds = np.random.SeedSequence(seed)
    torch_generator = getattr(sys.modules.get("torch"), "Generator", ())
    for part in copied.values():
        bits = getattr(part, "bit_generator", part) if type(part) is np.random.Generator else part
        if isinstance(bits, np.random.BitGenerator):
            bits.state = type(bits)(seeds.spawn(1)[0]).state
        elif isinstance(part, np.random.RandomState):
            part.seed(seeds.spawn(1)[0].generate_state(4))
        elif isinstance(part, random.Random):
            part.seed(int(seeds.spawn(1)[0].generate_state(1, np.uint64)[0]))
        elif isinstance(part, torch_generator):
            part.manual_seed(int(seeds.spawn(1)[0].generate_state(1)[0]))
    return twin


def share_their_luck(one: Sequence[int], other: Sequence[int]) -> bool:
    """Whether two replications took the very same actions, and those were no mere cycle."""
    length = min(len(one), len(other))
    if length < 200 or one[:length] != other[:length]:
        return False
    numbers = np.unique(one[length // 4 : length], return_inverse=True)[1]
    actions = numbers.astype(np.uint32).tobytes()
    # If the first half comes again, it does so after one period.
    return actions.find(actions[: 4 * (len(numbers) // 2)], 4) < 0
