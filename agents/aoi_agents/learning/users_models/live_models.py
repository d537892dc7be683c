"""Any Stable-Baselines3 or sb3-contrib model, as an agent that sees what it saw in training."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

from aoi_agents.agent.predictor import name_of, wanted_by
from aoi_agents.agent.randomness import seeded
from aoi_agents.learning.inference.agents import LearnedAgent
from aoi_agents.learning.schedulers.policies import TerminalDQNPolicy, TerminalPPOPolicy
from aoi_agents.support.progress import say
from aoi_agents.support.warning import warn
from aoi_agents.wrappers.agent import Wrapped
from aoi_agents.wrappers.parts import HOW_TO_GIVE
from aoi_agents.wrappers.stacks import Stack
from aoi_gym import InputError, Scenario
from aoi_gym.spaces import Spaces
from aoi_gym.stages.access import ACCESS_MODES
from aoi_gym.support.errors import UnsupportedError

_SAMPLE_ENVS, _SAMPLE_STEPS = 3, 12


class MissingWrappersError(InputError):
    """A model was trained on other observations than it would get."""


def model_agent(
    model: Any, scenario: Scenario, wrappers: Any, stack_for: Callable[[str, Any], Stack]
) -> Wrapped:
    """Put a model behind ``wrappers``, or else those of its own env. It is left unchanged.

    ``stack_for(access, wrappers)`` takes a wrapped env as it is, and else wraps a new one.
    """
    given = getattr(model, "env", None) if wrappers is None else wrappers
    stack = _fitting_stack(model, scenario, [] if given is None else given, stack_for)
    stack.require_fit(scenario)
    require_shape(model, stack.observation_space, scenario)
    agent = Wrapped(model, stack, takes_batches=True)
    if wrappers is None or not stack.is_transparent:  # Else the user has said that it needs none.
        require_like_training(model, agent, scenario)
    if given is None:
        _say_what_is_assumed(model)
        agent.assumed_wrappers = (
            f" It was taken to have had no wrappers, and may have. {HOW_TO_GIVE}"
        )
    policy: Any = model.policy
    is_ours = type(policy) in (TerminalPPOPolicy, TerminalDQNPolicy) and policy.device.type == "cpu"
    is_ours &= not scenario.counts_energy  # Our agent would keep accounts, and the model has none.
    if is_ours and stack.is_transparent and policy.read.can_serve(scenario):
        vars(agent)["greedy_twin"] = LearnedAgent(None, policy.actor, policy.read, stack.buffer)
    return agent


def _fitting_stack(
    model: Any, scenario: Scenario, given: Any, stack_for: Callable[[str, Any], Stack]
) -> Stack:
    """Where no wrapper maps its actions, the model's action space tells its access mode."""
    stack = stack_for(getattr(model, "access", "scheduled"), given)
    bare = Spaces(stack.scenario, stack.access, stack.buffer).action_space()
    if stack.action_space == bare != model.action_space:
        stack = stack_for(access_of(model, scenario), given)
    if stack.action_space != model.action_space and not hasattr(model, "access"):
        raise UnsupportedError(
            f"{name_of(model)} acts in {model.action_space}, but its wrapped env takes "
            f"{stack.action_space}. Give the wrappers and the access that it was trained with."
        )
    return stack


def _say_what_is_assumed(model: Any) -> None:
    name = name_of(model)
    if "action_masks" in wanted_by(model.predict):
        warn(
            f"{name} carries no env, so it is scored with the env's own action masks. If it was "
            f"trained behind an ActionMasker or other wrappers, the score is wrong. {HOW_TO_GIVE}"
        )
    else:
        say(f"{name} carries no env, so it is taken to have had no wrappers; wrappers= gives some.")


def access_of(model: Any, scenario: Scenario) -> str:
    for access in ACCESS_MODES:
        try:
            ours = Spaces(scenario, access).action_space()
        except UnsupportedError:
            continue
        if type(ours) is type(model.action_space) and ours == model.action_space:
            return access
    if hasattr(model, "access"):
        return model.access
    raise UnsupportedError(
        f"{name_of(model)} acts in {model.action_space}, which is no access mode of "
        f"{scenario.name}. Use its own scenario, or give its action wrapper with wrappers=."
    )


def require_shape(model: Any, space: spaces.Space, scenario: Scenario) -> None:
    wanted, found = model.observation_space.shape, space.shape
    if wanted == found:
        return
    frames, rest = divmod(int(np.prod(wanted or 0)), int(np.prod(found or 1)))
    hint = f" That could be {frames} stacked frames." if frames > 1 and not rest else ""
    raise UnsupportedError(
        f"{name_of(model)} takes observations of shape {wanted}, but {scenario.n_terminals} "
        f"terminals give {found}.{hint} Use its own scenario, or the wrappers that it had. "
        + HOW_TO_GIVE
    )


def _are_whole(observations: np.ndarray, scenario: Scenario) -> bool:
    """A value that a terminal model's field takes counts as whole too."""
    fields = scenario.model_stack.rows if scenario.terminal_model else ()
    return bool(np.isin(observations[observations % 1 != 0], fields).all())


def _sees_whole_numbers(agent: Wrapped, scenario: Scenario) -> bool:
    """Whether its wrappers give it whole numbers, some steps into an episode."""
    if agent.stack.is_transparent:
        return True
    with seeded(0, agent.shared_generators()):
        num_envs = 1 if agent.plays_one_copy_at_a_time else _SAMPLE_ENVS
        rollout = agent.wrapped_rollout(scenario, 0, num_envs, None, None)
        rollout.run(_SAMPLE_STEPS)
    return _are_whole(rollout.copies.observations(), scenario)


def require_like_training(model: Any, agent: Wrapped, scenario: Scenario) -> None:
    """Refuse wrappers whose observations are unlike the last ones of training.

    A model keeps those, in its zip too. Raw ages are whole numbers, and normalized ones are not.
    """
    name, last, stack = name_of(model), getattr(model, "_last_obs", None), agent.stack
    bare = Spaces(scenario, stack.access, stack.buffer).observation_space()
    if isinstance(last, np.ndarray):
        sees_whole_numbers = _sees_whole_numbers(agent, scenario)
        is_raw = _are_whole(last, scenario) and (
            not stack.is_transparent or (last >= bare.low).all()
        )
        if sees_whole_numbers and not is_raw:
            values = ", ".join(f"{value:.3g}" for value in last.ravel()[:4])
            raise MissingWrappersError(
                f"{name} was trained on observations such as [{values}, ...], which are not the "
                f"env's ages, so it had VecNormalize or other wrappers. {HOW_TO_GIVE}"
            )
        if is_raw and last.max() > 1 and not sees_whole_numbers:
            warnings.warn(
                f"{name} was trained on raw ages, which these wrappers change.", stacklevel=2
            )
    # Only VecNormalize makes an on-policy model keep this.
    normalized = isinstance(model, OnPolicyAlgorithm) and model._last_original_obs is not None
    if stack.is_transparent and (model.observation_space != bare or (normalized and last is None)):
        warnings.warn(
            f"{name} seems to have been trained behind wrappers, and is scored without any. If "
            f"they changed its observations, the score is wrong. {HOW_TO_GIVE}",
            stacklevel=2,
        )
