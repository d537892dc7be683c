"""A terminal as a Markov decision process, in the form that every solver reads."""

from aoi_gym.terminals.arm import RandomStep, TabularArm

__all__ = ["RandomStep", "TabularArm"]
