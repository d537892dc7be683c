"""Comparing many agents on common traffic, and the ``Leaderboard`` that comes of it."""
