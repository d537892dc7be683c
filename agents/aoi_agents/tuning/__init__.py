"""Choosing the parameters that a user leaves out."""
