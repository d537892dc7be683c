"""The run folder's record, ``run.json``. Reading it needs no torch."""

import dataclasses
import hashlib
import json
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from aoi_agents.mdp.terminal import ENERGY_FIELDS
from aoi_agents.support.records import read_record, write_record
from aoi_gym import InputError, Scenario
from aoi_gym.scenario import FEATURES
from aoi_gym.stages.access import ACCESS_MODES
from aoi_gym.support.errors import UnsupportedError
from aoi_gym.traces.log import read_log
from aoi_gym.traces.options import LogOptions

FORMAT = 3  # In 1 every network had version 1 of the inputs. Before 3 none had a terminal model.
LATEST_INPUTS = 2  # the version of the inputs that a new scheduler is trained with
MODEL_INPUTS = 3  # and that for terminal models
ATTEMPT_INPUTS = 4  # and that for random access, where version 1 had only the ages
RECORD = "run.json"
POLICY = "policy.safetensors"
CHECKPOINT = "checkpoint.safetensors"
ARCHIVE = "model.zip"
LOG_COPY = "trace.csv"
MULTIPLIERS = "multipliers"  # of the energy budgets, which are stored among the weights
ALGORITHMS = ("ppo", "dqn")
POLICIES = ("terminal", "mlp", "contend")
MAX_WIDTH = 4096
TRAFFIC_FEATURES = ("period", "jitter", "arrival_table")  # which a policy learns as one
# What a policy cannot do without once it was trained with it, since its observation changes.
_SEEN_FEATURES = ("sees_packets", "sees_channel", "battery", "terminal_model")
_IF_ABSENT: dict[str, Any] = {"log_sha256": None, "inputs": 1, "log_reader": 1}


def log_hash(folder: Path) -> str | None:
    """Hash the run's log. Where its copy is gone, only the weights tell one run from another."""
    for name in (LOG_COPY, POLICY):
        if (folder / name).is_file():
            with (folder / name).open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None


