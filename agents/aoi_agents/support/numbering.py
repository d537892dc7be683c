"""A hash table for kernels, which numbers keys in the order in which they are first seen."""

from typing import NamedTuple

import numpy as np

from aoi_gym.jit.compiler import inlined
from aoi_gym.support.rng import bits


class Numbering(NamedTuple):
    keys: np.ndarray
    buckets: np.ndarray  # a number plus 1, or 0
    counts: np.ndarray  # [2] how many are numbered, and how many of those its user has dealt with


def bucket_count(most_keys: float) -> int:
    return 1 << int(1.3 * most_keys).bit_length()


def new_numbering(most_keys: float) -> Numbering:
    buckets = np.zeros(bucket_count(most_keys), np.int32)
    return Numbering(np.empty(int(most_keys), np.int64), buckets, np.zeros(2, np.int64))


@inlined
def number(numbering: Numbering, key: int) -> int:
    keys, buckets, counts = numbering
    mask = np.uint64(len(buckets) - 1)
    bucket = bits(np.uint64(key), 0) & mask
    while buckets[bucket]:
        if keys[np.uint64(buckets[bucket] - 1)] == key:
            return buckets[bucket] - 1
        bucket = (bucket + np.uint64(1)) & mask
    if counts[0] == len(keys):
        raise RuntimeError("More keys were met than were counted.")
    keys[counts[0]] = key
    counts[0] += 1
    buckets[bucket] = counts[0]
    return counts[0] - 1
