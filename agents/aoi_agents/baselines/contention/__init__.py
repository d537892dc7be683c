"""Contention protocols: each terminal decides alone whether, or when, to transmit."""
