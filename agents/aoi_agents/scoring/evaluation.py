"""``evaluate``: independent replications of an agent, on traffic that only the seed decides."""

import math
import warnings
from functools import partial
from typing import Any

import numpy as np

from aoi_agents.scoring.predictor import seeded_globals
from aoi_agents.scoring.rollout import Rollout, is_compiled
from aoi_agents.scoring.score import Score, estimate
from aoi_agents.scoring.tally import (
    NEWS,
    PEAKS,
    WAITING,
    Tally,
    combined,
    mark_all,
    new_tally,
    survival,
)
from aoi_agents.theory.closed_forms import timescale
from aoi_gym import InputError, Scenario
from aoi_gym.dynamics import COLLISION, LOSS, seek_trace
from aoi_gym.errors import whole_number
from aoi_gym.rng import spread_seed
from aoi_gym.scenario import ScenarioLike
from aoi_gym.threads import map_threads, split

DEFAULT_SLOTS = 1_000_000
REPLICATIONS = 128
_FEW_REPLICATIONS, _MANY_TERMINALS = 32, 200  # whose warm-ups would be most of the work
_LANES_IN_CACHE = 64
MAX_WORK = 10**14  # terminal-slots: about a day
_SETTLING = 20  # timescales
_WORK_BETWEEN_INTERRUPTS = 2 * 10**8  # Ctrl-C is heard only between kernel calls


class DriftWarning(UserWarning):
    """An agent's AoI had not settled, so its mean depends on the length of the run."""


def evaluate(
    agent: Any,
    scenario: "ScenarioLike | None" = None,
    slots: int = DEFAULT_SLOTS,
    seed: int = 0,
    *,
    warmup: int | None = None,
    replications: int | None = None,
    start: Any = None,
    deterministic: bool | None = None,
) -> Score:
    """Score any object with ``predict``, on the env that its ``access`` and ``buffer`` name.

    Args:
        scenario: By default the agent's own, or else ``cell-10``.
        slots: The total to score. No slot of a trace is scored twice, so it may give fewer.
        warmup: Unscored slots before each replication. By default it follows from the scenario.
        replications: By default 128, or 32 for over 200 terminals. A trace sets its own.
        start: A starting state, as for ``reset``, in place of the cold start.
        deterministic: Passed to ``predict``. By default true only for scheduled access.
    """
    scenario = Scenario.load(getattr(agent, "scenario", None) if scenario is None else scenario)
    slots, seed, warmup = checked_run(slots, seed, warmup)
    warmup = default_warmup(scenario) if warmup is None else warmup
    count = REPLICATIONS if scenario.n_terminals <= _MANY_TERMINALS else _FEW_REPLICATIONS
    if replications is not None:
        count = whole_number("replications", replications, 2, min(slots, 10_000))
    if scenario.trace:
        slots = min(slots, scenario.trace.span)
        count = _count_stretches(scenario, slots)
    if (slots + count * warmup) * scenario.n_terminals > MAX_WORK:
        raise InputError(
            f"{slots:,} slots, and {count} warm-ups of {warmup:,}, on {scenario.n_terminals:,} "
            "terminals would take days. Lower slots or warmup, or raise the lowest rate."
        )
    lengths = slots // count + (np.arange(count) < slots % count)
    first_seed = spread_seed(seed, "evaluation")
    shares = _shares(count) if is_compiled(agent) and not scenario.trace else [(0, count)]
    rollouts = [
        Rollout(agent, scenario, first_seed + first, last - first, start, deterministic)
        for first, last in shares
    ]
    if scenario.trace:
        _place_stretches(rollouts[0], lengths, warmup, first_seed)

    with seeded_globals(first_seed):
        early, late, totals = _play(rollouts, warmup, lengths)
    half = slots // count // 2
    drift = _drift(early / half, late / half, half, scenario) if half else 0.0
    if drift:
        warnings.warn(
            f"{type(agent).__name__}'s AoI on {scenario.name} is still drifting, by {drift:+.3g} "
            "between the halves of a run, so it has no reliable mean. It may starve a terminal or "
            "collapse; if it is only slow to settle, raise warmup.",
            DriftWarning,
            stacklevel=2,
        )
    tally = combined([rollout.tally for rollout in rollouts])
    return Score(
        mean_aoi=float(totals.sum() / slots),
        ci95=max(estimate(totals / lengths).ci95, abs(drift)),
        drifting=bool(drift),
        slots=slots,
        warmup=warmup,
        seed=seed,
        replications=tuple((totals / lengths).tolist()),
        scenario=scenario,
        **_statistics(tally, slots),
    )


def checked_run(slots: Any, seed: Any, warmup: Any) -> tuple[int, int, int | None]:
    return (
        whole_number("slots", slots, REPLICATIONS, MAX_WORK),
        whole_number("seed", seed, 0),
        None if warmup is None else whole_number("warmup", warmup, 0, MAX_WORK),
    )


