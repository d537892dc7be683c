"""The tally of terminal models: how often each outcome of their tables was drawn.

Every statistic follows from those counts. An outcome also has its own control variate,

    innovation = its cost + V(its next state) - the mean of that over its row,

where V is from the Lagrangian subproblem. That has mean 0 under any policy, whatever V is.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from aoi_agents.evaluation.control_effects import MOST_CLASSES, VALUE
from aoi_agents.evaluation.tally import (
    DISTRIBUTION_POINTS,
    Tally,
    Window,
    charge_window,
    count_energy,
    end_blocks,
)
from aoi_agents.mdp.caps import capped_shares, largest
from aoi_agents.mdp.terminal import weighted_models
from aoi_agents.solvers.relaxation.bound import energy_charges, relax
from aoi_agents.solvers.relaxation.model_subproblem import solved_at
from aoi_gym import Scenario
from aoi_gym.jit.compiler import kernel
from aoi_gym.stages.cost import AOI
from aoi_gym.stages.dynamics import Model, end_slot, transmit
from aoi_gym.stages.slot import NOBODY, SENDER, unsigned_range
from aoi_gym.stages.tabular import Tabular
from aoi_gym.support.errors import UnsupportedError
from aoi_gym.terminals.arm import IDLE_ACTION
from aoi_gym.terminals.model import AOI_FIELD
from aoi_gym.terminals.stack import ModelStack

_MOST_OUTCOMES = 5e6  # over all classes, beyond which solving takes longer than a longer run


class OutcomeEffects(NamedTuple):
    """Both tables are times the weight, over the number of terminals."""

    innovations: np.ndarray  # [outcome of a weighted class]
    values: np.ndarray  # [state of a weighted class]
    shifts: np.ndarray  # [terminal] from the simulator's number of an outcome to that here
    firsts: np.ndarray  # [terminal] its first state here


class OutcomeControls(NamedTuple):
    effects: OutcomeEffects
    sums: np.ndarray  # [control, env]: the innovations first, and V in the row VALUE


@functools.lru_cache(maxsize=16)
def outcome_effects(scenario: Scenario) -> OutcomeEffects | None:
    """Return ``None`` where they would take long, or where a model has no relative values."""
    try:
        return _effects(scenario)
    except UnsupportedError:
        return None


def _effects(scenario: Scenario) -> OutcomeEffects | None:
    (classes, class_of), stack = weighted_models(scenario), scenario.model_stack
    sizes = [len(each.terminal.table.targets) for each in classes]
    if len(classes) > MOST_CLASSES or sum(sizes) > _MOST_OUTCOMES:
        return None
    price, charges, innovations, values = relax(scenario).price, energy_charges(scenario), [], []
    for model, weight, _, first in classes:
        table, own = model.table, solved_at(model, price / weight, charges[first] / weight).values()
        worth = table.costs + own[table.targets]
        means = table.expected(worth).T.ravel()
        innovations.append((worth - means[table.rows()]) * weight / scenario.n_terminals)
        values.append(own * weight / scenario.n_terminals)
    return OutcomeEffects(
        np.concatenate(innovations),
        np.concatenate(values),
        np.cumsum([0, *sizes])[class_of] - stack.first_outcome[stack.class_of],
        np.cumsum([0, *map(len, values)])[class_of],
    )


@kernel
def _turn_windows(
    tabular: Tabular, window: Window, controls: OutcomeControls | None, edge: int
) -> None:
    """Open the windows that begin now, for the edge 0, or close those that end, for the edge 2."""
    for i in range(len(window.is_open)):
        if window.clock[0] == window.edges[edge, i] and window.edges[0, i] < window.edges[2, i]:
            window.is_open[i] = edge == 0
            if controls is not None:
                for n in range(len(tabular.start)):
                    state = controls.effects.firsts[n] + tabular.state[n, i]
                    controls.sums[VALUE, i] += (edge - 1) * controls.effects.values[state]


@kernel
def _count(
    tabular: Tabular,
    feedback: np.ndarray,
    is_clipped: np.ndarray,
    tally: Tally,
    window: Window,
    controls: OutcomeControls | None,
) -> None:
    for n in range(len(tabular.start)):
        drawn, stuck, ages = tabular.drawn[n], window.last_aoi[n], 0.0
        for i in unsigned_range(0, len(drawn)):
            if window.is_open[i]:
                tally.outcomes[drawn[i]] += 1
                ages += tabular.outcomes.charges[drawn[i], AOI]
                stuck[i] = (stuck[i] + 1) * is_clipped[drawn[i]]
                if controls is not None:
                    outcome = np.uint64(controls.effects.shifts[n] + drawn[i])
                    controls.sums[0, i] += controls.effects.innovations[outcome]
        tally.area[n] += 2 * ages
    for k in range(len(feedback)):
        for i in range(len(window.is_open)):
            if window.is_open[i] and feedback[k, SENDER, i] != NOBODY:
                window.last_aoi[feedback[k, SENDER, i], i] = 0.0


@kernel
def tallied_model_slot(parts: tuple[Model, np.ndarray, Tally, Window, Any, np.ndarray]) -> None:
    """Play a slot in every env, and count it in those whose window is open."""
    model, actions, tally, window, controls, is_clipped = parts
    now, count = window.clock[0], actions.shape[1]
    tabular: Any = model.tabular
    if window.spans[0, 0] <= now <= window.spans[0, 1]:
        _turn_windows(tabular, window, controls, 0)
    transmit(model, actions, 0, count)
    end_slot(model, 0, count)
    if now >= window.spans[0, 0]:
        _count(tabular, model.slot.feedback, is_clipped, tally, window, controls)
        charge_window(window, model.charges.charged)
        count_energy(model.spending, window)
        if len(window.block_sums):
            end_blocks(window, controls)
    window.clock[0] = now + 1
    if now + 1 >= window.spans[2, 0]:
        _turn_windows(tabular, window, controls, 2)


def caps_met(stack: ModelStack, tally: Tally) -> dict[str, float]:
    """Return the caps that mattered, as ``capped_shares`` does."""
    counts = np.split(tally.outcomes, stack.first_outcome[1:-1])
    shares = (own / own.sum() for own in counts)
    return largest(capped_shares(x, own.dot) for x, own in zip(stack.models, shares, strict=True))


def model_statistics(scenario: Scenario, tally: Tally, slots: int) -> dict[str, Any]:
    """Return the fields of ``Score`` that come from the tally. What a model does not say is NaN.

    A *delivery* is a transmission after which the AoI has not risen, and no cap is why.
    """
    stack, rates = scenario.model_stack, ("loss_rate", "waiting_rate", "delivery_rate")
    found = dict.fromkeys(("peak_aoi", "p99_aoi", *rates), math.nan) | {"collision_rate": 0.0}
    if not stack.has_aoi:
        return found | {"terminal_aoi": (), "distribution": ()}
    before, after, sends = [], [], []
    for table in (model.table for model in stack.models):
        ages, rows = table.states[:, table.fields.index(AOI_FIELD)], table.rows()
        before.append(ages[rows // table.n_actions])
        after.append(ages[table.targets])
        sends.append((rows % table.n_actions != IDLE_ACTION) & ~table.is_clipped(AOI_FIELD))
    old, new, is_sent = (np.concatenate(each) for each in (before, after, sends))
    deliveries = tally.outcomes * (is_sent & (new <= old))
    ages, places = np.unique(new[tally.outcomes > 0], return_inverse=True)
    counts = np.bincount(places, tally.outcomes[tally.outcomes > 0])
    at_least = np.cumsum(counts[::-1])[::-1] / counts.sum()
    kept = np.unique(np.linspace(0, len(ages) - 1, DISTRIBUTION_POINTS).round().astype(int))
    return found | {
        "peak_aoi": float(np.average(old, weights=deliveries)) if deliveries.any() else math.nan,
        "p99_aoi": float(ages[np.count_nonzero(at_least > 0.01) - 1]),
        "delivery_rate": int(deliveries.sum()) / (slots * scenario.channels),
        "terminal_aoi": tuple((tally.area / (2 * slots)).tolist()),
        "distribution": tuple(zip(ages[kept].tolist(), at_least[kept].tolist(), strict=True)),
    }
