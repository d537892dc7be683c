"""Terminals of your own: ``TerminalModel``, a library of them, and the form that solvers read."""

from aoi_gym.terminals.arm import RandomStep, TabularArm
from aoi_gym.terminals.library.aoii import aoii
from aoi_gym.terminals.library.estimation import estimation
from aoi_gym.terminals.library.fifo import fifo
from aoi_gym.terminals.library.function_of_age import function_of_age
from aoi_gym.terminals.library.harq import harq
from aoi_gym.terminals.library.long_packets import long_packets
from aoi_gym.terminals.library.markov_channel import markov_channel
from aoi_gym.terminals.library.power_levels import power_levels
from aoi_gym.terminals.library.query import query
from aoi_gym.terminals.model import TerminalModel

__all__ = [
    "RandomStep",
    "TabularArm",
    "TerminalModel",
    "aoii",
    "estimation",
    "fifo",
    "function_of_age",
    "harq",
    "long_packets",
    "markov_channel",
    "power_levels",
    "query",
]
