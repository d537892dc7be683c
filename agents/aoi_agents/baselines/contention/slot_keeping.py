"""Slot keeping: a terminal that got through sends again exactly a frame later.

It knows the scenario's constants, and whether its own news got through. Nothing else is used.

- A *seeker* has no slot. After each failure it tries a random one of the next frame.
- A *keeper* sends in its slot with news or without, so no seeker can take that slot too.
- A keeper cannot tell a collision from a loss. Its *doubt* is the log-likelihood ratio of "my slot
  is contested" to "it is not", kept at 0 or above, as in Page's CUSUM test. At a limit it seeks.

At light load nobody reserves. A terminal then sends its news at once, and after a failure waits a
random time, from a window that doubles up to two frames.
"""

import math
from typing import NamedTuple

import numpy as np

from aoi_agents.agent.base import PolicyState
from aoi_agents.baselines.contention.frames import frames_of
from aoi_agents.baselines.contention.protocol import (
    WITH_RECEPTION,
    Protocol,
    is_ready,
    was_acknowledged,
)
from aoi_agents.mdp.view import View
from aoi_agents.tuning.knob import Knob
from aoi_gym import Scenario
from aoi_gym.catalog import MAX_TERMINALS
from aoi_gym.jit.compiler import inlined, kernel
from aoi_gym.stages.channel import memories
from aoi_gym.stages.cost import penalties_of
from aoi_gym.stages.slot import unsigned_range
from aoi_gym.support.errors import UnsupportedError, real_number
from aoi_gym.support.rng import uniform

# A terminal's rows of the memory: the slots to its next turn, the AoI at which it has just sent
# news, its doubt, and the window that it seeks in, which is 0 for a keeper.
WAIT, SENT_AOI, DOUBT, WINDOW = range(4)
ITEMS = 4
_SWITCHED_ON = -1.0  # its window before its first turn
# The shares of a keeper's tries that no other terminal disturbs, under the two hypotheses.
_IF_UNCONTESTED, _IF_CONTESTED = 0.9, 0.5
_FIRST_WINDOW = 4.0
_SURELY_RESERVING, _NEVER_RESERVING = 1.0, 0.25  # loads, of what the channels can deliver
_SETTLING = 4  # squared frames, by which all but about one run in a thousand have settled
_MOST_WORK = 2e10  # terminal-slots, in which one run settles


class _Constants(NamedTuple):
    frame: np.ndarray  # [terminal]
    on_failure: np.ndarray  # [terminal] what that adds to the doubt
    on_success: np.ndarray  # [terminal]
    most_doubt: float
    least_gain: np.ndarray  # [terminal] of news that is worth sending
    defends: np.ndarray  # [terminal] whether it sends without news
    reserves: bool


@inlined
def _after_try(
    rule: _Constants, own: np.ndarray, n: int, i: int, succeeded: bool, draw: float
) -> float:
    """Take in the result of a try, and return the slots from it to the next turn."""
    frame, was_seeking = rule.frame[n], own[WINDOW, i] > 0
    if succeeded:
        own[DOUBT, i] = 0.0 if was_seeking else max(own[DOUBT, i] + rule.on_success[n], 0.0)
        own[WINDOW, i] = 0.0
        return frame if rule.reserves else 1.0
    if not rule.reserves:
        own[WINDOW, i] = min(max(2 * own[WINDOW, i], _FIRST_WINDOW), 2 * frame + 1)
    elif not was_seeking:
        own[DOUBT, i] += rule.on_failure[n]
        # Keepers that share a slot doubt alike, and a coin lets one of them stay.
        if own[DOUBT, i] < rule.most_doubt or draw * 2**20 % 1 < 0.5:
            return frame
    if rule.reserves:
        own[WINDOW, i] = max(frame, 2.0)
    return 1 + np.floor(draw * own[WINDOW, i])


