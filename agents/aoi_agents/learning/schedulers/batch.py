"""``TerminalBatch``: a batch of states, whose distinct terminals are each encoded once.

Observations are whole numbers, so a batch of thousands of terminals repeats a few hundred many
times over. The network runs on a *table* of the distinct ones, and the kernels here sum over it.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from aoi_agents.learning.inputs.interface import CLASS, SHARE, Inputs
from aoi_agents.support.numbering import Numbering, new_numbering, number
from aoi_gym.jit.compiler import inlined, kernel

_WORTH_NUMBERING = 200  # terminals in a batch. Fewer take less time to encode than to number.
_MIXING = np.int64(0x5851F42D4C957F2D)  # the multiplier of Knuth's 64-bit random generator


@inlined
def extended_key(key: int, value: float) -> int:
    """Hash one more column into a key. Two terminals share a key with a probability of 2^-60."""
    high_bits = (key >> 29) & (2**35 - 1)  # with the sign kept, classes -1 and 0 would be one
    return (key ^ high_bits) * _MIXING + np.int64(value) + 2  # type: ignore[return-value]


@kernel
def number_rows(
    numbering: Numbering,
    rows: np.ndarray,
    classes: np.ndarray,
    places: np.ndarray,
    firsts: np.ndarray,
) -> None:
    """Give each row its number in ``places``, and each number a row that has it in ``firsts``."""
    for row in range(len(rows)):
        key = classes[row]
        for column in range(rows.shape[1]):
            key = extended_key(key, rows[row, column])
        places[row] = place = number(numbering, key)
        firsts[place] = row


@kernel
def _gather(table: np.ndarray, places: np.ndarray, factors: np.ndarray, out: np.ndarray) -> None:
    """Add ``factors[b] @ table[places[b]]`` to each state's row."""
    for b in range(len(places)):
        for n in range(places.shape[1]):
            row, factor, total = table[places[b, n]], factors[b, n], out[b]
            for k in range(len(total)):
                total[k] += factor * row[k]


@kernel
def _scatter(vectors: np.ndarray, places: np.ndarray, factors: np.ndarray, out: np.ndarray) -> None:
    """Add the gradient of ``_gather`` with respect to its table."""
    for b in range(len(places)):
        for n in range(places.shape[1]):
            row, factor, vector = out[places[b, n]], factors[b, n], vectors[b]
            for k in range(len(vector) if factor else 0):
                row[k] += factor * vector[k]


@kernel
def _dot(table: np.ndarray, places: np.ndarray, vectors: np.ndarray, out: np.ndarray) -> None:
    """Set ``out[b] = table[places[b]] @ vectors[b]``."""
    for b in range(len(places)):
        for n in range(places.shape[1]):
            row, vector, total = table[places[b, n]], vectors[b], np.float32(0)
            for k in range(len(vector)):
                total += row[k] * vector[k]
            out[b, n] = total


def _run(work: Any, given: Tensor, places: np.ndarray, other: Tensor, shape: Any) -> Tensor:
    out = np.zeros(shape, np.float32)
    work(given.detach().contiguous().numpy(), places, other.detach().contiguous().numpy(), out)
    return torch.from_numpy(out)


class _Sum(torch.autograd.Function):
    """``factors @ table[places]``. This and the next spare torch an array for every terminal."""

    @staticmethod
    def forward(context: Any, table: Tensor, places: np.ndarray, factors: Tensor) -> Tensor:
        context.given = places, factors, table.shape
        return _run(_gather, table, places, factors, (len(places), table.shape[1]))

    @staticmethod
    def backward(context: Any, slope: Tensor) -> tuple[Tensor, None, None]:
        return _run(_scatter, slope, *context.given), None, None


class _Dot(torch.autograd.Function):
    """``table[places] @ vectors``, with a vector for each state."""

    @staticmethod
    def forward(context: Any, table: Tensor, places: np.ndarray, vectors: Tensor) -> Tensor:
        context.given = table.detach(), places, vectors.detach()
        return _run(_dot, table, places, vectors, places.shape)

    @staticmethod
    def backward(context: Any, slope: Tensor) -> tuple[Tensor, None, Tensor]:
        table, places, vectors = context.given
        of_table = _run(_scatter, vectors, places, slope, table.shape)
        return of_table, None, _run(_gather, table, places, slope, vectors.shape)


class TerminalBatch:
    """From ``rows``, ``[batch, terminal, column]``, and traits for one state or for each.

    Attributes:
        rows, traits, reading: Those of the distinct terminals. A *table* has a row for each.
        places: ``[batch, terminal]``, each one's row in a table; ``None`` if none is shared.
        size: The square root of each state's number of terminals.
    """

    def __init__(self, inputs: Inputs, rows: Tensor, traits: Tensor, with_outcomes: bool) -> None:
        self._shape, self.places = rows.shape[:2], None
        self.share = traits[..., SHARE].expand(self._shape).contiguous()
        self.size, rows = self.share[:, :1].rsqrt(), rows.flatten(0, 1).contiguous()
        if not rows.is_cpu or len(rows) < _WORTH_NUMBERING:
            traits = traits.expand(*self._shape, -1).flatten(0, 1)
        else:
            numbering = new_numbering(len(rows))
            classes = traits[..., CLASS].long().expand(self._shape)
            places, firsts = np.empty((2, len(rows)), np.uint32)
            number_rows(
                numbering, rows.numpy(), classes.contiguous().numpy().ravel(), places, firsts
            )
            distinct, self.places = firsts[: numbering.counts[0]], places.reshape(self._shape)
            table = traits.flatten(0, -2).numpy()
            rows, traits = map(
                torch.from_numpy, (rows.numpy()[distinct], table[distinct % len(table)])
            )
        self.rows, self.traits = rows, traits
        self.reading = inputs.read(rows, traits, with_outcomes)

    def spread(self, values: Tensor) -> Tensor:
        """A table that needs no gradient, as ``[batch, terminal, ...]``."""
        if self.places is None:
            return values.unflatten(0, self._shape)
        return torch.from_numpy(values.numpy().take(self.places, axis=0))

    def of(self, table: Tensor, terminals: Tensor) -> Tensor:
        """``[batch, :]``: one terminal's row for each state."""
        states = torch.arange(len(terminals), device=terminals.device)
        if self.places is None:
            return table.unflatten(0, self._shape)[states, terminals]
        return table[
            torch.from_numpy(self.places[states.numpy(), terminals.numpy()].astype(np.int64))
        ]

    def mean(self, table: Tensor) -> Tensor:
        """``[batch, :]``, over the terminals."""
        if self.places is None:
            return (self.share.unsqueeze(1) @ table.unflatten(0, self._shape)).squeeze(1)
        return _Sum.apply(table, self.places, self.share)

    def dot(self, table: Tensor, vectors: Tensor) -> Tensor:
        """``[batch, terminal]``: each terminal's row times its state's vector."""
        if self.places is None:
            return (table.unflatten(0, self._shape) * vectors.unsqueeze(1)).sum(dim=2)
        return _Dot.apply(table, self.places, vectors)
