"""Pictures of what one agent does: over time, and in each state of two terminals."""

from typing import TYPE_CHECKING, Any

import numpy as np

from aoi_agents.registry.loading import load
from aoi_agents.registry.sources import identify
from aoi_agents.scoring.agent import Agent
from aoi_agents.scoring.predictor import name_of
from aoi_agents.scoring.randomness import independent_copy, seeded_globals
from aoi_agents.scoring.rollout import Rollout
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
    ages, events = np.empty((2, slots, shown)), np.zeros((slots, shown), int)
    with seeded_globals(seed):
        rollout = Rollout(agent, scenario, seed, 1)
        simulator = rollout.simulator
        for slot in range(slots):
            ages[1, slot] = simulator.model.slot.a[:shown, 0]
            rollout.run(1)
            ages[0, slot], heard = simulator.charged_aoi()[:shown, 0], simulator.info()
            for outcome, sender in zip(heard["outcome"].flat, heard["terminal"].flat, strict=True):
                if outcome == Outcome.COLLISION or 0 <= sender < shown:
                    events[slot, slice(None) if sender < 0 else sender] = outcome
    title += f", first {shown} terminals" * (shown < scenario.n_terminals)
    return sample_path(title, ages[0], ages[1], events)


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
    with seeded_globals(0):
        for seed, d in enumerate(np.ndindex(senders.shape)):
            own = agent if isinstance(agent, Agent) else independent_copy(agent, seed)
            rollout = Rollout(own, scenario, seed, 1, np.c_[a, d])
            rollout.run(1)
            heard = rollout.simulator.lane_infos()[0]
            senders[d] = 2 if heard["outcome"] == Outcome.COLLISION else heard["terminal"]
    return policy_map(f"{title}, at a = {a[0]} and {a[1]}", senders)
