"""Recognising a policy of the PettingZoo env, and putting it behind that env."""

import importlib.util
from typing import Any

import numpy as np
from gymnasium import spaces

from aoi_agents.agent.terminal_policies import TerminalPolicies
from aoi_agents.loading.wrapping import given_stack, is_wrapped_env
from aoi_agents.support.references import is_model
from aoi_agents.wrappers.parts import has_terminals_as_agents
from aoi_gym import Outcome, Scenario
from aoi_gym.spaces import Spaces
from aoi_gym.support.errors import UnsupportedError


def _given_env(agent: Any, wrappers: Any) -> Any:
    return getattr(agent, "env", None) if wrappers is None and is_model(agent) else wrappers


def plays_terminals(agent: Any, scenario: Scenario, wrappers: Any) -> bool:
    """A model without an env shows it by the bounds of the columns ``outcome`` and ``wait``."""
    if isinstance(agent, TerminalPolicies) or has_terminals_as_agents(_given_env(agent, wrappers)):
        return True
    if not is_model(agent) or is_wrapped_env(_given_env(agent, wrappers)):
        return False
    bounds = set(np.ravel(getattr(agent.observation_space, "high", ())).tolist())
    of_feedback = {max(Outcome), scenario.minislots}
    of_a_scheduler = set(Spaces(scenario).bounds[1].tolist())
    is_one_choice = isinstance(agent.action_space, spaces.Discrete)
    return is_one_choice and of_feedback <= bounds and not of_feedback <= of_a_scheduler


def behind_parallel_env(agent: Any, scenario: Scenario, wrappers: Any, allow_pickle: bool) -> Any:
    if not importlib.util.find_spec("pettingzoo"):
        raise UnsupportedError("This policy needs PettingZoo. Install aoi-gym[pettingzoo].")
    from aoi_agents.learning.users_models.multi_agent import access_of_terminals, terminals_agent
    from aoi_gym.multi_agent import parallel_env

    given = _given_env(agent, wrappers)
    policies = agent if isinstance(agent, TerminalPolicies) else TerminalPolicies(agent)
    if is_wrapped_env(given) and not has_terminals_as_agents(given):
        raise UnsupportedError(
            f"These policies are of single terminals, and {given!r:.80} is not. Give their "
            "PettingZoo env as wrappers=."
        )
    access = "" if is_wrapped_env(given) else access_of_terminals(policies, scenario)
    buffer, steps = getattr(policies.policies[0], "buffer", True), [] if given is None else given
    stack = given_stack(steps, scenario, access, buffer, allow_pickle, parallel_env)
    return terminals_agent(policies, stack, scenario)
