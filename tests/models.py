"""Terminal models that several tests share."""

from typing import NamedTuple

import numpy as np

from aoi_gym import SCENARIO_NAMES, Scenario, TerminalModel
from aoi_gym import terminals as library

ENERGY_SCENARIOS = [x for x in SCENARIO_NAMES if Scenario.load(x).energy_budget]
MODEL_SCENARIOS = [
    x for x in SCENARIO_NAMES if Scenario.load(x).terminal_model and x not in ENERGY_SCENARIOS
]
LIBRARY = {
    "function_of_age": library.function_of_age(np.sqrt, 0.7, cap=30),
    "estimation": library.estimation(1.1, 0.8, cap=30),
    "aoii": library.aoii(4, 0.8, 0.6, cap=30),
    "harq": library.harq(0.6, 0.5, cap=30),
    "markov_channel": library.markov_channel((0.2, 0.9), 0.2, cap=30),
    "query": library.query(3, 0.3, 0.7, cap=30),
    "long_packets": library.long_packets(3, 0.8, cap=30),
    "fifo": library.fifo(0.3, 0.8, cap=30),
}


class Age(NamedTuple):
    aoi: int = 1


def own_model(success=0.8, cap=80, power=1.5):
    """The example of ``TerminalModel``'s docstring."""

    def step(state, action):
        delivered = success * action
        yield delivered, Age(1), 1.0
        yield 1 - delivered, Age(state.aoi + 1), (state.aoi + 1) ** power

    return TerminalModel(start=Age(), step=step, caps={"aoi": cap})


def of_rewards(idle, act, rewards):
    return TerminalModel.from_matrices([idle, act], -np.array(rewards))


# Gast, Gaujal and Yan, arXiv 2012.09064, example 2, as it stands in Yige Hong's rb-focus-set.
GAST = of_rewards(
    [
        [0.02232142, 0.10229283, 0.87538575],
        [0.03426605, 0.17175704, 0.79397691],
        [0.52324756, 0.45523298, 0.02151947],
    ],
    [
        [0.14874601, 0.30435809, 0.54689589],
        [0.56845754, 0.41117331, 0.02036915],
        [0.25265570, 0.27310439, 0.47423991],
    ],
    [[0, 0, 0], [0.37401552, 0.11740814, 0.07866135]],
)
# From the same repository.
NOT_INDEXABLE = of_rewards(
    [[0.1902, 0.4156, 0.3942], [0.5676, 0.4191, 0.0133], [0.0191, 0.1097, 0.8712]],
    [[0.7796, 0.0903, 0.1301], [0.1903, 0.1863, 0.6234], [0.2901, 0.3901, 0.3198]],
    [[0.458, 0.5308, 0.6873], [0.9631, 0.7963, 0.1057]],
)


def dense(model):
    return [model.arm.transition_matrix(action).toarray() for action in (0, 1)]


def markovianbandit_indices(model):
    """That library's indices, or ``None`` if it finds none."""
    with np.errstate():  # The import changes it for the whole process.
        import markovianbandit

    bandit = markovianbandit.restless_bandit_from_P0P1_R0R1(*dense(model), *-model.arm.costs)
    with np.errstate(all="ignore"):  # It also computes with unset memory, and drops that part.
        indices = bandit.whittle_indices()
        return indices if bandit.is_indexable() else None
