"""A slot, composed of the stages.

1. ``transmit``: the actions meet on the channels, which deliver or lose what is sent.
2. ``settle``: a delivered terminal's ``d`` becomes 0, the slot is charged, and packets arrive.

A part of the model that a scenario does not use is ``None``, and Numba compiles none of its code.
"""

from typing import Any, NamedTuple

import numpy as np

from aoi_gym.model import access, channel, cost, energy, hearing, replay, traffic, view
from aoi_gym.model.access import contend, grant
from aoi_gym.model.channel import draw_states, lose_at_random, lose_in_outages, note_results
from aoi_gym.model.cost import charge_and_age
from aoi_gym.model.energy import charge, silence_the_empty, spend_and_harvest
from aoi_gym.model.hearing import forget_feedback, overhear
from aoi_gym.model.replay import draw_place, replay_arrivals
from aoi_gym.model.slot import FEEDBACK_ROWS, NOBODY, SENDER, Column, Slot, Surprises, aligned_zeros
from aoi_gym.model.traffic import draw_on_off, draw_phases, draw_renewals
from aoi_gym.model.view import forget_polls, note_polls
from aoi_gym.support.compiler import inlined, kernel
from aoi_gym.support.errors import true_or_false
from aoi_gym.support.rng import AGENT, EPISODES, LOSSES, TRAFFIC, bits, skip

STAGES = (traffic, channel, cost, access, view, energy, hearing)


class Model(NamedTuple):
    """A batch of lanes: each stage's constants and state."""

    slot: Slot
    charges: cost.Charges
    penalties: cost.Penalties | None = None
    schedule: access.Schedule | None = None
    contention: access.Contention | None = None
    on_off: traffic.OnOff | None = None
    renewal: traffic.Renewal | None = None
    replay: "replay.Replay | None" = None
    independent: channel.Independent | None = None
    fading: channel.Fading | None = None
    results: channel.Results | None = None
    energy: "energy.Energy | None" = None
    polls: view.Polls | None = None
    hearing: "hearing.Hearing | None" = None
    surprises: Surprises = None  # for scoring alone, which takes their luck out of a mean


def require_mode(scenario: Any, mode: str, buffer: bool) -> None:
    """Refuse an access mode, or the lack of a buffer, that means nothing in the scenario."""
    access.require_mode(scenario, mode)
    view.require_mode(scenario, mode, true_or_false("buffer", buffer))


def build_model(scenario: Any, mode: str, buffer: bool, count: int) -> Model:
    require_mode(scenario, mode, buffer)
    shape = (scenario.n_terminals, count)
    slot = Slot(
        a=aligned_zeros(shape),
        d=aligned_zeros(shape),
        arrived=np.zeros(shape, np.bool_),
        feedback=np.zeros((scenario.channels, FEEDBACK_ROWS, count), np.int64),
        streams=aligned_zeros((AGENT, count), np.uint64),
        buffer=bool(buffer),
    )
    slot.a.fill(1.0)
    parts = access.build(scenario, mode) | hearing.build(scenario, mode, count)
    for stage in (traffic, replay, channel, cost, view, energy):
        parts |= stage.build(scenario, count)
    return Model(slot, **parts)


def columns_of(model: Model) -> list[Column]:
    """A terminal's observation."""
    return [
        *view.columns(model.polls, model.slot),
        *traffic.columns(model.renewal if model.polls is None else None, model.slot.buffer),
        *channel.columns(model.fading, model.results),
        *energy.columns(model.energy),
        *hearing.columns(model.hearing, model.contention),
    ]


@kernel
def begin_episodes(model: Model, chosen: np.ndarray) -> None:
    """Start the chosen lanes from (1, 0) everywhere, on streams that their episode streams give."""
    slot = model.slot
    for lane in range(len(chosen)):
        if not chosen[lane]:
            continue
        episode = slot.streams[EPISODES, lane]
        slot.streams[EPISODES, lane] = skip(episode, 3)
        slot.streams[TRAFFIC, lane], slot.streams[LOSSES, lane] = bits(episode, 0), bits(episode, 1)
        for n in range(len(slot.a)):
            slot.a[n, lane], slot.d[n, lane] = 1.0, 0.0
        for k in range(len(slot.feedback)):
            for row in range(FEEDBACK_ROWS):
                slot.feedback[k, row, lane] = NOBODY if row == SENDER else 0
        draw_phases(model.renewal, slot, lane, episode)
        draw_place(model.replay, lane, episode)
        draw_states(model.fading, model.results, slot, lane)
        charge(model.energy, lane, episode)
        forget_polls(model.polls, slot, lane)
        forget_feedback(model.hearing, lane, episode)


@inlined
def transmit(model: Model, actions: np.ndarray, first: int, last: int) -> None:
    """Set the slot's feedback. ``actions`` is ``[channel or terminal, lane]``, and is used up."""
    slot = model.slot
    silence_the_empty(model.energy, model.schedule, model.contention, actions, first, last)
    grant(model.schedule, slot, actions, first, last)
    contend(model.contention, slot.feedback[0], actions, first, last)
    spend_and_harvest(model.energy, model.contention, slot, model.surprises, actions, first, last)
    lose_at_random(model.independent, slot, model.surprises, first, last)
    lose_in_outages(model.fading, slot, model.surprises, first, last)
    note_results(model.results, slot, first, last)
    overhear(model.hearing, model.contention, slot, actions, first, last)


@inlined
def settle(model: Model, first: int, last: int) -> None:
    slot = model.slot
    draw_on_off(model.on_off, slot, model.surprises, first, last)
    draw_renewals(model.renewal, slot, model.surprises, first, last)
    replay_arrivals(model.replay, slot, first, last)
    charge_and_age(model.charges, model.penalties, slot, first, last)
    note_polls(model.polls, slot, first, last)
