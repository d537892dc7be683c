"""Any Stable-Baselines3 or sb3-contrib model, as an agent that sees what it saw in training."""

import warnings
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

from aoi_agents.learning.players import LearnedAgent
from aoi_agents.learning.policies import TerminalDQNPolicy, TerminalPPOPolicy
from aoi_agents.learning.vec_wrappers import vec_pipeline
from aoi_agents.scoring.predictor import name_of
from aoi_agents.scoring.wrapped import Pipeline, Wrapped
from aoi_gym import InputError, Scenario
from aoi_gym.model.access import ACCESS_MODES
from aoi_gym.spaces import Spaces
from aoi_gym.support.errors import UnsupportedError

_HOW = (
    "Give them with wrappers= (or --wrappers): the file from VecNormalize.save, 'frame-stack:4', "
    "the wrapped env, or a function that wraps one."
)


class MissingWrappersError(InputError):
    """A model was trained on other observations than it would get."""


def model_agent(model: Any, scenario: Scenario, given: Pipeline | None) -> Wrapped:
    """Behind the ``given`` wrappers, or else those of the model's own env. It is left unchanged."""
    env = getattr(model, "env", None)
    pipeline = given or (Pipeline() if env is None else vec_pipeline(env))
    agent = Wrapped(model, pipeline, takes_batches=True)
    seen = pipeline.sample(scenario)
    _require_shape(model, seen, scenario)
    if not pipeline.action_maps:
        vars(agent)["access"] = access_of(model, scenario)
    if not (given and not given.layers):  # which is the user's word that it needs none
        _require_like_training(model, seen, pipeline, scenario, getattr(agent, "buffer", True))
    policy: Any = model.policy
    is_ours = type(policy) in (TerminalPPOPolicy, TerminalDQNPolicy) and policy.device.type == "cpu"
    if (
        is_ours
        and not (pipeline.layers or pipeline.action_maps)
        and policy.read.can_serve(scenario)
    ):
        twin = LearnedAgent(None, policy.actor, policy.read, getattr(agent, "buffer", True))
        vars(agent)["greedy_twin"] = twin
    return agent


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


def _require_shape(model: Any, seen: Any, scenario: Scenario) -> None:
    wanted, found = model.observation_space.shape, np.shape(seen)[1:]
    if wanted == found or (isinstance(model.observation_space, spaces.Dict) and not found):
        return
    frames, rest = divmod(int(np.prod(wanted or 0)), int(np.prod(found)))
    hint = f" That could be {frames} stacked frames." if frames > 1 and not rest else ""
    raise UnsupportedError(
        f"{name_of(model)} takes observations of shape {wanted}, but {scenario.n_terminals} "
        f"terminals give {found}.{hint} Use its own scenario, or the wrappers that it had. {_HOW}"
    )


def _are_whole(observations: np.ndarray) -> bool:
    return bool(np.all(observations % 1 == 0))


def _require_like_training(
    model: Any, seen: Any, pipeline: Pipeline, scenario: Scenario, buffer: bool
) -> None:
    """A model keeps its last observations of training, in its zip too. Ages are whole numbers."""
    name, last = name_of(model), getattr(model, "_last_obs", None)
    ours = Spaces(scenario, buffer=buffer).observation_space()
    if isinstance(last, np.ndarray):
        is_raw = _are_whole(last) and (bool(pipeline.layers) or (last >= ours.low).all())
        if _are_whole(seen) and not is_raw:
            values = ", ".join(f"{value:.3g}" for value in last.ravel()[:4])
            raise MissingWrappersError(
                f"{name} was trained on observations such as [{values}, ...], which are not the "
                f"env's ages, so it had VecNormalize or other wrappers. {_HOW}"
            )
        if is_raw and last.max() > 1 and not _are_whole(seen):
            warnings.warn(
                f"{name} was trained on raw ages, which these wrappers change.", stacklevel=2
            )
    if pipeline.layers:
        return
    # Only VecNormalize makes an on-policy model keep this.
    normalized = isinstance(model, OnPolicyAlgorithm) and model._last_original_obs is not None
    if model.observation_space != ours or (normalized and last is None):
        warnings.warn(
            f"{name} seems to have been trained behind wrappers, and is scored without any. If "
            f"they changed its observations, the score is wrong. {_HOW}",
            stacklevel=2,
        )
