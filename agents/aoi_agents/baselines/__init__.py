"""Policies from the literature, and ours: one short file each."""
