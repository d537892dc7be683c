"""Pictures of what one agent does: over time, and in each state. And of a model's indices."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from aoi_agents.agent.base import Agent
from aoi_agents.agent.predictor import name_of
from aoi_agents.agent.randomness import independent_copy, seeded
from aoi_agents.evaluation.replications import generators_of
from aoi_agents.evaluation.rollout import is_compiled, rollout_of
from aoi_agents.loading.factory import load
from aoi_agents.loading.sources import identify
from aoi_agents.mdp.slices import chosen_fields, in_words, slice_of
from aoi_agents.solvers.relaxation.model_indices import WhittleIndices, whittle_indices
from aoi_gym import InputError, Outcome, Scenario
from aoi_gym.scenario import ScenarioLike
from aoi_gym.support.errors import whole_number
from aoi_gym.terminals.model import AOI_FIELD

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SLOTS, _MOST_TERMINALS, _LARGEST_GAIN = 5000, 8, 60


def _loaded(
    given: Any, scenario: Any, default: str, wrappers: Any, allow_pickle: bool
) -> tuple[Any, Scenario, str]:
    source = identify(given, allow_pickle)
    loaded = Scenario.load(scenario or source.own_scenario() or default)
    agent = load(source, loaded, wrappers, allow_pickle)
    name = given if isinstance(given, str) else name_of(agent)
    return agent, loaded, f"{name} on {loaded.name}"


def _first_slots(
    agent: Any, scenario: Scenario, seed: int, slots: int, start: Any = None
) -> list[dict[str, np.ndarray]]:
    """Each slot's feedback, with each terminal's ``a`` in it and its ``aoi`` as it was charged."""
    with seeded(seed, () if is_compiled(agent) else generators_of(agent)):
        rollout = rollout_of(agent, scenario, seed, 1, start)
        simulator, played = rollout.simulators[0], []
        packet_ages = [simulator.model.slot.a[:, 0].copy()]

        def record() -> None:
            heard = {key: values[0] for key, values in simulator.info().items()}
            if choices := simulator.model.choices:
                heard["action"] = choices.taken[:, 0].copy()
            played.append(heard | {"aoi": simulator.charged_aoi()[:, 0], "a": packet_ages[-1]})
            packet_ages.append(simulator.model.slot.a[:, 0].copy())

        simulator.after_slot = record
        while len(played) < slots:
            rollout.run(slots - len(played))
    return played[:slots]


def plot_sample_path(
    agent: Any,
    scenario: "ScenarioLike | None" = None,
    slots: int = 60,
    seed: int = 0,
    *,
    wrappers: Any = None,
    allow_pickle: bool = False,
) -> "Figure":
    """Each terminal's AoI over the first slots of an episode, with its arrivals and deliveries.

    It is the episode of ``env.reset(seed=seed)``, and shows up to 8 terminals. The scenario is by
    default the agent's own, or else ``trio``. The other arguments are those of ``evaluate``. Of a
    terminal model it shows the field ``aoi``, or else the first, and the transmissions.
    """
    from aoi_agents.report.paths import model_path, sample_path

    slots, seed = whole_number("slots", slots, 1, _MOST_SLOTS), whole_number("seed", seed, 0)
    agent, scenario, title = _loaded(agent, scenario, "trio", wrappers, allow_pickle)
    shown = min(scenario.n_terminals, _MOST_TERMINALS)
    played = _first_slots(agent, scenario, seed, slots)
    title += f", first {shown} terminals" * (shown < scenario.n_terminals)
    if scenario.terminal_model:
        stack, values = scenario.model_stack, np.array([slot["aoi"][:shown] for slot in played])
        sends = np.array([np.isin(range(shown), slot["terminal"]) for slot in played])
        return model_path(title, AOI_FIELD if stack.has_aoi else stack.columns[0], values, sends)
    aoi, a = (np.array([slot[key][:shown] for slot in played]) for key in ("aoi", "a"))
    events = np.zeros((slots, shown), int)
    for number, slot in enumerate(played):
        for outcome, sender in zip(slot["outcome"].flat, slot["terminal"].flat, strict=True):
            if outcome == Outcome.COLLISION or 0 <= sender < shown:
                events[number, slice(None) if sender < 0 else sender] = outcome
    return sample_path(title, aoi, a, events)


def plot_policy_map(
    agent: Any,
    scenario: "ScenarioLike | None" = None,
    a: tuple[int, int] = (1, 1),
    largest_d: int = 12,
    *,
    fields: Any = None,
    at: Mapping[str, float] | None = None,
    size: int = 16,
    wrappers: Any = None,
    allow_pickle: bool = False,
) -> "Figure":
    """Which of two terminals an agent lets transmit, against what a delivery would gain for each.

    Each square is the first slot of an episode that starts with the packet ages ``a`` and those
    gains ``d``, so an agent that draws random numbers shows one draw. The scenario is by default
    the agent's own, or else ``pair-mixed``. The other arguments are those of ``evaluate``.

    With terminal models, ``fields``, ``at`` and ``size`` take the place of ``a`` and ``largest_d``,
    as in ``plot_indices``. The axes are one field of each of two terminals, or two fields of one.
    """
    from aoi_agents.report.paths import policy_map

    largest_d = whole_number("largest_d", largest_d, 1, _LARGEST_GAIN)
    if np.shape(a) != (2,):
        raise InputError(f"a is {a!r}. Give the two terminals' packet ages, such as (1, 3).")
    agent, scenario, title = _loaded(agent, scenario, "pair-mixed", wrappers, allow_pickle)
    if scenario.terminal_model and scenario.n_terminals <= 2:
        return _map_of_models(agent, scenario, title, fields, at, size)
    if (scenario.n_terminals, scenario.channels) != (2, 1):
        raise InputError(
            f"A policy map is of two terminals on one channel, and {scenario.name} has "
            f"{scenario.describe()}. Use a scenario such as pair-mixed."
        )
    senders = np.empty((largest_d + 1,) * 2, int)
    for seed, d in enumerate(np.ndindex(senders.shape)):
        senders[d] = _first_sender(agent, scenario, seed, np.c_[a, d])
    axes = [(f"Terminal {n}'s gain d (slots)", range(largest_d + 1)) for n in (0, 1)]
    return policy_map(f"{title}, at a = {a[0]} and {a[1]}", senders, axes)


def _first_sender(agent: Any, scenario: Scenario, seed: int, start: np.ndarray) -> int:
    """Return who transmits in that state, as a code of ``policy_map``."""
    from aoi_agents.report.paths import sender_code

    own = agent if isinstance(agent, Agent) else independent_copy(agent, seed)
    (slot,) = _first_slots(own, scenario, seed, 1, start)
    are_both = slot.get("outcome") == Outcome.COLLISION or np.sum(slot["terminal"] >= 0) > 1
    if are_both or (sender := int(np.max(slot["terminal"]))) < 0:
        return 2 if are_both else -1
    return sender_code(
        sender, slot["action"][np.argmax(slot["terminal"])] if "action" in slot else 1
    )


def _map_of_models(
    agent: Any, scenario: Scenario, title: str, fields: Any, at: Any, size: int
) -> "Figure":
    from aoi_agents.report.paths import policy_map

    stack, size = scenario.model_stack, whole_number("size", size, 1, _LARGEST_GAIN)
    tables = [model.table for model in scenario.terminal_model or ()]
    axes, slices = list[tuple[str, np.ndarray]](), []
    for n, table in enumerate(tables):
        names = chosen_fields(table, fields, 2 // len(tables))
        slices.append(slice_of(table, names, at, size))
        labels = [f"Terminal {n}'s {name}" if len(tables) == 2 else name for name in names]
        axes += zip(labels, slices[-1].values, strict=True)
    states = np.ix_(*(x.states for x in slices)) if len(tables) == 2 else [slices[0].states]
    grid = np.stack(np.broadcast_arrays(*states), axis=-1).reshape(len(axes[0][1]), -1, len(tables))
    senders = np.full(grid.shape[:2], np.nan)
    for seed, cell in enumerate(np.ndindex(senders.shape)):
        if (grid[cell] >= 0).all():
            start = stack.rows[stack.offsets + grid[cell]]
            senders[cell] = _first_sender(agent, scenario, seed, start)
    held = in_words({name: value for each in slices for name, value in each.held.items()})
    title += f", at {held}" * bool(held)
    return policy_map(title, senders, [*axes, ("", np.zeros(1))][:2], scenario.n_actions)


def plot_indices(
    model: Any, fields: Any = None, at: Mapping[str, float] | None = None, size: int = 30
) -> "Figure":
    """A terminal model's Whittle index, against one or two fields of its state.

    Args:
        model: As for ``whittle_indices``, or what that returned.
        fields: One or two names. By default they are the state's first.
        at: Values of the other fields. By default they are the start's.
        size: How many of each field's values to show, from the lowest.
    """
    from aoi_agents.report.states import index_figure

    found = model if isinstance(model, WhittleIndices) else whittle_indices(model)
    table, size = found.model.whole_table, whole_number("size", size, 1, _MOST_SLOTS)
    names = chosen_fields(table, fields, 2)
    values, states, held = slice_of(table, names, at, size)
    title = f"{found.model.recipe or found.model.name}" + f", at {in_words(held)}" * bool(held)
    indices = np.where(states >= 0, found.array[states], np.nan)
    return index_figure(title, dict(zip(names, values, strict=True)), indices)
