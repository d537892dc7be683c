"""``Scenario``: the terminals, their traffic and their channel."""

import dataclasses
import functools
import itertools
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from aoi_gym.catalog import BUILT_IN, DEFAULT_SCENARIO, MAX_TERMINALS
from aoi_gym.description import in_words
from aoi_gym.stages import access, spending, tabular, traffic
from aoi_gym.stages.dynamics import STAGES, build_model, columns_of
from aoi_gym.stages.fields import Draft, Field, is_list
from aoi_gym.support.display import card
from aoi_gym.support.errors import (
    InputError,
    UnknownArgumentError,
    UnsupportedError,
    require_known,
    unknown,
    whole_number,
)
from aoi_gym.support.files import read_toml
from aoi_gym.terminals.model import TerminalModel
from aoi_gym.terminals.sources import as_data, models_of
from aoi_gym.terminals.stack import ModelStack, stack_of
from aoi_gym.terminals.table import USUAL_ENERGY
from aoi_gym.traces import Trace

FORMAT = 1

PerTerminal: TypeAlias = float | Sequence[float] | np.ndarray
Optional: TypeAlias = PerTerminal | Sequence[float | None] | None
ScenarioLike: TypeAlias = "Scenario | str | os.PathLike[str] | Mapping[str, Any]"

_DECLARED: dict[str, Field] = {k: x for stage in STAGES for k, x in stage.FIELDS.items()}
_PER_TERMINAL = [name for name, field in _DECLARED.items() if field.per_terminal]
_BASIC = (
    "n_terminals",
    "arrival_rate",
    "success_prob",
    "weight",
    "burst_length",
    "minislots",
    "trace",
)
FEATURES = tuple(name for name in _DECLARED if name not in _BASIC)
FEATURE_DEFAULTS = {name: _DECLARED[name].default for name in FEATURES}
FIELDS = (*_BASIC, *FEATURES)
ENV_ARGUMENTS = ("scenario", "access", "buffer", "render_mode")
_FROM_TRACE = ("n_terminals", *traffic.FIELDS)