@inlined
def _take_turn(rule: _Constants, view: View, own: np.ndarray, n: int, i: int, draw: float) -> bool:
    """Return whether the terminal transmits, in a slot for which its wait has run out."""
    if own[WINDOW, i] == _SWITCHED_ON:  # Terminals that start together spread out first.
        own[WINDOW, i] = rule.frame[n] if rule.reserves else 0.0
        own[WAIT, i] = np.floor(draw * own[WINDOW, i])
    elif own[SENT_AOI, i]:
        succeeded = was_acknowledged(view, n, i, own[SENT_AOI, i])
        own[WAIT, i], own[SENT_AOI, i] = _after_try(rule, own, n, i, succeeded, draw) - 1, 0.0
    if own[WAIT, i] > 0:
        return False
    if is_ready(view, n, i) and view.d[n, i] >= rule.least_gain[n]:
        own[WAIT, i], own[SENT_AOI, i] = 1.0, view.a[n, i] + view.d[n, i]
        return True
    own[WAIT, i] = rule.frame[n] if rule.reserves else 1.0
    return rule.defends[n] and own[WINDOW, i] == 0


@kernel
def _keep_slots(rule: _Constants, view: View, state: PolicyState, out: np.ndarray) -> None:
    for n in range(len(out)):
        own, sends = state.memory[ITEMS * n :], out[n]
        wait = own[WAIT]
        for i in unsigned_range(0, len(sends)):
            wait[i], sends[i] = wait[i] - 1, 0
        for i in unsigned_range(0, len(sends)):
            if wait[i] <= 0:
                sends[i] = _take_turn(rule, view, own, n, i, uniform(state.stream[i], n))


class SlotKeeping(Protocol):
    """With ``reserve`` 0 nobody keeps a slot.

    Args:
        threshold: News is worth sending if its gain ``d`` is at least so many mean gaps between
            the terminal's packets.
        terminals: How many the terminals take themselves to be, or 0 for their true number.
    """

    access, handles = "random", WITH_RECEPTION
    decide = staticmethod(_keep_slots)

    def __init__(
        self, scenario: Scenario, reserve: float, threshold: float, terminals: float = 0
    ) -> None:
        super().__init__(scenario)
        reserves = bool(real_number("reserve", 1 * reserve, 0, 1))
        threshold, count = real_number("threshold", threshold, 0), scenario.n_terminals
        believed = round(real_number("terminals", terminals, 0, 2 * MAX_TERMINALS)) or count
        frames, success = frames_of(scenario, believed), np.array(scenario.success_prob)
        # Tries within one outage fail together, and tell less.
        independence = 1 - np.abs(memories(scenario)) ** frames
        is_energy_free = ~np.logical_or(
            *(np.array(x or [0] * count, bool) for x in (scenario.battery, scenario.energy_price))
        )
        self.constants = _Constants(
            frames,
            np.log((1 - _IF_CONTESTED * success) / (1 - _IF_UNCONTESTED * success)) * independence,
            math.log(_IF_CONTESTED / _IF_UNCONTESTED) * independence,
            _most_doubt(frames.max(), penalties_of(scenario).power.max()),
            threshold / np.array(scenario.arrival_rate),
            is_energy_free & reserves,
            reserves,
        )
        self.parameters = {"reserve": int(reserves), "threshold": threshold}
        self.parameters |= {"terminals": believed} if terminals else {}
        self.initial_memory = np.tile([0, 0, 0, _SWITCHED_ON], count)
        self.settling = reserves * math.ceil(_SETTLING * (frames.max() + 2) ** 2 / success.min())
        if self.settling * count > _MOST_WORK:
            raise UnsupportedError(
                f"slot-keeping would take {self.settling:,} slots to settle on {count:,} "
                "terminals, which takes hours. Use rr-one, into which it settles, or reserve=0."
            )

    @staticmethod
    def knobs(scenario: Scenario) -> dict[str, Knob]:
        load = np.divide(scenario.arrival_rate, scenario.success_prob).sum() / scenario.channels
        is_plain = load >= _SURELY_RESERVING and not (scenario.battery or scenario.energy_price)
        reserve = [1] if is_plain else [0] if load < _NEVER_RESERVING else [0, 1]
        thresholds = [0] if is_plain else [0, 0.1, 0.2, 0.35, 0.6, 1, 2]
        return {
            "reserve": Knob(np.array(reserve, float), is_discrete=True),
            "threshold": Knob(np.array(thresholds, float), is_discrete=True),
        }


def _most_doubt(frame: float, power: float) -> float:
    """A needless move costs about frame^2 rounds, so it should be far rarer than once in as many.

    A ``power`` of the AoI makes it dearer still. Under losses alone, the doubt reaches h about
    once in exp(1.6 h) tries.
    """
    return math.log(500 * frame ** (2 * max(power, 1))) / 1.6
