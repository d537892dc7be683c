"""Small dense layers with a SiLU between two, run inside a kernel on many inputs at once."""

from typing import NamedTuple

import numpy as np

from aoi_agents.learning.schedulers.networks import Layers
from aoi_gym.jit.compiler import inlined, kernel
from aoi_gym.stages.slot import unsigned_range


class CompiledLayers(NamedTuple):
    weights: np.ndarray  # [layer, input or bias, output]
    sizes: np.ndarray  # [layer] its inputs; last, the outputs
    vectors: np.ndarray  # [3, :, column] the inputs, and room for two layers


def compiled_layers(layers: Layers, columns: int) -> CompiledLayers:
    arrays = [(weights.detach().numpy(), biases.detach().numpy()) for weights, biases in layers]
    sizes = np.array([arrays[0][0].shape[1], *(len(biases) for _, biases in arrays)])
    packed = np.zeros((len(arrays), sizes.max() + 1, sizes.max()), np.float32)
    for layer, (weights, biases) in zip(packed, arrays, strict=True):
        layer[: weights.shape[1], : len(biases)], layer[-1, : len(biases)] = weights.T, biases
    return CompiledLayers(packed, sizes, np.zeros((3, sizes.max(), columns), np.float32))


@inlined
def _exp(x: float) -> float:
    """Return ``exp(x / 256)^256``, by a Taylor series and eight squarings.

    That is right to 1e-6 where it matters to a SiLU. The library's ``exp`` would not vectorize.
    """
    y = min(max(x, -30.0), 30.0) / 256
    y = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y / 24)))
    for _ in range(8):
        y *= y
    return y


@kernel
def run_layers(layers: CompiledLayers, count: int) -> int:
    """Run them on the first ``count`` columns. Return which of the vectors has the result."""
    given = layers.vectors[0]
    for layer in range(len(layers.weights)):
        weights, out = layers.weights[layer], layers.vectors[1 + layer % 2]
        for k in range(layers.sizes[layer] if layer else 0):
            x = given[k]
            for i in unsigned_range(0, count):
                x[i] /= 1 + _exp(-x[i])
        for j in range(layers.sizes[layer + 1]):
            total, bias = out[j], weights[-1, j]
            for i in unsigned_range(0, count):
                total[i] = bias
            for k in range(layers.sizes[layer]):
                x, weight = given[k], weights[k, j]
                for i in unsigned_range(0, count):
                    total[i] += weight * x[i]
        given = out
    return 2 - len(layers.weights) % 2
