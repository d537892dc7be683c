"""Ranking learning algorithms, over scenarios and seeds, at a fixed number of steps."""