def _as_it_was_read(trace: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Version 1 of the reader asked no questions, and took a column such as timeMs for seconds."""
    trace = trace | {"as_read": True}
    if "slot_length" in trace and "time_unit" not in trace:
        options = LogOptions(**trace | {"path": folder / trace["path"]})
        with warnings.catch_warnings(action="ignore"):  # They come again with the whole log.
            log = read_log(options)
        if log.layout.has_unit_as_an_ending and not log.times.is_dated:
            trace["time_unit"] = "s"
    return trace


@dataclass
class Run:
    """How a policy was, or is being, trained.

    Attributes:
        scenario: ``Scenario.to_dict()``, or ``None`` for randomly drawn scenarios.
        steps: The env steps done. The number planned is among the hyperparameters.
        curve: The periodic evaluations: steps, seconds, the true mean AoI, and its percentage
            above whittle's on the same traffic, with intervals. With terminal models they have the
            mean cost instead, and lagrange's on the same traffic. One that drifted says so.
        log_sha256: The hash of the log, if it trained on one. Every run calls its log by one name.
        inputs: The version of the network's inputs.
        log_reader: The version of the rules by which its log was read.
    """

    algo: str
    policy: str
    access: str
    buffer: bool
    scenario: dict[str, Any] | None
    terminals: int
    seed: int
    hyperparameters: dict[str, Any]
    command: str
    versions: dict[str, str]
    steps: int = 0
    seconds: float = 0.0
    finished: bool = False
    curve: list[dict[str, float]] = field(default_factory=list)
    log_sha256: str | None = None
    inputs: int = 1
    log_reader: int = 1

    @classmethod
    def read(cls, folder: Path) -> "Run":
        path = folder / RECORD
        if not path.is_file():
            raise InputError(f"{folder} has no {RECORD}. Give a folder that training wrote.")
        record: dict[str, Any] = _IF_ABSENT | read_record(path, FORMAT)
        try:
            run = cls(**{each.name: record[each.name] for each in dataclasses.fields(cls)})
            width = run.hyperparameters["width"]
            known = run.algo in ALGORITHMS and run.policy in POLICIES and run.access in ACCESS_MODES
            if (
                known
                and run.inputs in range(1, ATTEMPT_INPUTS + 1)
                and isinstance(width, int)
                and 1 <= width <= MAX_WIDTH
            ):
                if run.scenario and run.scenario.get("trace") and not run.log_sha256:
                    run.log_sha256 = log_hash(folder)
                    if "slot_length" in run.scenario["trace"]:  # when numbers were all seconds
                        run.scenario["trace"].setdefault("time_unit", "s")
                return run
            cause = "its algo, policy, access, inputs or width is not one that training writes"
        except (AttributeError, KeyError, TypeError) as error:
            cause = f"{error} is missing or wrong"
        raise InputError(f"{path} is damaged: {cause}. Restore it, or train again.")

    def write(self, folder: Path) -> None:
        write_record(folder / RECORD, FORMAT, dataclasses.asdict(self))

    def load_scenario(self, folder: Path) -> Scenario | None:
        if not (fields := self.scenario):
            return None
        if fields.get("trace") and self.log_reader == 1:
            fields = fields | {"trace": _as_it_was_read(fields["trace"], folder)}
        return Scenario.from_dict(fields, folder)

    @property
    def handles(self) -> tuple[str, ...]:
        """The features that it has met in training. Any policy can be tried with lost feedback."""
        fields = {*(self.scenario or ()), "feedback_loss"}
        has_traffic = bool((self.scenario or {}).get("trace") or set(TRAFFIC_FEATURES) & fields)
        return tuple(k for k in FEATURES if (has_traffic if k in TRAFFIC_FEATURES else k in fields))

    @property
    def _has_energy_fields(self) -> bool:
        return any(key in self.handles for key in ENERGY_FIELDS)

    def require_fit(self, scenario: Scenario) -> None:
        advice = "It was trained without that. Train one for this scenario, or use lagrange."
        scenario.require_only(self.handles, "This policy", advice)
        if lacking := [
            k for k in _SEEN_FEATURES if k in self.handles and k not in scenario.features
        ]:
            raise UnsupportedError(
                f"This policy was trained with {', '.join(lacking)}, which {scenario.name} does "
                "not set. Train one for this scenario, or use lagrange."
            )
        if self._has_energy_fields and not scenario.counts_energy:
            raise UnsupportedError(
                f"This policy was trained to save energy, which {scenario.name} does not count. "
                "Train one for this scenario, or use lagrange."
            )
        own = scenario.terminal_model and Scenario.from_dict(self.scenario or {})
        if own and own.model_stack.models != scenario.model_stack.models:
            raise UnsupportedError(
                f"This policy was trained on other terminal models than {scenario.name}'s. Train "
                "one for this scenario, or use lagrange."
            )
        if self.policy != "mlp":
            return
        if self.terminals != scenario.n_terminals:
            raise UnsupportedError(
                f"This MLP policy was trained for {self.terminals} terminals and cannot serve "
                f"{scenario.n_terminals}. Train one for this scenario, or use --policy terminal."
            )
        fields = self.scenario or {}
        has_outages = bool(scenario.outage_length) == ("outage_length" in fields)
        if fields.get("channels", 1) != scenario.channels or not has_outages:
            raise UnsupportedError(
                f"This MLP policy was trained for other channels than {scenario.name}'s. Train one "
                "for this scenario, or use --policy terminal."
            )

    @property
    def leaves_out_energy(self) -> bool:
        """Whether its network's scores are values before any charge for the action's energy."""
        return self.has_terminal_scheduler and self.algo == "dqn"

    @property
    def remembers_attempts(self) -> bool:
        """Whether it is a policy for random access whose terminals see their own past attempts."""
        return self.inputs == ATTEMPT_INPUTS

    @property
    def has_terminal_scheduler(self) -> bool:
        return (self.policy, self.access) == ("terminal", "scheduled")

    @property
    def label(self) -> str:
        """Such as ``ppo``, ``dqn-mlp``, ``ppo-backoff`` or ``ppo-contend``."""
        parts = [self.algo, self.policy, *[self.access] * (self.policy != "contend")]
        return "-".join(part for part in parts if part not in ("terminal", "scheduled"))

    @property
    def recipe(self) -> str:
        """Equal for runs that differ only in their seed."""
        settings: list[Any] = [self.label, self.buffer, self.scenario, self.hyperparameters]
        settings += [self.log_sha256] * bool(self.log_sha256) + [self.inputs] * (self.inputs > 1)
        return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:8]
