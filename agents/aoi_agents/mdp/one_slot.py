"""What each action of a terminal model saves in the slot itself. The simple rules go by that."""

import numpy as np

from aoi_agents.mdp.visits import visits_of
from aoi_gym import Scenario
from aoi_gym.terminals.arm import IDLE_ACTION


def savings_of(scenario: Scenario) -> list[np.ndarray]:
    """Return each class's ``[action - 1, state]``, for a weight of 1."""
    arms = (model.arm for model in scenario.model_stack.models)
    return [arm.costs[IDLE_ACTION] - arm.costs[IDLE_ACTION + 1 :] for arm in arms]


def usual_actions(scenario: Scenario) -> np.ndarray:
    """Return each terminal's action that saves most on average, for a rule that sees no state."""
    if scenario.n_actions == 2:
        return np.ones(scenario.n_terminals, np.int64)
    pairs = zip(savings_of(scenario), visits_of(scenario), strict=True)
    best = [1 + np.argmax(savings @ visits.shares) for savings, visits in pairs]
    return np.array(best)[scenario.model_stack.class_of]
