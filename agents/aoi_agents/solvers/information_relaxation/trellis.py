"""A *path* of all random draws, and each terminal's graph of what it can do along that path.

Once its draws are fixed, an arm is deterministic: a state and an action give the next state. The
states that some schedule can reach in a slot are a *layer*, and the layers of all slots are a
*trellis*. A layer is small, since all schedules meet the same arrivals.
"""

from typing import Any, NamedTuple

import numpy as np

from aoi_agents.solvers.information_relaxation.network import Network
from aoi_agents.solvers.transition_graph import TransitionGraph, action_row, chance_row, graph_of
from aoi_gym.jit.compiler import inlined, kernel
from aoi_gym.support.errors import UnsupportedError
from aoi_gym.support.rng import skip, uniform
from aoi_gym.terminals.arm import IDLE_ACTION

int64: Any = np.int64  # Numba's int() would keep an unsigned type.
WIDEST = 2**14  # states in a layer, so that a place within one fits 16 bits with room to spare
_LONGEST_PERIOD = 10**5  # slots. Shorter cycles within it are still met about evenly.


class Trellis(NamedTuple):
    """Each state of each layer has a *place* in these arrays."""

    actions: tuple[int, ...]  # 0, 1, ...; a kernel knows a tuple's length, and unrolls its loops
    starts: np.ndarray  # [terminal, slot] the first place of a layer; one more closes the last
    states: np.ndarray  # [place]
    following: np.ndarray  # [place, action] which state of the next layer
    loss_draws: np.ndarray  # [slot] the uniform draw of the first terminal's decision

    @property
    def slots(self) -> int:
        return self.starts.shape[1] - 2


class _NumberedArm(NamedTuple):
    graph: TransitionGraph
    allowed: np.ndarray  # [action, state]
    first_state: int  # in the network's numbering
    draws: np.ndarray  # room for a slot's: the decision's, and each exogenous transition's


def draw_trellis(network: Network, slots: int, seed: int, most_places: int) -> Trellis:
    """Draw a path, and find every terminal's layers.

    With one channel, a single draw in each slot decides the loss of whoever transmits. No real
    policy can tell that from a draw for each terminal, but one that sees the future can no longer
    pick a lucky terminal. Where idling has a draw too, terminals must keep their own.
    """
    rng, count = np.random.default_rng(seed), len(network.class_of)
    trellis = Trellis(
        tuple(range(network.n_actions)),
        np.zeros((count, slots + 2), np.uint32),
        np.empty(most_places, np.uint32),
        np.empty((most_places, network.n_actions), np.uint16),
        np.empty(slots),
    )
    numbered = [
        _NumberedArm(graph_of(arm), arm.allowed, first, np.empty(1 + len(arm.exogenous)))
        for arm, first in zip(network.arms, network.first_state.tolist(), strict=False)
    ]
    streams = rng.integers(2**64, size=(count, 2), dtype=np.uint64)
    is_certain = all(arm.decisions[IDLE_ACTION].matrix.nnz == arm.n_states for arm in network.arms)
    if network.channels == 1 and is_certain:
        streams[:, 1] = streams[0, 1]
    place_of = np.zeros(network.first_state[-1], np.uint32)
    warmup = network.warmup + (seed % min(network.period, _LONGEST_PERIOD))
    for n, number in enumerate(network.class_of):
        # The start is drawn, since a periodic terminal would never forget a fixed phase.
        arm, starting = numbered[number], np.flatnonzero(start := network.arms[number].start)
        state = arm.first_state + int(rng.choice(starting, p=start[starting]))
        if not _add_terminal(trellis, n, arm, state, streams[n], warmup, place_of):
            raise UnsupportedError("A path has too many states.")
    used = trellis.starts[-1, -1]
    return trellis._replace(states=trellis.states[:used], following=trellis.following[:used])


@inlined
def _outcome(graph: TransitionGraph, row: Any, draw: float) -> int:
    """Pick the row's outcome in whose stretch of [0, 1) the draw falls."""
    outcome, last = graph.starts[row], graph.starts[row + np.uint64(1)] - np.uint32(1)
    while outcome < last and draw >= graph.probabilities[outcome]:
        draw -= graph.probabilities[outcome]
        outcome += np.uint32(1)
    return graph.targets[outcome]


@inlined
def _next_state(arm: _NumberedArm, state: int, action: int) -> int:
    graph, own = arm.graph, np.uint64(state - arm.first_state)
    taken = action if action < graph.n_actions and arm.allowed[action, own] else IDLE_ACTION
    node = _outcome(graph, action_row(graph, own, taken), arm.draws[0])  # type: ignore[arg-type]
    for step in range(1, len(arm.draws)):
        node = _outcome(graph, chance_row(graph, node), arm.draws[step])
    return arm.first_state + int64(node)


@kernel
def _add_terminal(
    trellis: Trellis,
    n: int,
    arm: _NumberedArm,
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
        if last + len(trellis.actions) * (last - first) >= len(states):
            return False
        own, losses, end = skip(own, len(arm.draws)), skip(losses, 1), last
        for step in range(len(arm.draws)):
            arm.draws[step] = uniform(own, step) if step else uniform(losses, 0)
        for place in range(first, last):
            for action in range(len(trellis.actions)):
                state = _next_state(arm, int64(states[place]), action)
                known = int64(place_of[state])
                if not (last <= known < end and states[known] == state):
                    states[end], place_of[state], known, end = state, end, end, end + 1
                trellis.following[place, action] = known - last
        if end - last > WIDEST:
            return False
        if t < 0:  # Of the warm-up only the newest layer is kept.
            for k in range(end - last):
                states[base + k] = states[last + k]
            last = base + end - last
        else:
            starts[t], first, last = first, last, end
            if n == 0:
                trellis.loss_draws[t] = arm.draws[0]
    starts[-2], starts[-1] = first, last
    return True
