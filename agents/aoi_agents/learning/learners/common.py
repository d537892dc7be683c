"""What the reference learners share."""

from typing import Any

from aoi_gym.support.errors import UnsupportedError

POINTS = 10  # of a curve


def require_scheduled(task: Any, learner: str) -> None:
    if task.access != "scheduled":
        raise UnsupportedError(f"{learner} is a scheduler, and the task has {task.access} access.")
