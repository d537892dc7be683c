"""How a trained scheduler keeps its budgets. The network has learned to meet them only roughly.

Each choice's score is charged for its energy, in proportion to its terminal's debt. Where training
found a budget to bind, a credit raises the scores too, so that all of the budget is used.
"""

import numpy as np

from aoi_agents.agent.budgets import Accounts, within_allowance
from aoi_agents.learning.settings import REWARD_SCALE
from aoi_gym import Scenario
from aoi_gym.stages.spending import energy_terms

# What a debt of one transmission takes off a transmission's score. PPO's scores are logits, and
# DQN's are values, which are REWARD_SCALE over the root of N for a usual transmission.
_PULL_ON_LOGITS, _PULL_ON_VALUES = 0.3, 0.05
_MOST_OWED = 30  # transmissions


def learned_accounts(scenario: Scenario, algo: str, multipliers: np.ndarray) -> Accounts:
    """``multipliers`` are those that training ended with, if it had these terminals."""
    terms, count = energy_terms(scenario), scenario.n_terminals
    pull = _PULL_ON_LOGITS if algo == "ppo" else _PULL_ON_VALUES * REWARD_SCALE / np.sqrt(count)
    binds = multipliers > 0 if len(multipliers) == count else False
    most_owed = _MOST_OWED * terms.usual_use
    return within_allowance(scenario)._replace(
        base=np.zeros(count),  # The network has learned the price.
        pull=pull * terms.can_bind / terms.usual_use**2,
        floor=-most_owed * binds,
        ceiling=most_owed,
    )
