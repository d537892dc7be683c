"""Measuring agents on common traffic, with intervals."""
