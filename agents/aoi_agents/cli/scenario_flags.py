"""The scenario's fields as flags."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from aoi_agents.cli.log_flags import LogFlags
from aoi_agents.learning.runs import RECORD, Run
from aoi_agents.loading.sources import IMPORT_PATH, imported
from aoi_agents.mdp.fitted import without_trace
from aoi_gym import InputError, Scenario
from aoi_gym.description import slots_in_words
from aoi_gym.scenario import FIELDS, zeros_as_none
from aoi_gym.terminals.recipes import LIBRARY


@dataclass(frozen=True)
class ScenarioFlags:
    """Change --scenario, or describe a scenario, which then has the defaults below.

    A list has one number, or one per terminal, where 0 marks one that lacks the feature.
    """

    n_terminals: int | None = None
    """How many terminals share the channel."""
    arrival_rate: tuple[float, ...] = ()
    """Packets per slot, above 0 and at most 1."""
    success_prob: tuple[float, ...] = ()
    """The probability that a lone transmission is delivered."""
    weight: tuple[float, ...] = ()
    """How much a terminal's age counts."""
    burst_length: tuple[float, ...] = ()
    """The mean run of slots with arrivals, for on/off traffic."""
    minislots: int | None = None
    """Mini-slots in a slot, for backoff access."""
    channels: int | None = None
    """How many terminals may transmit in a slot."""
    period: tuple[int, ...] = ()
    """The slots between packets, for periodic traffic. It sets the rate."""
    jitter: tuple[int, ...] = ()
    """How many slots sooner or later than its period a packet may come."""
    outage_length: tuple[float, ...] = ()
    """The mean run of slots in which a terminal's channel loses everything."""
    sees_channel: bool | None = None
    """Whether the agent sees which channels are good in this slot."""
    sees_packets: bool | None = None
    """Whether the scheduler sees the packets. If not, it learns of them by polling."""
    harvest_rate: tuple[float, ...] = ()
    """The probability that a terminal gains a unit of energy in a slot."""
    battery: tuple[int, ...] = ()
    """How many units it can keep. A transmission uses one."""
    age_power: tuple[float, ...] = ()
    """The cost is the AoI to this power."""
    deadline: tuple[int, ...] = ()
    """The cost is 1 while the AoI is above this, and else 0."""
    feedback_loss: float | None = None
    """The probability that a contending terminal which did not send misses a slot's feedback."""
    terminal_model: tuple[str, ...] = ()
    """In place of the built-in terminal: a library model, as harq:error=0.5, a saved table's .npz
    file, or module:name of a TerminalModel of your own."""
    energy_price: tuple[float, ...] = ()
    """What a unit of energy adds to a terminal's cost. A price of 0 only counts the energy."""
    energy_budget: tuple[float, ...] = ()
    """The most energy that a terminal may use in a slot, as a long-run mean; inf for no limit."""
    trace: str | None = None
    """A log to replay, with a time and a terminal's name for each packet."""
    fitted: bool | None = None
    """Take the traffic model that is fitted to the log, in place of replaying it."""
    log: LogFlags = dataclasses.field(default_factory=LogFlags)

    @property
    def given(self) -> dict[str, Any]:
        own = {k: x for k, x in vars(self).items() if k != "log" and x not in (None, ())}
        return own | self.log.given

    def applied_to(self, source: str | None) -> Scenario:
        """A built-in scenario, a TOML file or a run's record, with these flags."""
        base = None if source is None else _load(source)
        fields = {
            key: value[0] if isinstance(value, tuple) and len(value) == 1 else value
            for key, value in self.given.items()
            if key in FIELDS
        }
        if self.terminal_model:
            models = [model for word in self.terminal_model for model in _models(word)]
            fields["terminal_model"] = models[0] if len(models) == 1 else models
        options = {
            key: value for key, value in self.given.items() if key not in (*FIELDS, "fitted")
        }
        if self.trace:
            fields["trace"] = {"path": self.trace} | options
            fields["name"] = Path(self.trace).stem
        elif options and base and base.trace:
            slots = ("load", "slot_length") if options.keys() & {"load", "slot_length"} else ()
            kept = {k: x for k, x in base.trace.to_dict().items() if k not in slots}
            fields["trace"] = kept | options
        elif options:
            flag = next(iter(options)).replace("_", "-")
            raise InputError(f"--{flag} is about a log, but there is none. Add --trace FILE.")
        scenario = Scenario.load(base, **zeros_as_none(fields))
        return _fitted_to(scenario) if self.fitted else scenario


def _models(word: str) -> list[Any]:
    """A name in a module may stand for a list, with a model for each terminal."""
    match = IMPORT_PATH.fullmatch(word)
    found = imported(*match.groups()) if match and match[1] not in LIBRARY else word
    return list(found) if isinstance(found, list | tuple) else [found]


def _fitted_to(scenario: Scenario) -> Scenario:
    if not (trace := scenario.trace):
        raise InputError("--fitted is about a log, but there is none. Add --trace FILE.")
    slots = slots_in_words(trace.span, trace.slot_seconds)
    return without_trace(scenario).replace(name=f"{scenario.name}, fitted to {slots}")


def _load(source: str) -> Scenario:
    path = Path(source)
    if path.name != RECORD:
        return Scenario.load(source)
    if (scenario := Run.read(path.parent).load_scenario(path.parent)) is None:
        raise InputError(f"{path} is a generalist's, which has no scenario. Give another.")
    return scenario
