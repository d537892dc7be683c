"""``make``: an agent from its name, its run folder or its ``module:Class``."""

import importlib
import inspect
import os
import re
from pathlib import Path
from typing import Any

from aoi_agents.learning.runs import POLICY, Run
from aoi_agents.registry.names import AGENT_NAMES, BASELINES, SHIPPED, TRAINED
from aoi_agents.tuning.search import tuned
from aoi_gym import SCENARIO_NAMES, InputError, Scenario
from aoi_gym.errors import UnsupportedError, require_known, unknown
from aoi_gym.scenario import ScenarioLike

_CLASS = re.compile(r"([^\W\d][\w.]*):([^\W\d][\w.]*)")
_WITH_PARAMETERS = re.compile(r"([\w-]+):(\w+=.*)")


def make(
    name: str | os.PathLike[str],
    scenario: "ScenarioLike | None" = None,
    *,
    allow_pickle: bool = False,
    **parameters: Any,
) -> Any:
    """An agent for a scenario, ``cell-10`` by default.

    Args:
        name: One of ``AGENT_NAMES``, optionally with parameters as in ``"ipra:p=0.06"``; a folder
            that training wrote; ``"module:Class"``; or a Stable-Baselines3 zip.
        allow_pickle: Must be true for a zip, because loading one runs any code that is in it.
        **parameters: The agent's own, and ``seed`` for its random draws.
    """
    scenario = Scenario.load(scenario)
    kind, source, written = identify(name, allow_pickle)
    parameters = written | parameters
    if kind == "class":
        return _construct(source, scenario, parameters)
    seed = parameters.pop("seed", None)
    accepted = list(inspect.signature(source).parameters)[1:] if kind == "baseline" else []
    require_known(f"parameter of {name}", parameters, accepted)
    if kind == "baseline":
        agent = tuned(source, scenario, parameters)
    elif kind == "zip":
        from aoi_agents.learning.archives import load_archive

        agent = load_archive(source, scenario)
    else:
        agent = _load_run(source if kind == "folder" else _shipped(source, scenario), scenario)
    if seed is not None:
        agent.set_random_seed(seed)
    return agent


def identify(name: Any, allow_pickle: bool = False) -> tuple[str, Any, dict[str, float]]:
    """What a name stands for, found quickly: its kind, its source and any parameters."""
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"The agent's name is {name!r}. Give a name, such as 'whittle'.")
    if isinstance(name, str):
        if name.lower() in BASELINES:
            return "baseline", BASELINES[name.lower()], {}
        if name.lower() in TRAINED:
            return "shipped", name.lower(), {}
    path, text = Path(name), os.fspath(name)
    if path.is_dir():
        Run.read(path)
        return "folder", path, {}
    if path.suffix == ".zip" and path.is_file():
        if not allow_pickle:
            raise InputError(
                f"{path} holds pickles, which can run any code. Give its run folder instead, or, "
                "if you trust it, pass --allow-pickle (allow_pickle=True)."
            )
        return "zip", path, {}
    if match := _WITH_PARAMETERS.fullmatch(text):
        require_known("agent with parameters", [match[1]], BASELINES)
        return "baseline", BASELINES[match[1]], _parse_parameters(match[2])
    if match := _CLASS.fullmatch(text):
        return "class", _import(*match.groups()), {}
    if len(path.parts) > 1 or path.exists():
        raise InputError(f"There is no run folder {text!r}. Give one that training wrote.")
    raise unknown("agent", text, AGENT_NAMES)


def _parse_parameters(text: str) -> dict[str, float]:
    try:
        return {key: float(value) for key, value in (each.split("=") for each in text.split(","))}
    except ValueError:
        raise InputError(f"{text!r} cannot be read. Write it like p=0.06,threshold=44.") from None


def _import(module: str, attribute: str) -> Any:
    try:
        found: Any = importlib.import_module(module)
    except (ImportError, SyntaxError) as error:
        raise InputError(
            f"{module!r} cannot be imported: {error}. Give module:Class, without .py, for a "
            "module in this folder or on PYTHONPATH."
        ) from None
    for part in attribute.split("."):
        if not hasattr(found, part):
            raise unknown(f"name in {module}", part, [n for n in dir(found) if n[0] != "_"])
        found = getattr(found, part)
    return found


def _construct(factory: Any, scenario: Scenario, parameters: dict[str, Any]) -> Any:
    """Call a user's class, with the scenario if it takes one."""
    if not callable(factory):
        return factory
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
            f"{factory.__name__} cannot be made: {error}. Let it take the scenario, or nothing."
        ) from None
    return factory(*arguments, **parameters)


def _shipped(name: str, scenario: Scenario) -> Path:
    if name == "generalist":
        return SHIPPED / name
    available = [each for each in SCENARIO_NAMES if (SHIPPED / each / name).is_dir()]
    for each in available:
        if Scenario.load(each) == scenario:
            return SHIPPED / each / name
    raise UnsupportedError(
        f"No trained {name} ships for {scenario.name}, only for {', '.join(available)}. "
        "Use generalist, or train one with aoi-gym train."
    )


def _load_run(folder: Path, scenario: Scenario) -> Any:
    from aoi_agents.learning.players import player
    from aoi_agents.learning.tensors import load_tensors

    run, (weights, _) = Run.read(folder), load_tensors(folder / POLICY)
    try:
        return player(run, weights, scenario)
    except InputError as error:
        raise type(error)(f"{folder}: {error}") from None
