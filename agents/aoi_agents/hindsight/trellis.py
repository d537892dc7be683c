"""A path of all that is random, as each terminal's graph of what it can do along it.

Once its random numbers are fixed, a terminal's MDP is deterministic: a state and an action give the
next state. The states that some schedule can reach in a slot are a *layer*, and the layers of all
slots are a *trellis*. A layer is small, since all schedules meet the same arrivals.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from aoi_agents.hindsight.network import Network
from aoi_agents.theory.closed_forms import timescale
from aoi_agents.theory.mdp import TerminalMDP
from aoi_agents.theory.priced import Moves, as_moves
from aoi_gym.model.traffic import slots_at_each_age
from aoi_gym.support.compiler import inlined, kernel
from aoi_gym.support.errors import UnsupportedError
from aoi_gym.support.rng import skip, uniform

int64: Any = np.int64  # Numba's int() would keep an unsigned type
WAIT, SEND = range(2)
WIDEST = 2**14  # states in a layer
_STEP, _DRIFT, _DELIVERY, _LOSS = range(4)
_SETTLING = 20  # timescales


class Trellis(NamedTuple):
    """Each state of each layer has a *place* in these arrays."""

    starts: np.ndarray  # [terminal, slot] the first place of a layer; one more closes the last
    states: np.ndarray  # [place]
    following: np.ndarray  # [place, action] which state of the next layer
    luck: np.ndarray  # [slot] the first terminal's draw for a loss, uniform from 0 to 1

    @property
    def slots(self) -> int:
        return self.starts.shape[1] - 2


class _Terminal(NamedTuple):
    """Its own state is ``node * sides + side``."""

    first_state: int
    step: Moves
    delivery: Moves
    drift: Moves
    chance: np.ndarray
    if_delivered: np.ndarray
    if_lost: np.ndarray


def draw_trellis(network: Network, slots: int, seed: int, most_places: int) -> Trellis:
    """With one channel, one draw in a slot decides the luck of whoever transmits.

    No policy can tell that from a draw for each terminal, but hindsight cannot pick the lucky one.
    """
    scenario, rng = network.scenario, np.random.default_rng(seed)
    count, warmup = scenario.n_terminals, math.ceil(_SETTLING * timescale(scenario))
    trellis = Trellis(
        np.zeros((count, slots + 2), np.uint32),
        np.empty(most_places, np.uint32),
        np.empty((most_places, 2), np.uint16),
        np.empty(slots),
    )
    kinds = list(map(_terminal, network.mdps, network.first_state.tolist()))
    streams = rng.integers(2**64, size=(count, 2), dtype=np.uint64)
    if scenario.channels == 1:
        streams[:, 1] = streams[0, 1]
    place_of = np.zeros(network.first_state[-1], np.uint32)
    for n, kind in enumerate(network.kind):
        state = network.first_state[kind] + _first_state(network.mdps[kind], rng)
        if not _add_terminal(trellis, n, kinds[kind], state, streams[n], warmup, place_of):
            raise UnsupportedError("A path has too many states.")
    used = trellis.starts[-1, -1]
    return trellis._replace(states=trellis.states[:used], following=trellis.following[:used])


def _terminal(mdp: TerminalMDP, first_state: int) -> _Terminal:
    step, delivery, drift = (
        as_moves(x.sorted_indices()) for x in (mdp.step, mdp.delivery, mdp.drift)
    )
    return _Terminal(first_state, step, delivery, drift, mdp.chance, mdp.if_delivered, mdp.if_lost)


def _first_state(mdp: TerminalMDP, rng: np.random.Generator) -> int:
    """As in an episode. A periodic terminal would take far too long to forget a fixed phase."""
    terminal, slots = mdp.terminal, slots_at_each_age(mdp.terminal.arrivals)
    row = int(rng.choice(len(slots), p=slots / slots.sum()))
    node = row * len(mdp.columns) if terminal.sees_packets else min(row, len(mdp.columns) - 1)
    belief = float(rng.random() < terminal.success) if terminal.sees_channel else terminal.success
    side = terminal.battery * len(mdp.beliefs) + int(np.abs(mdp.beliefs - belief).argmin())
    return node * len(mdp.chance) + side


@inlined
def _moved(moves: Moves, origin: int, draw: float) -> int:
    """An arrival leads to the first nodes, so a small draw is an arrival from every state."""
    starts, targets, chances = moves
    move, last = int64(starts[origin]), int64(starts[origin + 1]) - 1
    while move < last and draw >= chances[move]:
        draw -= chances[move]
        move += 1
    return int64(targets[move])


@inlined
def _following(terminal: _Terminal, state: int, action: int, draws: tuple) -> int:
    sides = len(terminal.chance)
    node, side = divmod(state - terminal.first_state, sides)
    if action == SEND and terminal.if_delivered[side] >= 0:
        if draws[_LOSS] < terminal.chance[side]:
            node = _moved(terminal.delivery, node, draws[_DELIVERY])
            side = terminal.if_delivered[side]
        else:
            side = terminal.if_lost[side]
    node = _moved(terminal.step, node, draws[_STEP])
    return terminal.first_state + node * sides + _moved(terminal.drift, side, draws[_DRIFT])


@kernel
def _add_terminal(
    trellis: Trellis,
    n: int,
    terminal: _Terminal,
    first_state: int,
    streams: np.ndarray,
    warmup: int,
    place_of: np.ndarray,
) -> bool:
    """After the ``warmup``, a layer has every state that a policy can be in. False if too many."""
    starts, states, own, losses = trellis.starts[n], trellis.states, streams[0], streams[1]
    first = base = int64(trellis.starts[n - 1, -1]) if n else 0
    states[first], last = first_state, first + 1
    for t in range(-warmup, len(starts) - 2):
        if last + 2 * (last - first) >= len(states) or last - first > WIDEST:
            return False
        own, losses, end = skip(own, _LOSS), skip(losses, 1), last
        draws = (
            uniform(own, _STEP),
            uniform(own, _DRIFT),
            uniform(own, _DELIVERY),
            uniform(losses, 0),
        )
        for place in range(first, last):
            for action in (WAIT, SEND):
                state = _following(terminal, int64(states[place]), action, draws)
                known = int64(place_of[state])
                if not (last <= known < end and states[known] == state):
                    states[end], place_of[state], known, end = state, end, end, end + 1
                trellis.following[place, action] = known - last
        if t < 0:  # Of the warm-up only the newest layer is kept.
            for k in range(end - last):
                states[base + k] = states[last + k]
            last = base + end - last
        else:
            starts[t], first, last = first, last, end
            if n == 0:
                trellis.luck[t] = draws[_LOSS]
    starts[-2], starts[-1] = first, last
    return True
