"""Starting a scheduler's debts where they would come to rest.

A charge that follows a debt rises until the budget is met. Until then the agent lives on credit,
and looks better than it is. So a rehearsal finds that charge, and the agent starts from it.
"""

from typing import Any

from aoi_agents.agent.base import Agent
from aoi_agents.evaluation.rollout import Rollout
from aoi_agents.mdp.fitted import design_model
from aoi_agents.mdp.time_scales import budget_settling
from aoi_gym.support.rng import spread_seed

_ENVS = 16
_MOST_WORK = 10**9  # terminal-slots in a round
_PULL_FACTORS = (8, 3, 1)  # of each round. A stronger pull comes to rest sooner, and less exactly.


def balanced(agent: Any) -> Any:
    """Return the same agent, whose accounts now begin at their long-run mean charges."""
    accounts = agent.accounts if isinstance(agent, Agent) else None
    if accounts is None or not accounts.pull.any():
        return agent
    model, seed = design_model(agent.scenario), spread_seed(0, "balancing")
    slots = min(budget_settling(model), _MOST_WORK // (_ENVS * model.n_terminals))
    for factor in _PULL_FACTORS:
        agent.accounts = accounts._replace(
            pull=accounts.pull * factor, floor=accounts.floor / factor
        )
        rehearsal = Rollout(agent, model, seed, _ENVS)
        rehearsal.run(slots)
        debt = factor * rehearsal.policy_state.debt.mean(axis=1)
        accounts = accounts._replace(
            base=accounts.base + accounts.pull * debt, floor=accounts.floor - debt
        )
    agent.accounts = accounts
    return agent
