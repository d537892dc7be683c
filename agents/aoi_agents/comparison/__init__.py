"""What a user calls: ``evaluate``, ``compare``, and the ``Leaderboard`` that it gives."""
