"""``Score``: what an evaluation measured."""

import math
from dataclasses import dataclass, field

import numpy as np

from aoi_agents.support.estimates import Estimate, estimate, percent_of
from aoi_gym import InputError, Scenario
from aoi_gym.description import slots_in_words
from aoi_gym.support.display import card

PLAIN, CONTROLLED = "plain", "control variates"  # the estimators


def _in_the_open(scenario: Scenario) -> Scenario:
    """Return it with packets seen and feedback heard, which changes no arrival and no loss."""
    return scenario.replace(sees_packets=True, feedback_loss=0)


@dataclass(frozen=True)
class Score:
    """Ages are in slots, and rates are shares of the scored slots of all channels.

    Attributes:
        mean_aoi: The mean of ``weight * AoI`` over terminals and slots.
        ci95: The half-width of its 95% interval; if ``drifting``, at least the size of the drift.
        drifting: Whether the cost was still changing, so that it may have no long-run mean.
        peak_aoi: The mean of the AoI in the slot before a delivery lowers it; NaN if none did.
        p99_aoi: The 99th percentile of AoI over terminals and slots.
        delivery_rate: Slots that delivered something new.
        collision_rate: Slots with a collision.
        loss_rate: Slots in which the channel lost a lone transmission.
        waiting_rate: Slots without a frame although some terminal had something new.
        slots: The slots scored, over all replications.
        warmup: The slots that each replication played first, unscored.
        replications: Each replication's ``mean_aoi``.
        terminal_aoi: Each terminal's mean AoI. Like the peak and the percentile it is unweighted.
        distribution: Pairs of an age and the share of terminal-slots with at least that AoI.
        stagger: The longest of the random waits between the warm-up and a replication's slots.
        starved: The terminals that the agent left unserved. Any without a deadline makes it
            ``drifting``.
        mean_cost, cost_ci95, cost_replications: The same three of the scenario's cost, by which
            agents are ranked. For the paper's terminal it is the AoI.
        estimator: ``"control variates"`` if those narrowed the means and intervals above, and
            ``"plain"`` if these are the means of what was charged.
        plain_replications: Each replication's mean of the cost that was charged.
        unseen_ci95: The part of ``cost_ci95`` that the replications' spread does not show, because
            they moved together or rare waits matter. The two parts add in quadrature.
        slot_seconds: On a log, the length of a slot, unless its times were slot numbers.
        capped: The fields of a terminal model whose caps distort this score, each with its largest
            share of a model's slots or cost.
        terminal_energy: Each terminal's mean energy in a slot, if the scenario ``counts_energy``.
        mean_energy, energy_ci95: The mean of those over the terminals, and its half-width.
        unpriced_cost, unpriced_ci95: The mean cost without the energy's price, and its half-width.
        over_budget: Whether a terminal exceeded its budget by over 0.5%, and beyond doubt.

    With terminal models ``loss_rate`` and ``waiting_rate`` are NaN, and so is all that concerns the
    AoI unless every model has a field ``aoi``.
    """

    mean_aoi: float
    ci95: float
    drifting: bool
    peak_aoi: float
    p99_aoi: float
    delivery_rate: float
    collision_rate: float
    loss_rate: float
    waiting_rate: float
    slots: int
    warmup: int
    seed: int
    replications: tuple[float, ...] = field(repr=False)
    terminal_aoi: tuple[float, ...] = field(repr=False)
    distribution: tuple[tuple[float, float], ...] = field(repr=False)
    scenario: Scenario = field(repr=False)
    stagger: int = field(default=0, repr=False)
    starved: tuple[int, ...] = ()
    mean_cost: float = math.nan
    cost_ci95: float = math.nan
    cost_replications: tuple[float, ...] = field(default=(), repr=False)
    estimator: str = PLAIN
    plain_replications: tuple[float, ...] = field(default=(), repr=False)
    unseen_ci95: float = field(default=0.0, repr=False)
    slot_seconds: float | None = None
    capped: dict[str, float] = field(default_factory=dict, hash=False)
    terminal_energy: tuple[float, ...] = field(default=(), repr=False)
    mean_energy: float = field(default=math.nan, repr=False, compare=False)
    energy_ci95: float = field(default=math.nan, repr=False, compare=False)
    unpriced_cost: float = field(default=math.nan, repr=False, compare=False)
    unpriced_ci95: float = field(default=math.nan, repr=False, compare=False)
    over_budget: bool = False

    def __post_init__(self) -> None:
        if not self.cost_replications:  # as the cost is linear
            same = {"mean_cost": self.mean_aoi, "cost_ci95": self.ci95}
            vars(self).update(same, cost_replications=self.replications)

    def _repr_html_(self) -> str:
        def interval(mean: float, width: float) -> str:
            return f"{mean:.5g} ± {width:.2g}" + " (still drifting)" * self.drifting

        rows = {"Mean AoI (slots)": interval(self.mean_aoi, self.ci95)}
        if not self.scenario.is_linear:
            rows["Mean cost"] = interval(self.mean_cost, self.cost_ci95)
        shares = (self.delivery_rate, self.collision_rate, self.loss_rate, self.waiting_rate)
        rows |= {
            "Peak AoI, 99th percentile": f"{self.peak_aoi:.4g}, {self.p99_aoi:g}",
            "Slots": "{:.1%} deliver, {:.1%} collide, {:.1%} are lost, {:.1%} wait".format(*shares),
            "Measured": f"{self.slots:,} slots with seed {self.seed}; ± is a 95% interval",
        }
        if self.scenario.terminal_model:
            rows = {key: text for key, text in rows.items() if "nan" not in text}
        if self.terminal_energy:
            used = f"{self.mean_energy:.4g} ± {self.energy_ci95:.2g}"
            rows["Mean energy in a slot"] = used + " (over budget)" * self.over_budget
        if self.capped:
            rows["Distorted by the cap on"] = ", ".join(self.capped)
        if trace := self.scenario.trace:
            rows["The log"] = slots_in_words(trace.span, trace.slot_seconds)
        return card(f"Score on {self.scenario.name}", rows)

    def minus(self, other: "Score") -> Estimate:
        """This mean cost less another agent's, paired replication by replication.

        Where the estimators differ, the plain means of both are paired.
        """
        for name in ("scenario", "seed", "slots", "warmup", "stagger"):
            ours, theirs = getattr(self, name), getattr(other, name)
            if ours != theirs and (
                name != "scenario" or _in_the_open(ours) != _in_the_open(theirs)
            ):
                raise InputError(
                    f"The scores differ in {name}, so they did not see the same traffic. "
                    "Evaluate both with the same arguments."
                )
        if len(self.replications) != len(other.replications):
            raise InputError("The scores differ in replications. Evaluate both with one number.")
        difference = self.mean_cost - other.mean_cost
        differences = np.subtract(self.cost_replications, other.cost_replications)
        if self.estimator != other.estimator:
            mine, theirs = (
                each.plain_replications or each.cost_replications for each in (self, other)
            )
            differences = np.subtract(mine, theirs)
            difference = float(differences.mean())
        drifts = [score.cost_ci95 for score in (self, other) if score.drifting]
        width = math.hypot(estimate(differences).ci95, self.unseen_ci95, other.unseen_ci95)
        return Estimate(difference, max([width, *drifts]))

    def percent_above(self, other: "Score") -> Estimate:
        """The same difference, as a percentage of the other's mean cost; NaN if that is 0."""
        return percent_of(self.minus(other), other.mean_cost)
