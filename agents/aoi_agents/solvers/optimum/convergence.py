"""What both value iterations share: their damping, their result and their progress."""

import math
from typing import NamedTuple

import numpy as np

from aoi_agents.support.progress import Task

# On a periodic chain, such as round robin's, value iteration would swing for ever. Taking only this
# share of each step is the aperiodicity transformation.
DAMPING = 0.85


class Iteration(NamedTuple):
    """The least mean cost is between ``low`` and ``high``."""

    low: float
    high: float
    choices: np.ndarray  # the action in each state
    sweeps: int


def show_closing_in(progress: Task, span: float, width: float) -> None:
    """The bounds close in geometrically, so the work left goes by the logarithm of their span."""
    left = math.log(span / width)
    progress.total = max(progress.total, left)
    progress.update(progress.total - left)
