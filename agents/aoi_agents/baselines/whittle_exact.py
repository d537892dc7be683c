"""The index policy with each terminal's true Whittle index, for its true problem."""

import numpy as np

from aoi_agents.baselines.plain_tables import tabulate
from aoi_agents.baselines.tables import TableAgent, are_all_plain, tabulate_states
from aoi_agents.support.memo import remembered
from aoi_agents.theory.arm import PlainTerminal, kinds_of
from aoi_agents.theory.closed_forms import turns
from aoi_agents.theory.exact_index import index_table
from aoi_agents.theory.fitted import design_model
from aoi_agents.theory.mdp import TerminalMDP
from aoi_agents.theory.priced import PricedTerminal, reach_for
from aoi_agents.theory.scanned_index import scan_indices
from aoi_agents.theory.terminal import Terminal, terminals_of
from aoi_gym import Scenario

_REFINED = (24, 48)  # past this (a, d), interpolating between prices is close enough to rank by


def _indices(kind: tuple[Terminal, float], size: float) -> tuple[TerminalMDP, np.ndarray]:
    terminal, turn = kind
    priced = PricedTerminal(terminal, reach_for(terminal, 1.5 * turn, size))
    table = remembered(
        "indices",
        (kind, size),
        lambda: {"table": scan_indices(priced, turn, priced.gains.size / size)},
    )["table"]
    return priced.mdp, table.round(6)


def _plain_indices(kind: PlainTerminal, ages: np.ndarray, gains: np.ndarray) -> np.ndarray:
    table = remembered(
        "indices",
        (kind, ages.tolist(), gains.tolist(), _REFINED),
        lambda: {"table": index_table(kind, ages, gains, _REFINED)},
    )["table"]
    return table.round(6)  # so that equal indices tie, whatever the root finder left over


class WhittleExact(TableAgent):
    """Raises ``NotIndexableError`` if a terminal has no index."""

    def __init__(self, scenario: Scenario) -> None:
        tables: object
        if are_all_plain(model := design_model(scenario)):
            tables = tabulate(model, kinds_of(model), _plain_indices)
        else:
            (terminals, kinds), waits = terminals_of(model), turns(model)
            longest = [float(waits[kinds == k].max()) for k in range(len(terminals))]
            tables = tabulate_states(model, [(terminals[k], longest[k]) for k in kinds], _indices)
        super().__init__(scenario, tables)
