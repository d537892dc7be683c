"""A counter-based generator: the i-th number of a stream is a hash of the stream and of i.

The hash is SplitMix64's. No draw depends on an earlier one, so draws vectorize, and results do
not depend on how the work is divided.
"""

import numpy as np

from aoi_gym.jit.compiler import kernel

# The purposes for which a seed has separate streams.
EPISODES, TRAFFIC, LOSSES, AGENT = range(4)
PHASES, HARVESTS, MISSES = range(3)  # of ``substream``

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@kernel
def skip(stream: np.uint64, draws: int) -> np.uint64:
    """The stream after ``draws`` numbers."""
    return stream + np.uint64(draws) * _GOLDEN


@kernel
def bits(stream: np.uint64, index: int) -> np.uint64:
    """64 random bits, which also serve as a new stream."""
    z = skip(stream, index)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel
def uniform(stream: np.uint64, index: int) -> float:
    """A number in [0, 1), with 53 random bits."""
    return np.int64(bits(stream, index) >> np.uint64(11)) * 2.0**-53


@kernel
def substream(episode: np.uint64, purpose: int) -> np.uint64:
    """A further stream of an episode, which leaves its traffic and its losses as they are."""
    return bits(bits(episode, 2), purpose)


def stream_of(seed: int | None, purpose: int) -> np.uint64:
    """The stream that a seed gives for a purpose; a fresh one for ``None``."""
    return np.random.SeedSequence(seed, spawn_key=(purpose,)).generate_state(1, np.uint64)[0]


def spread_seed(seed: int, use: str) -> int:
    """A first seed for sub-envs ``first + i``, far from that of any other seed or use."""
    words = np.random.SeedSequence(seed, spawn_key=tuple(use.encode())).generate_state(1, np.uint64)
    return int(words[0] >> np.uint64(2))
