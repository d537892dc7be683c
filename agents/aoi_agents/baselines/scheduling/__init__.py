"""Schedulers: the receiver names who transmits."""
