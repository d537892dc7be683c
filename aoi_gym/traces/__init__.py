"""Arrivals replayed from a user's log."""

from aoi_gym.traces.trace import Trace

__all__ = ["Trace"]
