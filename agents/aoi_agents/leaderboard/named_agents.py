"""The ``agents`` argument of ``compare``, as a list with a label for each."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from aoi_agents.agent.predictor import name_of
from aoi_agents.agent.terminal_policies import is_by_terminal
from aoi_agents.leaderboard.references import References
from aoi_agents.loading.factory import load
from aoi_agents.loading.names import AGENT_NAMES, BASELINES, ON_MODELS
from aoi_agents.loading.sources import Source, identify
from aoi_agents.results.file import PLACEHOLDER, Row, filled_in
from aoi_gym import InputError, Scenario
from aoi_gym.support.errors import require_known
from aoi_gym.support.fingerprint import Fingerprint

_UNLISTED = (
    "myopic",
    "max-age",
    "random",
    "randomized",
    "csma",
    "aloha",
    "threshold-aloha",
    "age-thinning",
    "group-polling",
)
DEFAULT_AGENTS = tuple(name for name in AGENT_NAMES if name not in _UNLISTED)
_DEFAULT_ON_MODELS = ("optimal", "whittle", "lagrange", "myopic", "max-age", "rr-one", "ppo", "dqn")


@dataclass
class NamedAgent:
    """An agent as the user gave it. ``{scenario}`` in its path or label is each scenario's name.

    Attributes:
        required: Whether it was asked for by itself, so that its failure is an error.
        labelled: Whether the user chose the label.
    """

    label: str
    given: Any
    required: bool = True
    labelled: bool = False
    wrappers: Any = None
    allow_pickle: bool = False
    note: dict[str, Any] = field(default_factory=dict)  # for its rows
    _known: dict[str, tuple[Source, str | None]] = field(default_factory=dict, repr=False)

    def identified(self, scenario_name: str) -> tuple[Source, str | None]:
        """What it stands for, and the fingerprint that it had before it ever played."""
        path = os.fspath(self.given) if isinstance(self.given, str | os.PathLike) else ""
        key = scenario_name if PLACEHOLDER in path else ""
        if key not in self._known:
            given = path.replace(PLACEHOLDER, scenario_name) if key else self.given
            source, fingerprint = identify(given, self.allow_pickle), None
            if source.is_users or self.labelled:
                fingerprint = source.fingerprint().short
            if self.wrappers is not None:
                fingerprint = Fingerprint(fingerprint, self.wrappers).short
            self._known[key] = source, fingerprint
        return self._known[key]

    def name(self, scenario_name: str) -> str:
        return self.label.replace(PLACEHOLDER, scenario_name)

    def agent(self, references: References, scenario_name: str) -> Any:
        source = self.identified(scenario_name)[0]
        limits = references.solve_limits if source.found is BASELINES["optimal"] else {}
        source = source._replace(parameters=limits | source.parameters)
        return load(source, references.scenario, self.wrappers, self.allow_pickle)

    def row(self, references: References, agent: Any, scenario_name: str) -> Row:
        source, fingerprint = self.identified(scenario_name)
        row = references.row(
            self.name(scenario_name), agent, source.kind == "folder" and not self.labelled
        )
        row |= {"agent": self.label} | self.note
        return filled_in(row, scenario_name) | {"fingerprint": fingerprint}


def listed(value: Any) -> list[Any]:
    """Many things as a list, or one thing in a list."""
    is_one = isinstance(value, str | Mapping) or callable(value) or hasattr(value, "predict")
    return [value] if is_one or not isinstance(value, Iterable) else list(value)


def default_agents(scenarios: Iterable[Scenario]) -> list[str]:
    wanted = {
        x for s in scenarios for x in (_DEFAULT_ON_MODELS if s.terminal_model else DEFAULT_AGENTS)
    }
    return [name for name in AGENT_NAMES if name in wanted]


def named_agents(
    agents: Any,
    wrappers: Any = None,
    allow_pickle: bool = False,
    default: Iterable[str] = DEFAULT_AGENTS,
) -> list[NamedAgent]:
    if agents is None:
        found = [NamedAgent(name, name, required=False) for name in default]
    elif isinstance(agents, Mapping) and not is_by_terminal(agents):
        found = [x for label, given in agents.items() for x in _labelled(str(label), given)]
    else:
        found = _from_list(listed(agents))
    if not found:
        raise InputError("There are no agents. Give some, such as ['whittle', 'rr-one'].")
    own = _wrappers_by_label(found, wrappers)
    return [replace(e, wrappers=own.get(e.label), allow_pickle=allow_pickle) for e in found]


def _labelled(label: str, given: Any) -> list[NamedAgent]:
    """A list is one method's policies, each from a training seed of its own."""
    if not isinstance(given, list | tuple):
        return [NamedAgent(label, given, labelled=True)]
    if not given:
        raise InputError(f"The list for {label!r} is empty. Give a policy for each training seed.")
    return [
        NamedAgent(label, each, labelled=True, note={"member": number})
        for number, each in enumerate(given)
    ]


def _from_list(agents: list[Any]) -> list[NamedAgent]:
    found: dict[str, NamedAgent] = {}
    for given in agents:
        if not isinstance(given, str | os.PathLike):
            if not any(given is each.given for each in found.values()):
                label = _unused(
                    _usual_name(given), [*found, *(a for a in agents if type(a) is str)]
                )
                found[label] = NamedAgent(label, given)
        elif given == "all":
            for name in AGENT_NAMES:
                found.setdefault(name, NamedAgent(name, name, required=False))
        else:
            found[os.fspath(given)] = NamedAgent(os.fspath(given), given)
    return list(found.values())


def _usual_name(agent: Any) -> str:
    agent = agent["terminal_0"] if is_by_terminal(agent) else agent
    names = {kind: name for name, kind in BASELINES.items()}
    names |= {own: names[kind] for kind, own in reversed(ON_MODELS.items())}
    return names.get(type(agent)) or name_of(agent)


def _unused(name: str, taken: list[str]) -> str:
    candidates = (name, *(f"{name} ({number})" for number in range(2, len(taken) + 2)))
    return next(each for each in candidates if each not in taken)


def _wrappers_by_label(found: list[NamedAgent], wrappers: Any) -> Mapping[str, Any]:
    if wrappers is None or isinstance(wrappers, Mapping):
        require_known("agent in wrappers", wrappers or (), [each.label for each in found])
        return wrappers or {}
    users = list({each.label: 0 for each in found if _may_have_wrappers(each.given)})
    if len(users) != 1:
        raise InputError(
            f"There are wrappers, and {len(users)} agents that they could belong to"
            f"{': ' * bool(users)}{', '.join(users)}. Say whose they are, as in "
            "wrappers={'AGENT': ...} or --wrappers AGENT=stats.pkl."
        )
    return {users[0]: wrappers}


def _may_have_wrappers(given: Any) -> bool:
    if isinstance(given, str | os.PathLike) and PLACEHOLDER in os.fspath(given):
        return os.fspath(given).lower().endswith(".zip")
    return identify(given, allow_pickle=True).kind in ("zip", "code")
