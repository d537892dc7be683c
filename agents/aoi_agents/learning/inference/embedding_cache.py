"""The *embedding cache*, with which a learned scheduler runs in the compiled loop.

A terminal's embedding and terms depend only on its class and its own columns, and a run meets few
different ones. So each is computed once and kept. When the loop meets a new one it stops, torch
describes that terminal and its neighbours, and the loop goes on. The kernel knows nothing of the
network but the layers of its head, which it is given.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
import torch

from aoi_agents.agent.base import PolicyState, Rule
from aoi_agents.agent.budgets import less_charge
from aoi_agents.learning.compiled_layers import CompiledLayers, compiled_layers, run_layers
from aoi_agents.learning.inputs.interface import CLASS, NEVER
from aoi_agents.learning.schedulers.batch import extended_key, number_rows
from aoi_agents.learning.schedulers.networks import EMBEDDING, TERMS, Scheduler
from aoi_agents.learning.schedulers.reader import Reader
from aoi_agents.mdp.view import View
from aoi_agents.support.numbering import Numbering, new_numbering, number
from aoi_gym.jit.compiler import kernel
from aoi_gym.stages.slot import unsigned_range
from aoi_gym.stages.spending import energy_terms

# Where the parts of a description lie in a row of the table.
_TERMS, _GUARD = EMBEDDING, EMBEDDING + TERMS
_SHIFT, _ROW = _GUARD + 1, _GUARD + 1 + EMBEDDING
_FIRST_ROOM, _MOST_ROOM = 2**14, 2**21  # descriptions; the last take 250 MB
_DESCRIBED_AT_ONCE = 2**14


class _Cache(NamedTuple):
    numbering: Numbering
    table: np.ndarray  # [number, part]
    new: np.ndarray  # [2, number less those described] a terminal that has it, and in which env


class _Network(NamedTuple):
    seen: tuple[np.ndarray, ...]  # the columns, each [terminal, env]
    caps: np.ndarray  # [terminal, column]
    classes: np.ndarray  # [terminal]
    head: CompiledLayers  # whose input is the mean embedding
    idle_score: float
    places: np.ndarray  # [env, terminal]
    # With several actions a row above is one of the env's choices. Nobody is the last here.
    terminal_of: np.ndarray  # [choice]
    energy: np.ndarray  # [choice]


@kernel
def _find_all(network: _Network, cache: _Cache) -> bool:
    """Look up every terminal, and return whether all are in the cache."""
    counts = cache.numbering.counts
    for n in range(len(network.classes)):
        own = network.terminal_of[n]
        for i in range(len(network.places)):
            key = network.classes[n]
            for column in range(len(network.seen)):
                key = extended_key(key, min(network.seen[column][own, i], network.caps[n, column]))
            network.places[i, n] = place = number(cache.numbering, key)
            if place >= counts[1]:
                cache.new[0, place - counts[1]], cache.new[1, place - counts[1]] = n, i
    return counts[0] == counts[1]


@kernel
def _decide(constants: Any, view: View, state: PolicyState, out: np.ndarray) -> bool:
    """Do what ``Choice.best`` does. Return True, and do nothing, if the cache lacks a terminal."""
    network, cache = constants
    if not _find_all(network, cache):
        return True
    table, mean, count = cache.table, network.head.vectors[0], len(network.classes)
    for i in unsigned_range(0, len(network.places)):
        for k in range(EMBEDDING):
            total = np.float32(0)
            for n in unsigned_range(0, count):
                total += table[network.places[i, n], k]
            mean[k, i] = total / count
    for channel in range(len(out)):
        weights = network.head.vectors[run_layers(network.head, len(network.places))]
        for i in unsigned_range(0, len(network.places)):
            places, best, best_score = network.places[i], 0, np.float32(-np.inf)
            for n in range(count):
                row, score = table[places[n]], np.float32(0)
                for k in range(TERMS):
                    score += row[_TERMS + k] * weights[k, i]
                score = row[_GUARD] if row[_GUARD] else score
                own = network.terminal_of[n]
                for earlier in range(channel):
                    is_served = network.terminal_of[out[earlier, i]] == own
                    score = np.float32(NEVER) if is_served else score
                score = np.float32(less_charge(score, network.energy[n], view, own, i))  # type: ignore[arg-type]
                best, best_score = (n, score) if score > best_score else (best, best_score)
            out[channel, i] = count if network.idle_score > best_score else best
            for k in range(EMBEDDING if out[channel, i] == best and channel + 1 < len(out) else 0):
                mean[k, i] += table[places[best], _SHIFT + k]
    return False


class CachedScheduler(Rule):
    """The rule for one batch of envs, whose columns are ``seen``."""

    def __init__(self, scheduler: Scheduler, read: Reader, seen: tuple[np.ndarray, ...]) -> None:
        self._scheduler, self._read = scheduler, read
        head = compiled_layers(scheduler.head(), seen[0].shape[1])
        classes, idle_score = read.traits[:, CLASS].long().numpy(), read.options.idle_score
        self._network = _Network(
            *(seen, read.caps.numpy(), classes, head),
            -math.inf if idle_score is None else idle_score,
            np.zeros((seen[0].shape[1], len(classes)), np.uint32),
            np.append(np.arange(len(classes)) % len(seen[0]), -1),
            energy_terms(read.scenario).use_of_choices.ravel(),
        )
        # Neighbours in the two ages will soon be met, unless there are many classes or columns.
        self._tile_width = (
            1 if classes.max() >= 32 else 4 if classes.max() >= 8 or len(seen) > 3 else 12
        )
        super().__init__(_decide, self._blank(_FIRST_ROOM))

    def _blank(self, room: int) -> tuple[_Network, _Cache]:
        self._room, in_a_slot = room, self._network.places.size
        table = np.empty((room + in_a_slot, _ROW), np.float32)
        return self._network, _Cache(
            new_numbering(len(table)), table, np.empty((2, in_a_slot), int)
        )

    def catch_up(self) -> None:
        """Describe the terminals that the loop found lacking."""
        numbering, _, new = self.constants[1]
        numbered, described = numbering.counts
        terminals, where = new[:, : numbered - described]
        own = self._network.terminal_of[terminals]
        rows = np.column_stack([each[own, where] for each in self._network.seen])
        rows, terminals = self._with_neighbours(
            np.minimum(rows, self._network.caps[terminals]), terminals
        )
        if described + len(rows) > self._room:  # Start again, in more room if there is any.
            room = max(min(4 * self._room, _MOST_ROOM), len(rows) + self._network.places.size)
            self.constants, described = self._blank(room), 0
        numbering, table, _ = self.constants[1]
        places, firsts = np.empty(len(rows), np.uint32), np.empty(len(table), np.uint32)
        number_rows(numbering, rows, self._network.classes[terminals], places, firsts)
        for first in range(described, numbering.counts[0], _DESCRIBED_AT_ONCE):
            some = slice(first, min(first + _DESCRIBED_AT_ONCE, numbering.counts[0]))
            table[some] = self._describe(rows[firsts[some]], terminals[firsts[some]])
        numbering.counts[1] = numbering.counts[0]

    def _with_neighbours(
        self, rows: np.ndarray, terminals: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Replace each row by the square tile of ages that it lies in."""
        tile_width = self._tile_width if len(rows) * self._tile_width**2 < _FIRST_ROOM else 1
        if rows.shape[1] == 1:  # a model's state, whose neighbours are those next in number
            tiles = rows - rows % tile_width**2 + np.arange(tile_width**2)
            tiles = np.minimum(tiles, self._network.caps[terminals]).reshape(-1, 1)
            return tiles.astype(np.float32), np.repeat(terminals, tile_width**2)
        steps = np.zeros((tile_width**2, rows.shape[1]))
        steps[:, :2] = list(itertools.product(range(tile_width), repeat=2))
        corners = rows.copy()
        corners[:, :2] -= (rows[:, :2] - self._read.lowest.numpy()[:2]) % tile_width
        tiles = (corners[:, None] + steps).reshape(-1, rows.shape[1])
        return tiles.astype(np.float32), np.repeat(terminals, tile_width**2)

    def _describe(self, values: np.ndarray, terminals: np.ndarray) -> np.ndarray:
        traits, scheduler = torch.from_numpy(self._read.traits.numpy()[terminals]), self._scheduler
        with torch.inference_mode():
            reading = self._read.inputs.read(
                torch.from_numpy(values), traits, scheduler.needs_outcomes
            )
            embedding, terms, shift = scheduler.describe(reading, traits)
            return torch.column_stack([embedding, terms, reading.guard, shift]).numpy()
