"""What an agent is: the base class, ranking by a score, and calling anybody's ``predict``."""

from aoi_gym.aliases import formerly_a_module

__getattr__ = formerly_a_module(__name__, "base")
