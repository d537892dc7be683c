"""Networks and policies for terminals that decide alone."""

from aoi_gym.aliases import formerly_a_module

__getattr__ = formerly_a_module(__name__, "policies")
