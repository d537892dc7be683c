"""``make``: an agent for a scenario, from whatever stands for one."""

import importlib.util
import inspect
import warnings
from pathlib import Path
from typing import Any

from aoi_agents.agent.base import Agent
from aoi_agents.learning.runs import POLICY, Run
from aoi_agents.loading.names import ON_MODELS, SHIPPED
from aoi_agents.loading.sources import Source, identify
from aoi_agents.loading.terminals import behind_parallel_env, plays_terminals
from aoi_agents.loading.users_code import code_agent
from aoi_agents.loading.wrapping import given_stack
from aoi_agents.support.progress import say
from aoi_agents.support.references import is_model
from aoi_agents.tuning.search import tuned
from aoi_agents.wrappers.agent import Wrapped
from aoi_agents.wrappers.stacks import Stack
from aoi_gym import SCENARIO_NAMES, InputError, Scenario
from aoi_gym.catalog import BUILT_IN
from aoi_gym.scenario import ScenarioLike
from aoi_gym.support.errors import UnsupportedError, require_known
from aoi_gym.support.introspection import is_library, package_of

_UNTRAINED = {"ppo-backoff": "index-backoff", "ppo-contend": "recency-backoff"}  # their like
_UNTRAINED |= {"ppo-random": "slot-keeping"}


def make(
    name: Any,
    scenario: "ScenarioLike | None" = None,
    *,
    allow_pickle: bool = False,
    wrappers: Any = None,
    **parameters: Any,
) -> Any:
    """An object with ``predict``, for a scenario, ``cell-10`` by default.

    Args:
        name: One of ``AGENT_NAMES``, optionally with parameters as in ``"ipra:p=0.06"``; a folder
            that training wrote; a Stable-Baselines3 model or its zip; or a function, class or
            object of your own, also as ``"module:name"``.
        allow_pickle: Must be true for a zip, because loading one runs any code that is in it.
        wrappers: What the agent was trained behind, where it does not carry that itself.
        **parameters: The agent's own, and ``seed`` for its random draws.
    """
    scenario, source = Scenario.load(scenario), identify(name, allow_pickle)
    if source.kind == "code":
        return load(source, scenario, wrappers, allow_pickle, **parameters)
    seed = parameters.pop("seed", source.parameters.pop("seed", None))
    if source.kind == "zip" and not parameters:
        agent = _model_of_zip(source, scenario, wrappers)
    else:
        agent = load(source, scenario, wrappers, allow_pickle, **parameters)
    if seed is not None:
        getattr(agent, "agent", agent).set_random_seed(seed)
    return agent


def load(
    source: Source, scenario: Scenario, wrappers: Any, allow_pickle: bool, /, **parameters: Any
) -> Any:
    """The agent, ready to be scored."""
    parameters = source.parameters | parameters
    if source.kind == "code":
        agent = code_agent(source.found, scenario, parameters, wrappers is not None)
        return _behind_wrappers(agent, scenario, wrappers, allow_pickle)
    parameters.pop("seed", None)  # an evaluation seeds its agent
    if source.kind == "baseline" and scenario.terminal_model:
        source = source._replace(found=ON_MODELS.get(source.found, source.found))
    accepted = list(inspect.signature(source.found).parameters) if source.kind == "baseline" else []
    require_known("parameter of this agent", parameters, accepted[1:])
    if source.kind != "baseline" and not importlib.util.find_spec("torch"):
        raise UnsupportedError("Trained policies need torch, which is not installed. Install it.")
    if source.kind == "zip":
        model, wrappers = _opened_zip(source, scenario, wrappers)
        return _behind_wrappers(model, scenario, wrappers, allow_pickle)
    if wrappers is not None:
        raise InputError("Built-in agents and run folders take raw observations. Give no wrappers.")
    if source.kind == "baseline":
        return tuned(source.found, scenario, parameters)
    return _load_run(source.run_folder or _shipped(source.found, scenario), scenario)


