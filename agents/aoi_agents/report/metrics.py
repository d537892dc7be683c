"""What a figure or a table can show, and what it is called there."""

from collections.abc import Sequence

from aoi_agents.results.entry import Entry, measure_of
from aoi_gym import InputError

METRICS = {
    "mean_cost": "Mean cost",
    "mean_aoi": "Mean AoI (slots)",
    "gap": "Mean {measure} above the {references} (%)",
    "above_whittle": "Mean {measure} above whittle (%)",
    "peak_aoi": "Mean peak AoI (slots)",
    "p99_aoi": "99th percentile of the AoI (slots)",
    "delivery_rate": "Share of slots that deliver news",
    "collision_rate": "Share of slots with a collision",
    "waiting_rate": "Share of slots lost to waiting",
    "mean_energy": "Mean energy (units per slot and terminal)",
}
PERCENTAGES = ("above_whittle", "gap")  # The first has the narrower intervals.
_FIELDS = {
    "n_terminals": "Number of terminals",
    "arrival_rate": "Arrival rate (packets per slot and terminal)",
    "success_prob": "Probability that a transmission is delivered",
    "burst_length": "Burst length (slots)",
    "minislots": "Mini-slots in a slot",
    "channels": "Number of channels",
    "harvest_rate": "Harvest rate (units per slot)",
    "battery": "Battery (units)",
    **{key: f"{key.capitalize()} (slots)" for key in ("period", "jitter", "deadline")},
    "outage_length": "Outage length (slots)",
    "feedback_loss": "Probability of missing a slot's feedback",
    "age_power": "Power of the AoI in the cost",
    "energy_price": "Price of a unit of energy",
    "energy_budget": "Energy budget (units per slot and terminal)",
}


def field_label(field: str) -> str:
    return _FIELDS.get(field, field)


def metric_label(metric: str, entries: Sequence[Entry]) -> str:
    measure, references = measure_of(entries), {entry.rows[0]["gap_to"] for entry in entries}
    wording = METRICS["mean_aoi" if (metric, measure) == ("mean_cost", "AoI") else metric]
    return wording.format(measure=measure, references=" or ".join(sorted(map(str, references))))


def relative_metric(entries: Sequence[Entry]) -> str:
    """Return the metric that shows their differences best, of those that all have."""
    for metric in PERCENTAGES:
        if all(entry.mean(metric) is not None for entry in entries if not entry.over_budget):
            return metric
    return "mean_cost"


def require_measured(metric: str, entries: Sequence[Entry]) -> None:
    if all(entry.mean(metric) is None for entry in entries):
        known = [name for name in METRICS if any(e.mean(name) is not None for e in entries)]
        raise InputError(f"These results have no {metric}. Choose one of {', '.join(known)}.")