def _shares(count: int) -> list[tuple[int, int]]:
    """The replications of each rollout: some for every thread, and few enough for the cache."""
    return [
        (first, min(first + _LANES_IN_CACHE, stop))
        for start, stop in split(count, 16)
        for first in range(start, stop, _LANES_IN_CACHE)
    ]


def _play(rollouts: list[Rollout], warmup: int, lengths: np.ndarray) -> list[np.ndarray]:
    """Each replication's cost in its first half, in its second half, and in all."""
    terminals, shortest = len(rollouts[0].tally.area), int(lengths.min())
    stride = max(1, _WORK_BETWEEN_INTERRUPTS // (len(lengths) * terminals))

    def run(slots: int) -> np.ndarray:
        costs = np.zeros(len(lengths))
        for done in range(0, slots, stride):
            work = partial(Rollout.run, slots=min(stride, slots - done))
            costs += np.concatenate(map_threads(work, rollouts))
        return costs

    run(warmup)
    for rollout in rollouts:
        rollout.tally = new_tally(terminals)
        mark_all(rollout.tally, rollout.simulator.state, -1.0)
    early, middle, late = run(shortest // 2), run(shortest % 2), run(shortest // 2)
    longer, last = int(np.count_nonzero(lengths > shortest)), []
    for rollout in rollouts:  # the first replications take the slots that do not divide evenly
        last.append(rollout.run(min(longer, 1), lanes=longer))
        longer = max(0, longer - rollout.simulator.lanes)
        mark_all(rollout.tally, rollout.simulator.state, 1.0)
    return [early, late, early + middle + late + np.concatenate(last)]


def default_warmup(scenario: Scenario) -> int:
    """Long enough to forget the cold start. It is the same for every agent, to keep them paired."""
    longest_gap = scenario.trace.longest_gap() if scenario.trace else 0
    return max(200, math.ceil(_SETTLING * timescale(scenario))) + longest_gap


def _count_stretches(scenario: Scenario, slots: int) -> int:
    """Into how many stretches a trace can be cut that are long enough to count as independent."""
    count = int(slots / (_SETTLING * timescale(scenario)))
    if slots < 2:
        raise InputError("The trace spans one slot. Check its times and its slot_length.")
    if count < 4:
        warnings.warn(
            f"{slots:,} slots of the trace hold only a few independent stretches, so the "
            "interval is rough. Use a longer log.",
            stacklevel=3,
        )
    return min(max(count, 2), 32)


def _place_stretches(rollout: Rollout, lengths: np.ndarray, warmup: int, seed: int) -> None:
    """Spread the lanes' scored stretches over the trace, without overlap, from a seeded point."""
    model, state = rollout.simulator.model, rollout.simulator.state
    spacing = (model.trace_span - lengths.sum()) // len(lengths)
    begins = seed % model.trace_span + np.cumsum(lengths + spacing) - lengths
    for lane, begin in enumerate(begins.tolist()):
        seek_trace(model, state, lane, (begin - warmup) % model.trace_span)


def _drift(early: np.ndarray, late: np.ndarray, half: int, scenario: Scenario) -> float:
    """The rise in AoI from the first half to the second, or 0 if noise explains it."""
    rise = estimate(late - early, confidence=0.99999)
    typical = float(np.median(early))
    one_starved = half * min(scenario.weight) / scenario.n_terminals
    negligible = 1e-3 * typical
    if np.ptp(late - early) < 1e-9 * typical:  # nothing is random, so a cycle's phase shows
        negligible = max(negligible, typical * timescale(scenario) / half)
    everywhere = abs(rise.mean) > max(rise.ci95, min(negligible, one_starved / 4))
    # A bistable protocol collapses in a few replications, which a mean would blur.
    jammed = 4 * typical + 4 * timescale(scenario) * max(scenario.weight)
    long_enough = half > 5 * timescale(scenario) and scenario.trace is None
    somewhere = long_enough and np.any((late > jammed) & (late > early))
    return rise.mean if everywhere or somewhere else 0.0


def _statistics(tally: Tally, slots: int) -> dict[str, Any]:
    events = tally.events.tolist()
    ages, shares = survival(tally)
    kept = np.unique(np.linspace(0, len(ages) - 2, 48).round().astype(int))
    return {
        "peak_aoi": events[PEAKS] / events[NEWS] if events[NEWS] else math.nan,
        "p99_aoi": float(ages[np.count_nonzero(shares > 0.01) - 1]),
        "delivery_rate": events[NEWS] / slots,
        "collision_rate": events[COLLISION] / slots,
        "loss_rate": events[LOSS] / slots,
        "waiting_rate": events[WAITING] / slots,
        "terminal_aoi": tuple((tally.area / (2 * slots)).tolist()),
        "distribution": tuple(zip(ages[kept].tolist(), shares[kept].tolist(), strict=True)),
    }
