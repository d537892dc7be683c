"""A scenario in words, from the fields that ``Scenario.to_dict`` gives."""

from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from aoi_gym.terminals.sources import in_short

# Each field's phrase, and the value at which it goes without saying.
_PHRASES = {
    "arrival_rate": ("rate {}", None),
    "burst_length": ("bursts of {}", None),
    "period": ("period {}", None),
    "jitter": ("jitter {}", None),
    "channels": ("{} channels", 1),
    "success_prob": ("success {}", 1),
    "outage_length": ("outages of {}", None),
    "weight": ("weight {}", 1),
    "harvest_rate": ("harvest {}", None),
    "battery": ("battery {}", None),
    "age_power": ("AoI to the power {}", None),
    "deadline": ("deadline {}", None),
    "minislots": ("{} mini-slots", 100),
    "feedback_loss": ("feedback loss {}", 0),
    "energy_price": ("energy price {}", None),
    "energy_budget": ("energy budget {}", None),
}


def _span(value: Any) -> str:
    values = value if isinstance(value, list) else [value]
    distinct = [f"{each:.4g}" for each in sorted(set(values) - {None})]
    span = " or ".join(distinct) if len(distinct) < 3 else f"{distinct[0]} to {distinct[-1]}"
    return span + " for some" * (None in values)


def slots_in_words(count: int, seconds: float | None) -> str:
    """Such as ``3,000 slots of 36 s``. Without ``seconds``, a log's times were slot numbers."""
    length = f"of {seconds:g} s" if seconds else "as numbered in the log"
    return f"{count:,} slot{'s' * (count != 1)} {length}"


def in_words(fields: Mapping[str, Any]) -> str:
    """Such as ``10 terminals, rate 0.3, bursts of 5``."""
    count = fields.get("n_terminals")
    parts = [f"{count:,} terminal{'s' * (count != 1)}"] if count else []
    if trace := fields.get("trace"):
        parts.append(f"replaying {PurePath(trace['path']).name}")
        parts += [slots_in_words(trace["span"], trace["slot_seconds"])] if "span" in trace else []
    if models := fields.get("terminal_model"):
        names = list(dict.fromkeys(in_short(models)))
        parts.append(" and ".join(names) if len(names) < 4 else f"{len(names):,} different models")
    for name, (phrase, usual) in _PHRASES.items():
        if fields.get(name) not in (None, usual):
            parts.append(phrase.format(_span(fields[name])))
    said = {
        "gaps from a table": fields.get("arrival_table"),
        "channel seen": fields.get("sees_channel"),
        "packets hidden": not fields.get("sees_packets", True),
    }
    return ", ".join([*parts, *(phrase for phrase, holds in said.items() if holds)])