@dataclass(frozen=True, init=False, repr=False)
class Scenario:
    """A network, checked and frozen. With no arguments it is ``cell-10``.

    A field that describes terminals takes a number or one per terminal, with ``None`` for one that
    lacks the feature, and is read back as one per terminal.

    Args:
        n_terminals: How many terminals share the channel. A list in another field also gives it.
        arrival_rate: The mean number of packets that a terminal gets in a slot.
        success_prob: The probability that a lone transmission is delivered.
        weight: How much a terminal's age counts in the cost.
        burst_length: The mean run of slots with arrivals. ``None`` is Bernoulli traffic.
        minislots: The length of a slot in mini-slots, for ``"backoff"`` access.
        trace: A log to replay: a ``Trace``, its path, or a table of its fields. It gives the
            terminals, and ``arrival_rate`` and ``burst_length`` are fitted from it.
        name: A label for tables. It takes no part in comparisons.
        channels: How many terminals may transmit in a slot, with scheduled or random access.
        period: Packets come every so many slots, give or take ``jitter``. It sets the rate.
        arrival_table: For each terminal, its probability of an arrival 1, 2, ... slots after its
            last. The last entry holds for all longer waits. It sets the rate.
        outage_length: The mean run of slots in which a terminal's channel loses everything.
        sees_channel: Whether the agent sees which channels are good in this slot.
        sees_packets: If false, the scheduler learns a packet's age only from a delivery.
        harvest_rate: The probability of a unit of energy in a slot, up to ``battery`` units.
        age_power: A terminal costs ``weight * AoI ** age_power``.
        deadline: A terminal costs ``weight`` while its AoI is above this, and else nothing.
        feedback_loss: With random or backoff access, the probability that a terminal which did not
            transmit misses a slot's outcome and wait.
        terminal_model: A ``TerminalModel`` in place of the built-in terminal, whose fields are then
            ``None``. It may also be a library model's name, such as ``"harq:error=0.5"``, or the
            path of a saved table. ``weight``, ``channels`` and the next two still apply.
        energy_price: What a unit of energy adds to a terminal's cost, outside its weight. The
            built-in terminal uses a unit for each transmission. A price of 0 only counts them.
        energy_budget: The most energy that a terminal may use in a slot, as a long-run mean. The
            env does not enforce it, but a score that exceeds it gets no rank.
    """

    n_terminals: int
    arrival_rate: tuple[float, ...]
    success_prob: tuple[float, ...]
    weight: tuple[float, ...]
    burst_length: tuple[float | None, ...] | None
    minislots: int
    trace: Trace | None
    name: str = dataclasses.field(compare=False)
    # These defaults also serve a scenario that was pickled before it had such a field.
    channels: int = 1
    period: tuple[int | None, ...] | None = None
    jitter: tuple[int | None, ...] | None = None
    arrival_table: tuple[traffic.ArrivalTable | None, ...] | None = None
    outage_length: tuple[float | None, ...] | None = None
    sees_channel: bool = False
    sees_packets: bool = True
    harvest_rate: tuple[float | None, ...] | None = None
    battery: tuple[int | None, ...] | None = None
    age_power: tuple[float | None, ...] | None = None
    deadline: tuple[int | None, ...] | None = None
    feedback_loss: float = 0.0
    terminal_model: tuple[TerminalModel, ...] | None = None
    energy_price: tuple[float | None, ...] | None = None
    energy_budget: tuple[float | None, ...] | None = None

    def __init__(
        self,
        n_terminals: int | None = None,
        arrival_rate: Optional = None,
        success_prob: PerTerminal = 1.0,
        weight: PerTerminal = 1.0,
        burst_length: Optional = None,
        minislots: int = 100,
        trace: Trace | str | os.PathLike[str] | Mapping[str, Any] | None = None,
        name: str = "custom",
        *,
        channels: int = 1,
        period: Optional = None,
        jitter: Optional = None,
        arrival_table: Sequence[Sequence[float] | None] | None = None,
        outage_length: Optional = None,
        sees_channel: bool = False,
        sees_packets: bool = True,
        harvest_rate: Optional = None,
        battery: Optional = None,
        age_power: Optional = None,
        deadline: Optional = None,
        feedback_loss: float = 0.0,
        terminal_model: Any = None,
        energy_price: Optional = None,
        energy_budget: Optional = None,
        **misspelt: Any,
    ) -> None:
        given = {key: value for key, value in locals().items() if key in FIELDS}
        for key in misspelt:
            # Envs pass on the keywords that they do not know, so a slip may be in one of theirs.
            known = FIELDS if key in ENV_ARGUMENTS else [*FIELDS, *ENV_ARGUMENTS]
            advice = unknown("argument", key, known)
            raise UnknownArgumentError(f"Got an unexpected keyword argument {key!r}. {advice}")
        if terminal_model is not None:
            given = _beside_model(given)
        if trace is not None:
            trace = Trace.of(trace)
            given |= _fitted(trace, given)
        count = _count_terminals(given)
        checked = {key: field.checked(key, given[key], count) for key, field in _DECLARED.items()}
        fields = Draft(checked | {"n_terminals": count}, given)
        for stage in STAGES if terminal_model is None else (access, spending):
            if hasattr(stage, "check"):
                stage.check(fields)
        for key in _PER_TERMINAL:
            is_set = any(each is not None for each in fields[key])
            fields[key] = tuple(fields[key]) if is_set else None
        if terminal_model is not None:
            fields["success_prob"] = None  # so that nothing can take it for the model's
        vars(self).update(fields, trace=trace, name=str(name))

    @classmethod
    def load(cls, source: "ScenarioLike | None" = None, **changes: Any) -> "Scenario":
        """A built-in scenario, or a TOML file or dict of the fields, with ``changes`` applied."""
        if source is None:
            return cls(**changes) if changes else cls.load(DEFAULT_SCENARIO)
        if isinstance(source, Scenario):
            return source.replace(**changes)
        if isinstance(source, Mapping):
            return cls.from_dict(source).replace(**changes)
        if not isinstance(source, str | os.PathLike):
            raise InputError(f"scenario is {source!r}. Give a Scenario, a name or a TOML file.")
        path = Path(source)
        if isinstance(source, str) and source.lower() in BUILT_IN:
            return cls(**BUILT_IN[source.lower()], name=source.lower()).replace(**changes)
        if not (path.is_file() or path.suffix or len(path.parts) > 1):
            raise unknown("scenario", str(source), BUILT_IN)
        table = read_toml(path, "scenario file")
        try:
            scenario = cls.from_dict({"name": path.stem, **table}, folder=path.parent)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        return scenario.replace(**changes)

    @classmethod
    def from_dict(cls, table: Mapping[str, Any], folder: Path = Path()) -> "Scenario":
        """The inverse of ``to_dict``. The path of a trace or a table is taken from ``folder``."""
        fields = dict(table)
        version = fields.pop("format", FORMAT)
        if version not in (FORMAT, str(FORMAT)):
            fix = "Upgrade it." if str(version).isdecimal() else f"Write format = {FORMAT}."
            raise InputError(f"format is {version!r}, but this aoi-gym reads {FORMAT}. {fix}")
        require_known("scenario field", fields, [*FIELDS, "name"])
        if not fields.keys() & set(FIELDS):
            raise InputError("No field is set. Give at least n_terminals and arrival_rate.")
        if fields.get("trace") is not None:
            fields["trace"] = Trace.of(fields["trace"], folder)
        if fields.get("terminal_model") is not None:
            fields["terminal_model"] = models_of(fields["terminal_model"], folder)
        return cls(**zeros_as_none(fields))

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain data, with one number where all terminals agree."""
        fields = self._given() | {"name": self.name}
        if self.terminal_model:
            return fields | {"terminal_model": as_data(fields["terminal_model"])}
        return fields | {"trace": self.trace.to_dict() if self.trace else None}

    def replace(self, **changes: Any) -> "Scenario":
        """A copy with some fields changed. A value that all terminals share fits any number."""
        if not changes:
            return self
        fields = self._given()
        if changes.get("trace") is not None:
            fields = {key: value for key, value in fields.items() if key not in _FROM_TRACE}
        if "period" in changes:
            fields = traffic.inherited(fields, changes["period"])
        changed = Scenario(**{"name": f"{self.name} (changed)", **fields, **changes})
        return self if changed == self and "name" not in changes else changed

    def _given(self) -> dict[str, Any]:
        fields = {key: getattr(self, key) for key in (*_BASIC, *self.features)}
        if self.terminal_model:
            fields = {key: value for key, value in fields.items() if key in tabular.FIELDS_BESIDE}
        for key in fields.keys() & _PER_TERMINAL:
            if values := fields[key]:
                is_shared = key != "arrival_table" and len(set(values)) == 1
                fields[key] = values[0] if is_shared else list(values)
        return {k: value for k, value in fields.items() if not (self.trace and k in _FROM_TRACE)}

    def __repr__(self) -> str:
        return f"Scenario({', '.join(f'{k}={value!r}' for k, value in self._given().items())})"

    def describe(self) -> str:
        """In words, such as ``10 terminals, rate 0.3, bursts of 5``."""
        fields: dict[str, Any] = {"n_terminals": self.n_terminals} | self.to_dict()
        if self.trace:
            fields["trace"] |= self.trace.slots_described()
        return in_words(fields)

    def _repr_html_(self) -> str:
        rows = {"Network": self.describe()}
        if not self.terminal_model:
            rows["Load"] = f"{sum(self.arrival_rate):.3g} packets a slot, in all"
        return card(
            f"Scenario {self.name}", rows | {"Each terminal shows": ", ".join(self.columns())}
        )

    @property
    def is_built_in(self) -> bool:
        return self.name in BUILT_IN and self == Scenario.load(self.name)

    @property
    def model_stack(self) -> ModelStack:
        """Its terminal models, side by side. Only a scenario that has some may ask."""
        assert self.terminal_model is not None
        return stack_of(self.terminal_model)

    @property
    def features(self) -> tuple[str, ...]:
        """The fields beyond the paper's model, with losses, weights and bursts, that are set."""
        are_set = (key for key, off in FEATURE_DEFAULTS.items() if getattr(self, key) != off)
        return tuple(key for key in are_set if not (self.trace and key in _FROM_TRACE))

    def require_only(self, handled: Iterable[str], who: str, advice: str) -> None:
        """Refuse the features that ``who`` does not handle, so that it gives no wrong answer."""
        if others := [name for name in self.features if name not in handled]:
            raise UnsupportedError(
                f"{who} does not handle {', '.join(others)}, which {self.name} has. {advice}"
            )

    @property
    def is_linear(self) -> bool:
        """Whether the cost is the weighted AoI itself."""
        has_price = any(self.energy_price or ())
        return not (self.age_power or self.deadline or self.terminal_model or has_price)

    @property
    def n_actions(self) -> int:
        """The most actions that a terminal has, with idling."""
        return self.model_stack.n_actions if self.terminal_model else 2

    @property
    def counts_energy(self) -> bool:
        """Whether envs and scores report energy: it has a price, a budget, or a model's own."""
        models = self.model_stack.models if self.terminal_model else []
        has_own = any(model.energy != USUAL_ENERGY for model in models)
        return bool(self.energy_price or self.energy_budget or has_own)

    @property
    def has_long_memory(self) -> bool:
        """Whether the probability of an arrival depends on more than the last slot."""
        return bool(self.period) or any(len(each or ()) > 2 for each in self.arrival_table or ())

    def with_perfect_feedback(self) -> "Scenario":
        """All that a central scheduler, its optimum and its bounds depend on."""
        return self.replace(feedback_loss=0, name=self.name) if self.feedback_loss else self

    def columns(self, buffer: bool = True, access: str = "scheduled") -> tuple[str, ...]:
        """The names of the numbers that each terminal has in the observation."""
        if self.terminal_model:
            return self.model_stack.columns
        return tuple(each.name for each in columns_of(build_model(self, access, buffer, 0)))

    def arrival_tables(self) -> list[traffic.ArrivalTable]:
        """Each terminal's probability of an arrival 1, 2, ... slots after its last, and on."""
        absent = [None] * self.n_terminals
        own = zip(*(getattr(self, key) or absent for key in traffic.FIELDS), strict=True)
        return list(itertools.starmap(functools.cache(traffic.arrival_table), own))

    def arrival_chances(self) -> tuple[np.ndarray, np.ndarray]:
        """Each terminal's probability of an arrival after an arrival, and after a quiet slot.

        Where it has a longer memory, the second is a mean over all quiet slots.
        """
        if self.trace and self.arrival_table:
            return Scenario(
                None, self.arrival_rate, burst_length=self.burst_length
            ).arrival_chances()
        pairs = [
            (table[0], table[-1] if len(table) <= 2 else rate * (1 - table[0]) / (1 - rate))
            for table, rate in zip(self.arrival_tables(), self.arrival_rate, strict=True)
        ]
        after_arrival, after_quiet = np.array(pairs).T.copy()
        return after_arrival, after_quiet


