"""What stands for an agent, recognised quickly and without making it."""

import importlib
import os
import re
from pathlib import Path
from typing import Any, Literal, NamedTuple

from aoi_agents.agent.predictor import name_of
from aoi_agents.agent.terminal_policies import TerminalPolicies, is_by_terminal
from aoi_agents.learning.runs import ARCHIVE, POLICY, RECORD, Run
from aoi_agents.loading.names import AGENT_NAMES, BASELINES, TRAINED
from aoi_agents.support.references import is_model
from aoi_gym import InputError, Scenario
from aoi_gym.support.errors import require_known, unknown
from aoi_gym.support.fingerprint import Fingerprint

IMPORT_PATH = re.compile(r"([^\W\d][\w.]*):([^\W\d][\w.]*)")
_WITH_PARAMETERS = re.compile(r"([\w-]+):(\w+=.*)")


class Source(NamedTuple):
    """``code`` is a user's function, class, object or model."""

    kind: Literal["baseline", "shipped", "folder", "zip", "code"]
    found: Any
    parameters: dict[str, float]

    @property
    def is_users(self) -> bool:
        return self.kind not in ("baseline", "shipped")

    @property
    def run_folder(self) -> Path | None:
        """Its own folder, or that of which it is the ``model.zip``."""
        if self.kind == "zip" and self.found.name == ARCHIVE:
            return self.found.parent if self.found.with_name(RECORD).is_file() else None
        return self.found if self.kind == "folder" else None

    def own_scenario(self) -> Any:
        """The scenario that it was made or trained for, if that is known."""
        if folder := self.run_folder:
            return Run.read(folder).load_scenario(folder)
        if self.kind != "code" or isinstance(self.found, type):
            return None
        if is_model(self.found) and getattr(self.found, "env", None) is not None:
            env = self.found.env.unwrapped
            is_known = not getattr(env, "closed", False) and env.has_attr("scenario")
            own = env.get_attr("scenario", 0)[0] if is_known else None
            return own if isinstance(own, Scenario) else None
        return getattr(self.found, "scenario", None)

    def fingerprint(self) -> Fingerprint:
        """Equal for the same code or weights, whatever they are called."""
        content = self.found
        if self.kind in ("folder", "zip"):
            path = self.found / POLICY if self.kind == "folder" else self.found
            content = path.read_bytes() if path.is_file() else None
        elif self.kind == "baseline":
            content = name_of(content)
        elif is_model(content):
            return _fingerprint_of_model(content)
        elif isinstance(content, TerminalPolicies):
            each = [Source("code", policy, {}).fingerprint() for policy in content.policies]
            whole = Fingerprint([part.digest for part in each])
            whole.is_exact = all(part.is_exact for part in each)
            return whole
        return Fingerprint(content, self.parameters)


def _fingerprint_of_model(model: Any) -> Fingerprint:
    """It covers the network, and leaves out what playing changes. So it is not exact."""
    policy = getattr(model, "policy", model)
    fingerprint = Fingerprint(type(policy), dict(policy.state_dict()))
    fingerprint.is_exact = False
    return fingerprint


def require_trust(path: Path, allow_pickle: bool, instead: str = "") -> None:
    if not allow_pickle:
        raise InputError(
            f"{path} holds pickles, which can run any code. {instead}If you trust it, pass "
            "--allow-pickle (allow_pickle=True)."
        )


def identify(name: Any, allow_pickle: bool = False) -> Source:
    if not isinstance(name, str | os.PathLike):
        return _users_code(name)
    if isinstance(name, str):
        if name.lower() in BASELINES:
            return Source("baseline", BASELINES[name.lower()], {})
        if name.lower() in TRAINED:
            return Source("shipped", name.lower(), {})
    path, text = Path(name), os.fspath(name)
    if path.is_dir():
        Run.read(path)
        return Source("folder", path, {})
    if path.suffix.lower() == ".zip" and path.is_file():
        require_trust(path, allow_pickle, "A run folder needs none. ")
        return Source("zip", path, {})
    if match := _WITH_PARAMETERS.fullmatch(text):
        require_known("agent with parameters", [match[1]], BASELINES)
        return Source("baseline", BASELINES[match[1]], _parse_parameters(match[2]))
    if match := IMPORT_PATH.fullmatch(text):
        return _users_code(imported(*match.groups()))
    if len(path.parts) > 1 or path.exists() or path.suffix.lower() == ".zip":
        raise InputError(f"There is no run folder or zip {text!r}. Give one that training wrote.")
    raise unknown("agent", text, AGENT_NAMES)


def _users_code(value: Any) -> Source:
    if is_by_terminal(value):
        return Source("code", TerminalPolicies(value), {})
    if not (callable(value) or callable(getattr(value, "predict", None))):
        raise InputError(
            f"{value!r:.80} is no agent. Give a name such as 'whittle', a function of the "
            "observation, an object or class with predict(observation), or a trained model."
        )
    owner = getattr(value, "__self__", None)
    return Source("code", owner if is_model(owner) and value.__name__ == "predict" else value, {})


def _parse_parameters(text: str) -> dict[str, float]:
    try:
        return {key: float(value) for key, value in (each.split("=") for each in text.split(","))}
    except ValueError:
        raise InputError(f"{text!r} cannot be read. Write it like p=0.06,threshold=44.") from None


def imported(module: str, attribute: str) -> Any:
    try:
        found: Any = importlib.import_module(module)
    except (ImportError, SyntaxError) as error:
        raise InputError(
            f"{module!r} cannot be imported: {error}. Give module:name, without .py, for a "
            "module in this folder or on PYTHONPATH."
        ) from None
    for part in attribute.split("."):
        if not hasattr(found, part):
            raise unknown(f"name in {module}", part, [n for n in dir(found) if n[0] != "_"])
        found = getattr(found, part)
    return found
