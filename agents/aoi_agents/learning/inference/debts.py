"""How a trained scheduler keeps its budgets. The network has learned to meet them only roughly.

Each choice's score is charged for its energy, in proportion to its terminal's debt. Where training
found a budget to bind, a credit raises the scores too, so that all of the budget is used.
"""

import numpy as np

from aoi_agents.agent.budgets import Accounts, within_allowance
from aoi_agents.learning.inputs.versions import inputs_for
from aoi_agents.learning.runs import Run
from aoi_gym import Scenario
from aoi_gym.stages.spending import energy_terms

# What a debt of one transmission takes off a transmission's score. PPO's scores are logits, and
# DQN's are values, of which a usual transmission is worth reward_scale over the root of N.
_PULL_ON_LOGITS, _PULL_ON_VALUES = 0.3, 0.05
_MOST_OWED = 30  # transmissions


def learned_accounts(scenario: Scenario, run: Run, multipliers: np.ndarray) -> Accounts:
    """``multipliers`` are those that training ended with, if it had these terminals."""
    terms, count = energy_terms(scenario), scenario.n_terminals
    multipliers = multipliers if len(multipliers) == count else np.zeros(count)
    worth = run.hyperparameters["reward_scale"] / np.sqrt(count)  # as a value
    base = np.zeros(count)  # where the network has learned the charges
    if run.leaves_out_energy:
        unit = inputs_for(run.inputs, scenario).reward_unit(scenario)
        base = (terms.price + multipliers) * worth / unit
    pull = _PULL_ON_LOGITS if run.algo == "ppo" else _PULL_ON_VALUES * worth
    most_owed = _MOST_OWED * terms.usual_use
    return within_allowance(scenario)._replace(
        base=base,
        pull=pull * terms.can_bind / terms.usual_use**2,
        floor=-most_owed * (multipliers > 0),
        ceiling=most_owed,
    )
