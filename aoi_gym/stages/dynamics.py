"""A slot, composed of the stages.

1. ``transmit``: the actions meet on the channels, which deliver or lose what is sent.
2. ``end_slot``: a delivered terminal's ``d`` becomes 0, the slot is charged, and packets arrive.

A ``TerminalModel`` has the stage ``tabular`` in place of all that follows the grant.

A part of the model that a scenario does not use is ``None``, and Numba compiles none of its code.
"""

from typing import Any, NamedTuple

import numpy as np

from aoi_gym.jit.compiler import inlined, kernel
from aoi_gym.stages import (
    access,
    channel,
    cost,
    energy,
    feedback_erasure,
    observation,
    replay,
    spending,
    tabular,
    traffic,
)
from aoi_gym.stages.access import contend, grant, receive_several
from aoi_gym.stages.channel import draw_states, lose_at_random, lose_in_outages, note_results
from aoi_gym.stages.cost import charge_and_age
from aoi_gym.stages.energy import reset_battery, silence_the_empty, spend_and_harvest
from aoi_gym.stages.feedback_erasure import erase_feedback, forget_feedback
from aoi_gym.stages.observation import forget_polls, note_polls, observe_columns
from aoi_gym.stages.replay import draw_place, replay_arrivals
from aoi_gym.stages.slot import (
    FEEDBACK_ROWS,
    NOBODY,
    SENDER,
    Column,
    Innovations,
    Slot,
    aligned_zeros,
)
from aoi_gym.stages.spending import charge_spending, forget_spending, note_spending
from aoi_gym.stages.tabular import draw_outcomes, observe_states, reset_states, split_choices
from aoi_gym.stages.traffic import draw_on_off, draw_phases, draw_renewals
from aoi_gym.support.errors import true_or_false
from aoi_gym.support.rng import AGENT, EPISODES, LOSSES, TRAFFIC, bits, skip

STAGES = (traffic, channel, cost, access, observation, energy, feedback_erasure, tabular, spending)


class Model(NamedTuple):
    """A batch of envs: each stage's constants and state."""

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
    results: channel.LastResults | None = None
    energy: "energy.Energy | None" = None
    polls: observation.Polls | None = None
    erasure: feedback_erasure.FeedbackErasure | None = None
    innovations: Innovations = None  # for scoring alone, whose control variates sum them
    tabular: "tabular.Tabular | None" = None
    choices: "tabular.Choices | None" = None
    spending: "spending.Spending | None" = None
    reception: access.Reception | None = None


def require_mode(scenario: Any, mode: str, buffer: bool) -> None:
    """Refuse an access mode, or the lack of a buffer, that means nothing in the scenario."""
    access.require_mode(scenario, mode)
    observation.require_mode(scenario, mode, true_or_false("buffer", buffer))
    tabular.require_mode(scenario, mode, buffer)
    spending.require_mode(scenario, mode)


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
    parts = access.build(scenario, mode) | feedback_erasure.build(scenario, mode, count)
    built_in = (traffic, replay, channel, cost, observation, energy)
    for stage in (tabular,) if scenario.terminal_model else built_in:
        parts |= stage.build(scenario, count)
    return Model(slot, **parts, **spending.build(scenario, count))


def columns_of(model: Model) -> list[Column]:
    """A built-in terminal's observation."""
    return [
        *observation.columns(model.polls, model.slot),
        *traffic.columns(model.renewal if model.polls is None else None, model.slot.buffer),
        *channel.columns(model.fading, model.results),
        *energy.columns(model.energy),
        *feedback_erasure.columns(model.erasure, model.contention),
    ]


def state_columns_of(model: Model) -> dict[str, np.ndarray]:
    """Return a terminal's columns if nothing were hidden, by name. Only scoring may read them."""
    return {each.name: each.values for each in columns_of(model._replace(polls=None, results=None))}


@kernel
def begin_episodes(model: Model, chosen: np.ndarray) -> None:
    """Start the chosen envs from (1, 0) everywhere, on streams that their episode streams give."""
    slot = model.slot
    for env_index in range(len(chosen)):
        if not chosen[env_index]:
            continue
        episode = slot.streams[EPISODES, env_index]
        slot.streams[EPISODES, env_index] = skip(episode, 3)
        slot.streams[TRAFFIC, env_index], slot.streams[LOSSES, env_index] = (
            bits(episode, 0),
            bits(episode, 1),
        )
        for n in range(len(slot.a)):
            slot.a[n, env_index], slot.d[n, env_index] = 1.0, 0.0
        for k in range(len(slot.feedback)):
            for row in range(FEEDBACK_ROWS):
                slot.feedback[k, row, env_index] = NOBODY if row == SENDER else 0
        draw_phases(model.renewal, slot, env_index, episode)
        draw_place(model.replay, env_index, episode)
        draw_states(model.fading, model.results, slot, env_index)
        reset_battery(model.energy, env_index, episode)
        forget_polls(model.polls, slot, env_index)
        forget_feedback(model.erasure, env_index, episode)
        reset_states(model.tabular, env_index)
        forget_spending(model.spending, env_index)


@inlined
def transmit(model: Model, actions: np.ndarray, first: int, last: int) -> None:
    """Set the slot's feedback. ``actions`` is ``[channel or terminal, env]``, and is used up."""
    slot = model.slot
    split_choices(model.choices, actions, first, last)
    silence_the_empty(model.energy, model.schedule, model.contention, actions, first, last)
    grant(model.schedule, slot, actions, first, last)
    contend(model.contention, slot.feedback[0], actions, first, last)
    receive_several(model.reception, slot.feedback, actions, first, last)
    spend_and_harvest(model.energy, model.contention, slot, model.innovations, actions, first, last)
    note_spending(model.spending, model.contention, model.choices, slot, actions, first, last)
    lose_at_random(model.independent, slot, model.innovations, first, last)
    lose_in_outages(model.fading, slot, model.innovations, first, last)
    note_results(model.results, slot, first, last)
    erase_feedback(model.erasure, model.contention, slot, actions, first, last)


@inlined
def end_slot(model: Model, first: int, last: int) -> None:
    slot = model.slot
    draw_on_off(model.on_off, slot, model.innovations, first, last)
    draw_renewals(model.renewal, slot, model.innovations, first, last)
    replay_arrivals(model.replay, slot, first, last)
    _charge_built_in(model.tabular, model.charges, model.penalties, slot, first, last)
    draw_outcomes(model.tabular, model.choices, slot, model.charges, first, last)
    charge_spending(model.spending, model.charges, first, last)
    note_polls(model.polls, slot, first, last)


@inlined
def _charge_built_in(
    table: Any, charges: cost.Charges, penalties: Any, slot: Slot, first: int, last: int
) -> None:
    if table is None:
        charge_and_age(charges, penalties, slot, first, last)


class Sight(NamedTuple):
    """Where the observation comes from: the built-in terminal's columns, or a model's states."""

    columns: tuple[np.ndarray, ...] | None
    table: "tabular.Tabular | None"


@inlined
def observe(sight: Sight, observations: np.ndarray, first: int, last: int) -> None:
    """Write each env's row: the first terminal's columns, then the second's, and so on."""
    observe_columns(sight.columns, observations, first, last)
    observe_states(sight.table, observations, first, last)
