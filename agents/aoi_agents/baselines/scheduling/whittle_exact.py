"""The index policy with each terminal's true Whittle index, for its true problem."""

import math

import numpy as np

from aoi_agents.baselines.scheduling.tables import ScoreTable, TableAgent, are_all_base, base_axes
from aoi_agents.mdp.arm import built_in_arm, choose_truncation, is_far_from_edges
from aoi_agents.mdp.fitted import design_model
from aoi_agents.mdp.terminal import TerminalClass, terminal_classes
from aoi_agents.mdp.time_scales import longest_inter_delivery_times
from aoi_agents.solvers.relaxation.base_index import index_table
from aoi_agents.solvers.relaxation.index_scan import scan_indices
from aoi_agents.support.memo import remembered
from aoi_gym import Scenario

_REFINED = (24, 48)  # Past this (a, d), interpolating between prices is close enough to rank by.
_DECIMALS = 6  # so that equal indices tie, whatever the root finder left over
_FINEST_STEP, _COARSEST_STEP = 1.02, 1.15  # between prices, for the smallest and the largest arms
_Key = tuple[TerminalClass, float]  # with its inter-delivery time


def prices_to_scan(terminal: TerminalClass, time: float, step: float = _FINEST_STEP) -> np.ndarray:
    """List prices from 1/200 of what an AoI of 2 is worth, to the worth of twice the usual wait."""
    # With a deadline no price above what a delivery can save is worth paying.
    highest = 1.1 * terminal.deadline if terminal.deadline else terminal.price(2 * time)
    count = math.ceil(math.log(200 * max(highest / terminal.price(2), 1), step))
    prices = highest * step ** np.arange(-count, 1.0)
    # Few states have an index below the worth of an AoI of 1, so every fourth price serves there.
    return prices[(prices >= terminal.price(1)) | (np.arange(count + 1) % 4 == 0)]


def _indices(key: _Key, max_states: float) -> ScoreTable:
    terminal, time = key
    arm = built_in_arm(terminal, choose_truncation(terminal, 1.5 * time, max_states))
    step = min(max(1 + arm.n_states / max_states / 4, _FINEST_STEP), _COARSEST_STEP)
    prices, is_checked = (
        prices_to_scan(terminal, time, step),
        is_far_from_edges(terminal, arm, time),
    )
    found = remembered(
        "indices",
        (arm.digest, time, step),
        lambda: {"table": scan_indices(arm, prices, is_checked)},
    )
    return ScoreTable.of_arm(terminal, arm, found["table"].round(_DECIMALS))


def _base_indices(key: _Key, max_states: float) -> ScoreTable:
    terminal, (ages, gains) = key[0], base_axes(*key)
    found = remembered(
        "indices",
        (terminal, ages.tolist(), gains.tolist()),
        lambda: {"table": index_table(terminal, ages, gains, _REFINED)},
    )
    return ScoreTable(terminal, {"d": gains, "a": ages}, found["table"].T.round(_DECIMALS))


class WhittleExact(TableAgent):
    """Raises ``NotIndexableError`` if a terminal has no index."""

    def __init__(self, scenario: Scenario) -> None:
        model = design_model(scenario)
        (classes, class_of), times = terminal_classes(model), longest_inter_delivery_times(model)
        longest = [float(times[class_of == number].max()) for number in range(len(classes))]
        keys = [(classes[number], longest[number]) for number in class_of]
        super().__init__(scenario, keys, _base_indices if are_all_base(model) else _indices)
