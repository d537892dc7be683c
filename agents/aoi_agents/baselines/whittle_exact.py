"""The index policy with each terminal's true Whittle index, losses and bursts included."""

import numpy as np

from aoi_agents.baselines.tables import TableAgent, tabulate
from aoi_agents.support.memo import remembered
from aoi_agents.theory.arm import Kind, kinds_of
from aoi_agents.theory.exact_index import index_table
from aoi_gym import Scenario

_REFINED = (24, 48)  # past this (a, d), interpolating between prices is close enough to rank by


def _indices(kind: Kind, ages: np.ndarray, gains: np.ndarray) -> np.ndarray:
    table = remembered(
        "indices",
        (kind, ages.tolist(), gains.tolist(), _REFINED),
        lambda: {"table": index_table(kind, ages, gains, _REFINED)},
    )["table"]
    return table.round(6)  # so that equal indices tie, whatever the root finder left over


class WhittleExact(TableAgent):
    """Raises ``NotIndexableError`` if a terminal has no index."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario, tabulate(scenario, kinds_of(scenario), _indices))