def _behind_wrappers(agent: Any, scenario: Scenario, wrappers: Any, allow_pickle: bool) -> Any:
    if plays_terminals(agent, scenario, wrappers):
        return behind_parallel_env(agent, scenario, wrappers, allow_pickle)
    # A model whose predict is the user's own may well prepare its observations itself.
    is_stock_model = is_model(agent) and is_library(package_of(agent.predict))
    if not is_stock_model and wrappers is None:
        return agent

    def stack_for(access: str, given: Any = wrappers) -> Stack:
        return given_stack(given, scenario, access, getattr(agent, "buffer", True), allow_pickle)

    if is_stock_model:
        from aoi_agents.learning.users_models.live_models import model_agent

        return model_agent(agent, scenario, wrappers, stack_for)
    stack = stack_for(getattr(agent, "access", "scheduled"))
    stack.require_fit(scenario)
    return Wrapped(agent, stack)


def _opened_zip(source: Source, scenario: Scenario, wrappers: Any) -> tuple[Any, Any]:
    """The model, and the wrappers that were given or that lie beside it."""
    from aoi_agents.learning.users_models import archives

    run = source.run_folder and Run.read(source.run_folder)
    # Such a zip's env was training's own, or it lacks the accounts that keep its budgets.
    has_memory = run and (run.access == "backoff" or run.remembers_attempts)
    is_partial = has_memory or (run and (not run.scenario or scenario.energy_budget))
    if source.run_folder and is_partial:
        return _load_run(source.run_folder, scenario), wrappers
    model = archives.load_archive(source.found, scenario)
    if run:
        run.require_fit(scenario)
        model.buffer = run.buffer
        return model, [] if wrappers is None else wrappers  # We trained it, without any.
    if wrappers is None:
        if wrappers := archives.statistics_beside(source.found, model):
            say(f"{source.found} is scored with the statistics in {wrappers}.")
        elif not hasattr(model, "buffer") and scenario.columns() == ("a", "d"):
            archives.warn_if_it_had_no_buffer(source.found, model)
    return model, wrappers


def _model_of_zip(source: Source, scenario: Scenario, wrappers: Any) -> Any:
    """Where it needs no wrappers, or has none, it is the library's own model."""
    from aoi_agents.learning.users_models.live_models import MissingWrappersError, access_of

    model, wrappers = _opened_zip(source, scenario, wrappers)
    if source.run_folder and wrappers == []:
        wrappers = None
    if wrappers is not None or isinstance(model, Agent):
        return _behind_wrappers(model, scenario, wrappers, allow_pickle=True)
    try:
        _behind_wrappers(model, scenario, None, allow_pickle=True)
    except MissingWrappersError as error:  # The caller may wrap its own env.
        warnings.warn(str(error), stacklevel=3)
    if not plays_terminals(model, scenario, None):
        model.access = access_of(model, scenario)
    return model


def _shipped(name: str, scenario: Scenario) -> Path:
    if name == "generalist":
        return SHIPPED / "generalist"
    scenario, untrained = scenario.with_perfect_feedback(), _UNTRAINED.get(name)
    if untrained:
        scenario.require_only((), name, f"Use {untrained}.")
    available = [each for each in SCENARIO_NAMES if (SHIPPED / each / name).is_dir()]
    for each in available:
        # Building every model's table to compare it would take a second.
        is_alike = ("terminal_model" in BUILT_IN[each]) == bool(scenario.terminal_model)
        if is_alike and Scenario.load(each) == scenario:
            return SHIPPED / each / name
    raise UnsupportedError(
        f"No trained {name} ships for {scenario.name}, only for {', '.join(available)}. "
        f"Use {untrained or ('lagrange' if scenario.features else 'generalist')}, or train one "
        "with aoi-gym train."
    )


def _load_run(folder: Path, scenario: Scenario) -> Any:
    from aoi_agents.learning.inference.agents import player
    from aoi_agents.learning.tensors import load_tensors

    run, (weights, _) = Run.read(folder), load_tensors(folder / POLICY)
    try:
        return player(run, weights, scenario)
    except InputError as error:
        raise type(error)(f"{folder}: {error}") from None
