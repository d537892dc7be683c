"""A user's function, class or object, as an agent for one scenario."""

import contextlib
import functools
import inspect
from typing import Any

from aoi_agents.scoring.predictor import FunctionAgent, name_of
from aoi_gym import InputError, Scenario


def _has_predict(value: Any) -> bool:
    return not isinstance(value, type) and callable(getattr(value, "predict", None))


def code_agent(code: Any, scenario: Scenario, parameters: dict[str, Any]) -> Any:
    """A function is a policy, unless it is evidently one that makes an agent."""
    if _has_predict(code):
        return code
    if _makes_agents(code, parameters):
        made = _construct(code, scenario, parameters)
        if not (_has_predict(made) or callable(made)):
            raise InputError(
                f"{name_of(code)} gave a {type(made).__name__}, which has no predict(observation). "
                "Add that method, or write the agent as a function of the observation."
            )
        return made if _has_predict(made) else FunctionAgent(made)
    if _may_take_a_scenario(code):
        with contextlib.suppress(Exception):  # A policy can make nothing of a scenario.
            made = _construct(code, scenario, parameters)
            if _has_predict(made) or callable(made):
                return made if _has_predict(made) else FunctionAgent(made)
    agent = FunctionAgent(code)
    if parameters:
        agent.predict = functools.partial(code, **parameters)
    return agent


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
    return is_plain and not _arguments(code)[0].name.startswith("obs")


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