def zeros_as_none(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Files and flags have no ``None``, so there a 0 marks a terminal that lacks a feature."""

    def plain(key: str, value: Any) -> Any:
        if not ((field := _DECLARED.get(key)) and field.is_optional and field.zero_is_none):
            return value
        if isinstance(value, list | tuple):
            return [None if each == 0 and each is not False else each for each in value]
        return None if key != "arrival_rate" and value == 0 and value is not False else value

    return {key: plain(key, value) for key, value in fields.items()}


def _beside_model(given: dict[str, Any]) -> dict[str, Any]:
    """Refuse the built-in terminal's fields, and find the models that are named."""
    usual = {key: field.default for key, field in _DECLARED.items()}
    for key, value in given.items():
        is_unset = value is None or (not is_list(value) and value == usual.get(key))
        if not (is_unset or key in tabular.FIELDS_BESIDE):
            raise InputError(
                f"{key} is a field of the built-in terminal, which terminal_model replaces. Leave "
                "it out, along with any scenario that sets it, and put it in the model."
            )
    return given | {"success_prob": 1.0, "terminal_model": models_of(given["terminal_model"])}


def _count_terminals(given: dict[str, Any]) -> int:
    lengths = {key: len(given[key]) for key in _PER_TERMINAL if is_list(given[key])}
    counts = set(lengths.values())
    claims = [f"{key} has {length} values" for key, length in lengths.items()]
    if given["n_terminals"] is not None:
        counts.add(whole_number("n_terminals", given["n_terminals"], 1, MAX_TERMINALS))
        claims.insert(0, f"n_terminals is {given['n_terminals']}")
    if len(counts) > 1:
        raise InputError(
            f"The lengths differ: {', '.join(claims)}. Give one number, or one per terminal."
        )
    count = counts.pop() if counts else BUILT_IN[DEFAULT_SCENARIO]["n_terminals"]
    if not 1 <= count <= MAX_TERMINALS:
        raise InputError(f"{claims[0]}. Give one per terminal, from 1 to {MAX_TERMINALS:,}.")
    return count


def _fitted(trace: Trace, given: dict[str, Any]) -> dict[str, Any]:
    rates, lengths = trace.fit()
    fitted = {"n_terminals": len(rates), "arrival_rate": rates, "burst_length": lengths}
    fitted["arrival_table"] = trace.arrival_tables()
    for key, value in (dict.fromkeys(_FROM_TRACE) | fitted).items():
        # The fitted values themselves come back through dataclasses.replace.
        if given[key] is not None and _as_tuples(given[key]) != value:
            raise InputError(f"{key} is fitted from the trace {trace.path}. Leave it out.")
    return fitted


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if is_list(value) else value
