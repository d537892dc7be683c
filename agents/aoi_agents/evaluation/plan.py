"""``Plan``: which slots of which episodes an evaluation scores. The agent has no say in it.

An episode starts with every AoI at 1, so its first slots cost too little. Each replication
therefore discards a *warm-up*, measured in *timescales*: the slots that the slowest terminal waits.

Under a cyclic policy, such as round robin with unequal weights, a stretch of slots costs more or
less according to where in the cycle it begins. Replications that all began together would share
that error, and their interval would not show it. So each waits a random *stagger* after the
warm-up. It is a sum of two uniform draws, which leaves a bias of order (cycle / stagger)^2.
"""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from aoi_agents.mdp.battery_mixing import battery_settling
from aoi_agents.mdp.fitted import design_model
from aoi_agents.mdp.time_scales import SETTLING, budget_settling, timescale
from aoi_agents.mdp.visits import model_settling
from aoi_gym import InputError, Scenario
from aoi_gym.support.errors import UnsupportedError, whole_number
from aoi_gym.support.rng import spread_seed

DEFAULT_SLOTS = 1_000_000
REPLICATIONS = 128  # Student's factor is then within 1% of the normal one, and batches vectorize.
MAX_WORK = 10**14  # terminal-slots: about a day
_FEW_REPLICATIONS, _MANY_TERMINALS = 32, 200  # whose warm-ups would be most of the work
# These are in timescales.
_STAGGER = 8  # several cycles of any fair policy
_SHORTEST_STRETCH = 3  # of a short log


@dataclass(frozen=True)
class Plan:
    """Replication i scores ``lengths[i]`` slots from slot ``begins[i]`` of its episode."""

    scenario: Scenario
    seed: int
    warmup: int
    stagger: int  # the longest wait after the warm-up
    begins: np.ndarray
    lengths: np.ndarray

    @property
    def first_seed(self) -> int:
        """Replication i's episode has the seed ``first_seed + i``."""
        return spread_seed(self.seed, "evaluation")

    @property
    def slots(self) -> int:
        return int(self.lengths.sum())

    def places_in_trace(self, span: int) -> list[int]:
        """Return where each episode starts, so that the scored stretches lie apart, all over the
        log.
        """
        spacing = (span - self.slots) // len(self.lengths)
        scored_from = self.first_seed % span + np.cumsum(self.lengths + spacing) - self.lengths
        return ((scored_from - self.begins) % span).tolist()


def checked_run(slots: Any, seed: Any, warmup: Any) -> tuple[int, int, int | None]:
    return (
        whole_number("slots", slots, REPLICATIONS, MAX_WORK),
        whole_number("seed", seed, 0),
        None if warmup is None else whole_number("warmup", warmup, 0, MAX_WORK),
    )


def longest_gap(scenario: Scenario) -> int:
    return scenario.trace.longest_gap() if scenario.trace else 0


def default_warmup(scenario: Scenario) -> int:
    """Return slots enough to forget the cold start. All agents get the same, to stay paired."""
    deadline = max(filter(None, scenario.deadline or ()), default=0)  # none is missed before that
    # In a log the ages are right once every terminal has had two packets, however rare it is.
    settling = min(
        SETTLING * timescale(scenario),
        SETTLING * timescale(design_model(scenario)) + longest_gap(scenario),
    )
    others = (find(scenario) for find in (battery_settling, model_settling, budget_settling))
    return max(200, math.ceil(settling), *others) + longest_gap(scenario) + deadline


def make_plan(
    scenario: Scenario, slots: Any, seed: Any, warmup: Any, replications: Any, stagger: Any
) -> Plan:
    """Check the arguments of ``evaluate``, and choose those that are ``None``."""
    slots, seed, warmup = checked_run(slots, seed, warmup)
    warmup = default_warmup(scenario) if warmup is None else warmup
    count = REPLICATIONS if scenario.n_terminals <= _MANY_TERMINALS else _FEW_REPLICATIONS
    if replications is not None:
        count = whole_number("replications", replications, 2, min(slots, 10_000))
    if scenario.trace:
        slots = min(slots, scenario.trace.span)
        count = _count_stretches(scenario, slots)
    scale = max(timescale(design_model(scenario)), 10)
    if stagger is None:
        # So short a warm-up asks for the start of the episode, and not for the long run.
        stagger = 0 if warmup < 2 * scale else min(2 * math.ceil(_STAGGER / 2 * scale), MAX_WORK)
    stagger = whole_number("stagger", stagger, 0, MAX_WORK)
    if (slots + count * warmup) * scenario.n_terminals > MAX_WORK:
        raise UnsupportedError(
            f"{slots:,} slots, and {count} warm-ups of {warmup:,}, on {scenario.n_terminals:,} "
            "terminals would take days. Lower slots or warmup, or raise the lowest rate."
        )
    waits = np.random.default_rng(spread_seed(seed, "stagger")).random((count, 2))
    begins = warmup + (waits * (stagger // 2 + 1)).astype(np.int64).sum(axis=1)
    lengths = slots // count + (np.arange(count) < slots % count)
    return Plan(scenario, seed, warmup, stagger, begins, lengths)


def _count_stretches(scenario: Scenario, slots: int) -> int:
    """Count the stretches, long enough to be taken as independent, that a log can be cut into."""
    waits = slots / timescale(scenario)
    # An interval from two or three is too wide to be of use, so a short log gets shorter ones.
    count = int(max(waits / SETTLING, min(waits / _SHORTEST_STRETCH, 8)))
    if slots < 2:
        raise InputError("The trace spans one slot. Check its times and its slot_length.")
    if count < 4:
        warnings.warn(
            f"{slots:,} slots of the trace hold only a few independent stretches, so the "
            "interval is rough. Leave out any rare terminals, or use a longer log.",
            stacklevel=5,
        )
    return min(max(count, 2), 32)
