"""``ranking_agent``: a user's own index, compiled where that gives the same scores."""
