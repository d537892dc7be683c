"""Scores as stored rows, and their pooling, intervals and ranks."""
