"""Trained networks as agents, in the compiled loop where they can be."""
