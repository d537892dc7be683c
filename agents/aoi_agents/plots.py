"""Pictures of what one agent does: over time, and in each state of two terminals."""

from typing import TYPE_CHECKING, Any

import numpy as np

from aoi_agents.agent.base import Agent
from aoi_agents.agent.predictor import name_of
from aoi_agents.agent.randomness import independent_copy, seeded
from aoi_agents.evaluation.replications import generators_of
from aoi_agents.evaluation.rollout import is_compiled, rollout_of
from aoi_agents.loading.factory import load
from aoi_agents.loading.sources import identify
from aoi_gym import InputError, Outcome, Scenario
from aoi_gym.scenario import ScenarioLike
from aoi_gym.support.errors import whole_number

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
    default the agent's own, or else ``trio``. The other arguments are those of ``evaluate``.
    """
    from aoi_agents.report.paths import sample_path

    slots, seed = whole_number("slots", slots, 1, _MOST_SLOTS), whole_number("seed", seed, 0)
    agent, scenario, title = _loaded(agent, scenario, "trio", wrappers, allow_pickle)
    shown = min(scenario.n_terminals, _MOST_TERMINALS)
    played = _first_slots(agent, scenario, seed, slots)
    aoi, a = (np.array([slot[key][:shown] for slot in played]) for key in ("aoi", "a"))
    events = np.zeros((slots, shown), int)
    for number, slot in enumerate(played):
        for outcome, sender in zip(slot["outcome"].flat, slot["terminal"].flat, strict=True):
            if outcome == Outcome.COLLISION or 0 <= sender < shown:
                events[number, slice(None) if sender < 0 else sender] = outcome
    title += f", first {shown} terminals" * (shown < scenario.n_terminals)
    return sample_path(title, aoi, a, events)


def plot_policy_map(
    agent: Any,
    scenario: "ScenarioLike | None" = None,
    a: tuple[int, int] = (1, 1),
    largest_d: int = 12,
    *,
    wrappers: Any = None,
    allow_pickle: bool = False,
) -> "Figure":
    """Which of two terminals an agent lets transmit, against what a delivery would gain for each.

    Each square is the first slot of an episode that starts with the packet ages ``a`` and those
    gains ``d``, so an agent that draws random numbers shows one draw. The scenario is by default
    the agent's own, or else ``pair-mixed``. The other arguments are those of ``evaluate``.
    """
    from aoi_agents.report.paths import policy_map

    largest_d = whole_number("largest_d", largest_d, 1, _LARGEST_GAIN)
    if np.shape(a) != (2,):
        raise InputError(f"a is {a!r}. Give the two terminals' packet ages, such as (1, 3).")
    agent, scenario, title = _loaded(agent, scenario, "pair-mixed", wrappers, allow_pickle)
    if (scenario.n_terminals, scenario.channels) != (2, 1):
        raise InputError(
            f"A policy map is of two terminals on one channel, and {scenario.name} has "
            f"{scenario.describe()}. Use a scenario such as pair-mixed."
        )
    senders = np.empty((largest_d + 1,) * 2, int)
    for seed, d in enumerate(np.ndindex(senders.shape)):
        own = agent if isinstance(agent, Agent) else independent_copy(agent, seed)
        (slot,) = _first_slots(own, scenario, seed, 1, np.c_[a, d])
        senders[d] = 2 if slot["outcome"] == Outcome.COLLISION else slot["terminal"]
    return policy_map(f"{title}, at a = {a[0]} and {a[1]}", senders)
