"""A user's function, class or object, as an agent for one scenario."""

import functools
import inspect
from typing import Any

import numpy as np

from aoi_agents.agent.predictor import FunctionAgent, name_of, wanted_by
from aoi_agents.agent.randomness import seeded
from aoi_agents.evaluation.replications import generators_of
from aoi_gym import InputError, Scenario
from aoi_gym.simulator import Simulator


def _has_predict(value: Any) -> bool:
    return not isinstance(value, type) and callable(getattr(value, "predict", None))


def _is_agent(value: Any) -> bool:
    return _has_predict(value) or callable(value)


def code_agent(code: Any, scenario: Scenario, parameters: dict[str, Any], is_wrapped: bool) -> Any:
    """A function is a policy, unless it says or shows that it makes agents."""
    if _has_predict(code):
        return code
    if _makes_agents(code, parameters):
        return _made_by(code, scenario, parameters)
    policy = FunctionAgent(code)
    if parameters:
        policy.predict = functools.partial(code, **parameters)
    if not _may_take_a_scenario(code) or (failure := _failure_as_policy(policy, scenario)) is None:
        return policy
    try:
        return _made_by(code, scenario, parameters)
    except Exception as error:
        if is_wrapped:  # whose observations may be just what it needs
            return policy
        failure.add_note(
            f"That was with an observation. If {name_of(code)} makes agents, call its argument "
            f"`scenario`. With a scenario it raised {error!r}."
        )
        raise failure from None


def _failure_as_policy(policy: FunctionAgent, scenario: Scenario) -> Exception | None:
    """``None`` if it takes an observation, or a batch of them, and does not return an agent."""
    mode = getattr(policy, "access", "scheduled"), getattr(policy, "buffer", True)
    simulator, failures = Simulator(scenario, *mode, num_envs=2), list[Exception]()
    simulator.reset(0)
    for observation in (simulator.observations()[0], simulator.observations()):
        try:
            with seeded(0, generators_of(policy)), np.errstate(all="ignore"):
                answer = policy.predict(observation)
        except Exception as error:  # It is raised in the end, unless there is a better reading.
            failures.append(error)
        else:
            return (
                InputError(f"{name_of(policy)} returned an agent.") if _is_agent(answer) else None
            )
    return failures[0]


def _made_by(factory: Any, scenario: Scenario, parameters: dict[str, Any]) -> Any:
    made = _construct(factory, scenario, parameters)
    if not _is_agent(made):
        raise InputError(
            f"{name_of(factory)} gave a {type(made).__name__}, which has no predict(observation). "
            "Add that method, or write the agent as a function of the observation."
        )
    return made if _has_predict(made) else FunctionAgent(made)


def _arguments(code: Any) -> list[inspect.Parameter]:
    try:
        return list(inspect.signature(code).parameters.values())
    except ValueError:  # as for some built-in functions
        return [inspect.Parameter("observation", inspect.Parameter.POSITIONAL_ONLY)]


def _makes_agents(code: Any, parameters: dict[str, Any]) -> bool:
    arguments = [each for each in _arguments(code) if each.name not in parameters]
    return (
        isinstance(getattr(code, "func", code), type)
        or not arguments
        or arguments[0].name == "scenario"
        or arguments[0].annotation in (Scenario, "Scenario")
    )


def _may_take_a_scenario(code: Any) -> bool:
    is_plain = inspect.isroutine(getattr(code, "func", code))
    return is_plain and not (_arguments(code)[0].name.startswith("obs") or wanted_by(code))


def _construct(factory: Any, scenario: Scenario, parameters: dict[str, Any]) -> Any:
    """Call it, with the scenario if it takes one."""
    signature = inspect.signature(factory)
    required = [p for p in signature.parameters.values() if p.default is p.empty]
    arguments = []
    if "scenario" in signature.parameters:
        parameters = {"scenario": scenario} | parameters
    elif any(p.name not in parameters and p.kind <= p.POSITIONAL_OR_KEYWORD for p in required):
        arguments.append(scenario)
    try:
        signature.bind(*arguments, **parameters)
    except TypeError as error:
        raise InputError(
            f"{name_of(factory)} cannot be made: {error}. Let it take the scenario, or nothing."
        ) from None
    return factory(*arguments, **parameters)
